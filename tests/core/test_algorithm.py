"""The free energy and one step, against independent references."""

from functools import partial

import mpmath
import numpy as np
import pytest
import references as ref
from hypothesis import given, settings
from hypothesis import strategies as st

from dqaem import MFA, free_energy, log_likelihood, step
from dqaem._matrices import eigh
from dqaem.algorithm import apply_rule, ring
from dqaem.grid import field_posterior
from dqaem.schedule import Setting

SIZES = [(1, 1, 1), (3, 2, 1), (2, 3, 3), (4, 5, 2), (3, 4, 0), (2, 12, 3), (3, 9, 0)]


def each_route(monkeypatch):
    """Force the E step down each of its three routes for complete rows in turn."""
    for name in ("quadratic_features", "projection", "direct"):
        monkeypatch.setattr(
            "dqaem._engine.e_step.FEW_FEATURES", 99 * (name == "quadratic_features")
        )
        monkeypatch.setattr("dqaem._engine.quick.LARGEST_TERM", -1 if name == "direct" else 1e7)
        yield name


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("n", [30, 12_000])  # one block of rows, and several
@pytest.mark.parametrize("shared", [True, False])
def test_defaults_are_textbook_em(monkeypatch, size, n, shared):
    Y, model = ref.random_problem(0, *size, n=n, shared=shared)
    likelihood, updated = ref.scipy_log_likelihood(Y, model), ref.textbook_em_step(Y, model)
    for route in each_route(monkeypatch):
        assert log_likelihood(Y, model) == pytest.approx(likelihood, rel=1e-12), route
        ref.assert_same_model(step(Y, model), updated)


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("beta", "gamma", "beads", "gamma_w"),
    [(1, 0.5, 128, 0), (0.4, 3, 7, 0), (0.7, 1, 1, 0), (1, 20, 2, 0), (0.6, 0.8, 16, 0.7)],
)
@pytest.mark.parametrize("shared", [True, False])
def test_matches_a_dense_gaussian_over_all_beads(
    monkeypatch, size, beta, gamma, beads, gamma_w, shared
):
    Y, model = ref.random_problem(1, *size, shared=shared)
    options = {"beta": beta, "gamma": gamma, "beads": beads, "gamma_w": gamma_w}
    energy, updated = ref.dense_beads(Y, model, **options)
    for route in each_route(monkeypatch):
        assert free_energy(Y, model, **options) == pytest.approx(energy, rel=1e-9), route
        ref.assert_same_model(step(Y, model, **options), updated, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(("beta", "gamma"), [(1, 0.5), (0.6, 2.0)])
def test_continuum_matches_the_operator_on_a_grid(beta, gamma):
    Y, model = ref.random_problem(2, m=2, d=2, k=1, n=6)
    energy, updated = ref.grid_operator(Y, model, beta, gamma)
    options = {"beta": beta, "gamma": gamma, "beads": None}
    assert free_energy(Y, model, **options) == pytest.approx(energy, abs=2e-3)
    ref.assert_same_model(step(Y, model, **options), updated, rtol=1e-3, atol=2e-4)


@pytest.mark.parametrize("gamma", 10.0 ** np.arange(-12, 9, 2))
@pytest.mark.parametrize("beads", [2, 5, 128])
def test_ring_is_right_over_twenty_decades(gamma, beads):
    for a, beta in [(1.0, 1.0), (37.0, 0.3), (1e8, 1.0)]:
        variance, log_q = apply_rule(
            partial(ring, beads=beads), np.array([a]), Setting(gamma, beta)
        )
        expected = ref.mode_sums(a, beta, gamma, beads)
        assert (variance[0], log_q[0]) == pytest.approx(expected, rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("gamma", [5e-324, 1e-12, 1.0, 1e8])
def test_many_beads_reach_the_continuum(gamma):
    Y, model = ref.random_problem(3)
    limit = free_energy(Y, model, gamma=gamma, beads=None)
    assert free_energy(Y, model, gamma=gamma, beads=10**10) == pytest.approx(limit, rel=1e-10)
    ref.assert_same_model(
        step(Y, model, gamma=gamma, beads=10**10), step(Y, model, gamma=gamma, beads=None), 1e-6
    )


def test_extreme_gamma():
    Y, model = ref.random_problem(4)
    ref.assert_same_model(step(Y, model, gamma=1e-12), ref.textbook_em_step(Y, model))
    energy, updated = ref.dense_beads(Y, model, 1.0, 1e8, 16)
    assert free_energy(Y, model, gamma=1e8, beads=16) == pytest.approx(energy, rel=1e-12)
    ref.assert_same_model(step(Y, model, gamma=1e8, beads=16), updated)


@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from(SIZES),
    shared=st.booleans(),
    missing=st.sampled_from([0, 0, 0.1, 0.5]),
    beta=st.floats(0.02, 1),
    gamma=st.just(0.0) | st.floats(-12, 8).map(lambda power: 10**power),
    beads=st.sampled_from([None, 1, 2, 3, 128]),
    gamma_w=st.just(0.0) | st.floats(0.01, 5),
)
def test_free_energy_never_rises(seed, size, shared, missing, **options):
    Y, model = ref.random_problem(seed, *size, shared=shared, missing=missing)
    before = free_energy(Y, model, **options)
    for _ in range(5):
        model = step(Y, model, **options)
        after = free_energy(Y, model, **options)
        assert after <= before + 1e-10 * (1 + abs(before))
        before = after


@pytest.mark.parametrize("far", [1e3, 1e7, 1e9, 1e17, np.inf])
@pytest.mark.parametrize("m", [3, 6])
def test_field_keeps_its_digits_beside_a_far_component(far, m):
    near = -np.random.default_rng(m).uniform(0, 4, m)
    for position in (0, m // 2, m - 1):
        log_z = np.where(np.arange(m) == position, -far, near)
        exponent = np.diag(np.maximum(log_z, -1e20)) + 0.3 * (1 - np.eye(m))
        with mpmath.workdps(45):
            values, vectors = mpmath.eigsy(mpmath.matrix(exponent))
            weights = vectors.apply(lambda v: v**2) * values.apply(mpmath.exp)
            expected = [float(weight / sum(weights)) for weight in weights]
            log_trace = float(mpmath.log(sum(weights)))
        r = log_z.reshape(m, 1, 1)
        assert field_posterior(r, 0.3)[0] == pytest.approx(log_trace, abs=2e-8)
        np.testing.assert_allclose(r.ravel(), expected, atol=2e-8)


def test_a_component_with_no_share_keeps_its_place():
    Y, model = ref.random_problem(5, m=2)
    lost = MFA([0.5, 0.5], model.means + [[0], [1e4]], model.loadings, model.noise)
    alone = MFA([1.0], model.means[:1], model.loadings[:1], model.noise)
    after, expected = step(Y, lost), ref.textbook_em_step(Y, alone)
    assert after.weights.tolist() == [1.0, 0.0]
    np.testing.assert_allclose(after.means, [expected.means[0], lost.means[1]])
    np.testing.assert_allclose(after.noise, expected.noise)
    assert log_likelihood(Y, after) == pytest.approx(ref.scipy_log_likelihood(Y, expected))


def test_many_two_by_two_matrices_are_diagonalised_as_lapack_would():
    roots = (
        np.random.default_rng(0).normal(size=(200, 2, 2)) * np.logspace(-8, 8, 200)[:, None, None]
    )
    special = [np.zeros((2, 2)), np.eye(2), np.ones((2, 2)), np.diag([3, 1]), np.diag([1, 3])]
    matrices = np.concatenate([roots @ roots.mT, special])
    values, vectors = (np.moveaxis(x[0], -1, 0) for x in eigh(np.moveaxis(matrices, 0, -1)[None]))
    np.testing.assert_allclose(values, np.linalg.eigvalsh(matrices), rtol=1e-9)
    np.testing.assert_allclose(vectors * values[:, None] @ vectors.mT, matrices, rtol=1e-9)
    np.testing.assert_allclose(np.abs(np.linalg.det(vectors)), 1)
