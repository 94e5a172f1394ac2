"""The engine on rows with missing cells, against independent references."""

import tracemalloc

import numpy as np
import pytest
import references as ref

from dqaem import MFA, Schedule, critical_gamma, fit, fit_many, free_energy, log_likelihood, step
from dqaem._engine import e_step as steps
from dqaem._engine.data import Data

SIZES = [(1, 1, 1), (3, 2, 1), (2, 3, 3), (3, 5, 2), (3, 4, 0), (2, 9, 3)]
either_noise = pytest.mark.parametrize("shared", [True, False])


@either_noise
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("missing", [0.05, 0.5])
def test_the_likelihood_is_that_of_scipys_marginals(size, missing, shared):
    Y, model = ref.random_problem(0, *size, shared=shared, missing=missing)
    before = Y.copy()
    assert log_likelihood(Y, model) == pytest.approx(ref.scipy_log_likelihood(Y, model), rel=1e-12)
    np.testing.assert_array_equal(Y, before)


@either_noise
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("beta", "gamma", "beads", "gamma_w"),
    [(1, 1, 1, 0), (0.6, 1, 1, 0), (0.4, 3, 7, 0), (0.6, 0.8, 16, 0.7)],
)
def test_a_step_matches_a_dense_gaussian_for_each_row(size, beta, gamma, beads, gamma_w, shared):
    Y, model = ref.random_problem(1, *size, shared=shared, missing=0.2)
    options = {"beta": beta, "gamma": gamma, "beads": beads, "gamma_w": gamma_w}
    energy, updated = ref.dense_beads(Y, model, **options)
    if beads == 1:  # one bead is classical, so this also checks the route that Γ = 0 takes
        options["gamma"] = 0
    assert free_energy(Y, model, **options) == pytest.approx(energy, rel=1e-10)
    ref.assert_same_model(step(Y, model, **options), updated, rtol=1e-7, atol=1e-9)


@either_noise
def test_many_parts_and_blocks_pool_exactly(monkeypatch, shared):
    Y, model = ref.random_problem(2, d=3, n=9000, shared=shared, missing=0.3)
    Y[:3000, 1] = np.nan  # whole blocks never see this column
    monkeypatch.setattr("dqaem._engine.data.PART", 2**12)
    energy, updated = ref.dense_beads(Y, model, 0.8, 1.0, 3)
    assert free_energy(Y, model, beta=0.8, gamma=1, beads=3) == pytest.approx(energy, rel=1e-12)
    ref.assert_same_model(step(Y, model, beta=0.8, gamma=1, beads=3), updated)


@either_noise
def test_a_large_batch_runs_as_its_starts_would_alone(shared):
    Y, _ = ref.random_problem(3, n=600, missing=0.3)
    starts = [ref.random_problem(seed, shared=shared)[1] for seed in range(60)]
    fits = fit_many(Y, starts, Schedule.linear(steps=3), max_iter=5)
    for s in (0, 31, 59):
        alone = fit(Y, starts[s], Schedule.linear(steps=3), max_iter=5)
        ref.assert_same_model(fits[s].model, alone.model)


def test_only_rows_with_gaps_take_the_slow_route(monkeypatch):
    Y, model = ref.random_problem(4)
    Y[[3, 17], 1], sent = np.nan, []
    route = steps.statistics_with_missing
    monkeypatch.setattr(
        steps, "statistics_with_missing", lambda w, x: sent.append(x) or route(w, x)
    )
    step(Y, model)
    np.testing.assert_array_equal(np.vstack(sent), Y[[3, 17]])


def test_a_step_keeps_its_digits_far_from_the_origin():
    Y, model = ref.random_problem(5, missing=0.2)
    moved = step(Y + 1e8, MFA(model.weights, model.means + 1e8, model.loadings, model.noise))
    back = MFA(moved.weights, moved.means - 1e8, moved.loadings, moved.noise)
    ref.assert_same_model(back, step(Y, model), rtol=1e-5, atol=1e-6)


@either_noise
def test_two_clusters_a_billion_deviations_apart_are_each_fitted_as_if_alone(shared):
    Y, one = ref.random_problem(5, m=1, missing=0.2)
    Y = Y[~np.isnan(Y).all(axis=1)]
    noise = one.noise if shared else [one.noise] * 2
    two = MFA([0.5, 0.5], one.means + [[0], [1e9]], [one.loadings[0]] * 2, noise)
    both, alone = step(np.vstack([Y, Y + 1e9]), two), step(Y, one)
    np.testing.assert_allclose(both.loadings, [alone.loadings[0]] * 2, atol=1e-5)
    np.testing.assert_allclose(both.noise / alone.noise, 1, rtol=1e-5)


@either_noise
def test_a_component_keeps_what_it_had_in_a_column_that_its_rows_never_observe(shared):
    Y, model = ref.random_problem(6, m=2, shared=shared)
    Y[:20, 0], Y[:20, 3] = Y[:20, 0] + 1e3, np.nan
    start = MFA(model.weights, model.means + [[1e3, 0, 0, 0], [0] * 4], model.loadings, model.noise)
    after = fit(Y, start, max_iter=1).model
    assert after.weights == pytest.approx([0.5, 0.5])
    assert after.means[0, 3] == start.means[0, 3]
    assert after.loadings[0, 3] == pytest.approx(start.loadings[0, 3])
    assert shared or after.noise[0, 3] == start.noise[0, 3]


def test_the_critical_gamma_is_exact_with_gaps():
    Y, start = ref.random_problem(8, m=1, d=4, k=1, n=80, missing=0.3)
    below, above = (
        fit(Y, start, Schedule.constant(share * critical_gamma(Y)), tol=0, max_iter=400).model
        for share in (0.85, 1.15)
    )
    assert np.abs(above.loadings).max() < 1e-6 < 0.02 < np.abs(below.loadings).max()


def test_a_collapsed_factor_is_still_seen_to_be_a_saddle():
    Y, start = ref.random_problem(9, m=1, k=1, n=200, missing=0.2)
    flat = MFA(start.weights, start.means, 0 * start.loadings, start.noise)
    assert fit(Y, flat, max_iter=60).stop_reason == "saddle"


def test_a_column_that_is_seldom_observed_is_measured_where_it_is():
    Y, _ = ref.random_problem(10, n=50_000)
    Y[:, 2], Y[[40_001, 40_002, 40_003], 2] = np.nan, [1e6 - 1, 1e6, 1e6 + 1]
    data = Data.of(Y)
    assert (data.centre[2], data.scale[2]) == pytest.approx((1e6, np.sqrt(2 / 3)))


def test_memory_does_not_grow_with_the_rows(monkeypatch):
    monkeypatch.setattr("dqaem._engine.data.PART", 2**15)

    def peak(n):
        Y, model = ref.random_problem(11, d=8, n=n, missing=0.1)
        tracemalloc.start()
        fit(Y, model, max_iter=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(60_000) < 1.1 * peak(15_000)
