"""The fitting loop: stopping, batches and degenerate runs."""

import copy
import pickle

import numpy as np
import pytest
import references as ref

from dqaem import MFA, Schedule, fit, fit_many, free_energy, log_likelihood, step
from dqaem.algorithm import m_step
from dqaem.experiments import EXAMPLE


@pytest.fixture(scope="module")
def tilted():
    """Three long clusters, and a start near them."""
    rng = np.random.default_rng(0)
    means = np.array([[-3.0, 0], [0, 0], [3, 0]])
    loadings = np.array([[0.35, 0.15], [0.15, -0.35], [0.25, 0.25]])
    Y = np.repeat(means, 100, 0) + np.repeat(loadings, 100, 0) * rng.normal(size=(300, 1))
    Y += 0.3 * rng.normal(size=Y.shape)
    return Y, MFA(np.full(3, 1 / 3), means, loadings[..., None], [0.1, 0.1])


@pytest.mark.parametrize("max_iter", [0, 2, 6])
def test_fit_is_step_under_the_schedule(max_iter):
    Y, model = ref.random_problem(0)
    values = {"gamma": [2, 1, 0.5, 0], "beta": [0.5, 0.9, 1, 1], "gamma_w": [0, 0.3, 0.1, 0]}
    result = fit(
        Y, model, Schedule(**values, nudge=0), beads=8, max_iter=max_iter, tol=0, keep_path=True
    )
    assert (result.n_iter, result.stop_reason, result.converged) == (max_iter, "max_iter", False)
    assert len(result.path) == len(result.free_energy) == max_iter + 1
    for t, recorded in enumerate(result.path):
        setting = {name: each[min(t, 3)] for name, each in values.items()}
        ref.assert_same_model(recorded, model)
        assert result.free_energy[t] == pytest.approx(free_energy(Y, model, beads=8, **setting))
        model = step(Y, model, beads=8, **setting)
    ref.assert_same_model(result.model, result.path[-1], rtol=0, atol=0)
    assert result.log_likelihood == pytest.approx(ref.scipy_log_likelihood(Y, result.model))


def test_converges_only_after_annealing_and_before_the_cap(tilted):
    Y, start = tilted
    plain = fit(Y, start)
    assert plain.converged
    assert fit(Y, start, max_iter=plain.n_iter).stop_reason == "max_iter"
    assert fit(Y, start, max_iter=plain.n_iter + 700, tol=0).n_iter == plain.n_iter + 700
    faint = fit(Y, plain.model, Schedule.linear(1e-9, steps=50), tol=1e-3)
    assert (faint.converged, faint.n_iter) == (True, 51)
    late = fit(Y, plain.model, Schedule(gamma=[0] * 30 + [1e-9, 0, 0, 0]), tol=1e-3)
    assert (late.converged, late.n_iter) == (True, 32)
    held = fit(Y, start, Schedule.constant(gamma=0.5))
    assert (held.converged, held.stop_reason) == (False, "not_annealed")
    assert held.log_likelihood == pytest.approx(ref.scipy_log_likelihood(Y, held.model))


def test_climbs_off_the_collapsed_saddle(tilted):
    Y, start = tilted
    schedule = Schedule(gamma=[100] * 60 + [0])
    flat = fit(Y, start, schedule, max_iter=100)
    assert np.abs(flat.model.loadings).max() < 1e-10
    assert flat.stop_reason == "saddle"
    result = fit(Y, start, schedule)
    assert result.converged
    assert result.log_likelihood == pytest.approx(fit(Y, start).log_likelihood, abs=1e-3)
    assert result.log_likelihood > flat.log_likelihood + 10


@pytest.mark.parametrize("d", [3, 40])
def test_one_zero_factor_of_two_is_a_saddle(d):
    rng = np.random.default_rng(1)
    loadings = rng.normal(size=(d + 2, 2))
    Y = rng.normal(size=(500, 2)) @ loadings.T + rng.normal(size=(500, d + 2))
    start = MFA([1], [Y.mean(0)], [loadings * [1, 0]], Y.var(0))
    assert fit(Y, start, tol=1e-6, max_iter=600).stop_reason == "saddle"


@pytest.mark.parametrize(("d", "k"), [(2, 2), (6, 2), (6, 3), (40, 4)])
def test_zero_factors_are_a_saddle_though_only_one_of_them_is_needed(d, k):
    rng = np.random.default_rng(0)
    Y = 3 * rng.normal(size=(500, 1)) + rng.normal(size=(500, d))
    start = MFA([1], [Y.mean(0)], np.zeros((1, d, k)), Y.var(0))
    assert fit(Y, start, tol=1e-6, max_iter=100).stop_reason == "saddle"


def test_a_zero_factor_is_right_for_a_tight_round_cluster():
    rng = np.random.default_rng(2)
    Y = np.vstack([rng.normal(size=(200, 2)) @ [[2, 1], [1, 2]], 20 + rng.normal(size=(50, 2)) / 9])
    result = fit(Y, MFA([0.5, 0.5], [[0, 0], [20, 20]], np.ones((2, 2, 1)), [1, 1]))
    assert np.abs(result.model.loadings[1]).max() < 0.01
    assert result.converged


def test_merged_components_are_a_saddle(tilted):
    Y, _ = tilted
    twins = MFA([0.4, 0.6], np.zeros((2, 2)), np.ones((2, 2, 1)), [1, 1])
    assert fit(Y, twins, tol=1e-6, max_iter=300).stop_reason == "saddle"


def test_components_that_heat_has_merged_are_named_at_the_cap():
    Y, starts = EXAMPLE.data(), ref.example_starts(4, start_noise=1.0)
    fits = fit_many(Y, starts, Schedule.linear(gamma=0, beta=0.5, nudge=0), max_iter=400, tol=1e-14)
    assert max(np.ptp(result.model.means, axis=0).max() for result in fits) < 0.02
    assert {result.stop_reason for result in fits} == {"saddle"}


def test_fit_many_is_fit_for_each_start():
    Y, starts, schedule = EXAMPLE.data(), ref.example_starts(45), Schedule.linear(steps=20)
    options = {"tol": 1e-5, "max_iter": 600, "keep_path": True}
    together = fit_many(Y, iter(starts), schedule, **options)
    assert len({result.n_iter for result in together}) > 10
    for start, result in list(zip(starts, together, strict=True))[::4]:
        alone = fit(Y, start, schedule, **options)
        assert (result.n_iter, result.stop_reason) == (alone.n_iter, alone.stop_reason)
        np.testing.assert_allclose(result.free_energy, alone.free_energy, rtol=1e-10)
        np.testing.assert_allclose(result.path.means, alone.path.means, atol=1e-8)
        ref.assert_same_model(result.model, alone.model, atol=1e-8)


def test_finished_starts_cost_nothing():
    sizes = []

    def counted(expected, e_step):
        sizes.append(expected.models.size)
        return m_step(expected)

    steps = [
        x.n_iter for x in fit_many(EXAMPLE.data(), ref.example_starts(20), update=counted, tol=1e-5)
    ]
    assert sizes == [sum(n >= t for n in steps) for t in range(max(steps))]


@pytest.mark.parametrize("k", [1, 2])
@pytest.mark.parametrize("schedule", [None, Schedule.linear(steps=3, gamma_w=0.2)])
def test_a_degenerate_start_harms_no_other(k, schedule):
    Y, good = ref.random_problem(3, m=2, k=k)
    lost = MFA(good.weights, good.means + [[0], [1e7]], good.loadings, good.noise)
    huge = MFA(good.weights, good.means, good.loadings * 1e200, good.noise)
    fits = fit_many(Y, [lost, good, huge, good], schedule, max_iter=30)
    reasons = [result.stop_reason for result in fits]
    assert reasons == ["empty_component", "max_iter", "overflow", "max_iter"]
    for result in fits[1::2]:
        ref.assert_same_model(result.model, fit(Y, good, schedule, max_iter=30).model)
    assert np.isfinite(fits[0].log_likelihood)
    assert fits[2].log_likelihood == -np.inf
    assert not any(np.isnan(result.free_energy).any() for result in fits)


def test_a_constant_column_stops_at_the_noise_floor(tilted):
    Y, start = tilted
    result = fit(np.column_stack([Y[:, 0], np.zeros(300)]), start, tol=1e-6)
    assert result.stop_reason == "noise_floor"
    assert np.isfinite(result.log_likelihood)
    assert np.diff(result.free_energy).max() < 1e-8


@pytest.mark.parametrize("tol", [0, 1e-9])
@pytest.mark.parametrize("schedule", [None, Schedule.linear(1e-3), Schedule.constant(1e-3)])
def test_a_run_that_ends_on_the_floor_says_so_whenever_it_stops(tilted, schedule, tol):
    Y, start = tilted
    Y = np.column_stack([Y[:, 0], np.zeros(300)])
    for max_iter in 2, 150:
        assert fit(Y, start, schedule, max_iter=max_iter, tol=tol).stop_reason == "noise_floor"


def test_inputs_are_neither_changed_nor_shared():
    Y, model = ref.random_problem(4)
    means, before = model.means.copy(), Y.copy()
    mine = MFA(model.weights, means, model.loadings, model.noise)
    means[:] = 0
    fit(Y, mine, Schedule.linear(), max_iter=3)
    np.testing.assert_array_equal(Y, before)
    for each in (mine, copy.deepcopy(mine), pickle.loads(pickle.dumps(mine))):
        assert log_likelihood(Y, each) == log_likelihood(Y, model)
        with pytest.raises(ValueError, match="read-only"):
            each.means[0] = 0
        with pytest.raises(AttributeError):
            each.noise = None


@pytest.mark.parametrize(
    ("true", "present", "reason"),
    [(0.16, 1e-8, "saddle"), (0.16, 0.09, "converged"), (0, 1e-8, "converged")],
    ids=["collapsed", "half grown", "nothing but chance to gain"],
)
def test_only_a_collapsed_factor_with_something_to_gain_is_a_saddle(true, present, reason):
    rng = np.random.default_rng(0)
    Y = rng.normal(size=(200_000, 4)) + np.sqrt(true / 4) * rng.normal(size=(200_000, 1))
    start = MFA([1], np.zeros((1, 4)), np.full((1, 4, 1), np.sqrt(present / 4)), np.ones(4))
    assert fit(Y, start, tol=1, max_iter=3).stop_reason == reason
