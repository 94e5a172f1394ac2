"""The updates and the rules, against slow and literal references."""

from dataclasses import replace

import numpy as np
import pytest
import references as ref
from hypothesis import given, settings
from hypothesis import strategies as st

from dqaem import MFA, Schedule, fit, fit_many, free_energy, step, variance_inflation
from dqaem.algorithm import m_step, ring
from dqaem.experiments import EXAMPLE

SIZES = [(1, 1, 1), (3, 2, 2), (2, 5, 2), (3, 4, 0), (2, 9, 3)]
REFERENCES = {"em": ref.textbook_em_step, "aecm": ref.aecm_step, "px-em": ref.px_em_step}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("update", REFERENCES)
def test_an_update_is_its_reference_in_step_and_in_fit(update, shared, missing, size):
    Y, start = ref.random_problem(0, *size, shared=shared, missing=missing)
    first = REFERENCES[update](Y, start)
    ref.assert_same_model(step(Y, start, update=update), first, rtol=1e-8)
    second = fit(Y, start, update=update, max_iter=2).model
    ref.assert_same_model(second, REFERENCES[update](Y, first), rtol=1e-7, atol=1e-9)


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    size=st.sampled_from(SIZES),
    shared=st.booleans(),
    missing=st.sampled_from([0, 0.1, 0.5]),
    update=st.sampled_from(["aecm", "px-em"]),
)
def test_no_update_lowers_the_likelihood(seed, size, shared, missing, update):
    Y, start = ref.random_problem(seed, *size, shared=shared, missing=missing)
    energy = fit(Y, start, update=update, max_iter=15, tol=0).free_energy
    assert (np.diff(energy) <= 1e-8 * (1 + np.abs(energy[1:]))).all()


@pytest.mark.parametrize("missing", [0, 0.2])
def test_aecm_keeps_the_papers_theorem_under_annealing(missing):
    Y, start = ref.random_problem(1, missing=missing)
    held = Schedule.constant(gamma=2, beta=0.7)
    assert np.diff(fit(Y, start, held, update="aecm", max_iter=30, tol=0).free_energy).max() < 1e-9


def test_px_em_under_annealing_can_raise_the_free_energy():
    Y, start = ref.random_problem(1)
    rested = fit(Y, start, Schedule.constant(gamma=2), max_iter=200).model
    em, px_em = (step(Y, rested, gamma=2, update=update) for update in ("em", "px-em"))
    before, after_em, after_px_em = (
        ref.dense_beads(Y, model, beta=1, gamma=2, beads=128)[0] for model in (rested, em, px_em)
    )
    assert after_em < before + 1e-6
    assert after_px_em > before + 0.01


@pytest.mark.parametrize("missing", [0, 0.2])
@pytest.mark.parametrize("update", ["aecm", "px-em"])
def test_a_component_with_no_share_keeps_its_place(update, missing):
    Y, start = ref.random_problem(5, m=2, missing=missing)
    lost = replace(start, means=start.means + [[0], [1e4]])
    end = fit(Y, lost, update=update, max_iter=3)
    assert (end.stop_reason, end.model.weights[1]) == ("empty_component", 0)
    np.testing.assert_allclose(end.model.means[1], lost.means[1])
    np.testing.assert_allclose(end.model.loadings[1], lost.loadings[1])


def test_px_em_does_not_stop_on_a_collapsed_factor():
    Y, _ = ref.random_problem(0)
    tiny = MFA([1], [Y.mean(axis=0)], np.full((1, 4, 1), 1e-40), Y.var(axis=0))
    assert (
        fit(Y, tiny, update="px-em", max_iter=300).log_likelihood
        > ref.scipy_log_likelihood(Y, tiny) + 1
    )


@pytest.mark.parametrize("missing", [0, 0.25])
@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("k", [1, 3])
def test_variance_inflation_is_em_with_one_more_line(k, shared, missing):
    Y, start = ref.random_problem(k, k=k, shared=shared, missing=missing)
    r, x, x_cov, _ = ref.textbook_e_step(Y, start)
    expected = ref.regression(Y, r, x, x_cov + 0.7 / 12 * np.eye(k), shared)
    ref.assert_same_model(step(Y, start, gamma=0.7, rule=variance_inflation), expected)
    run = fit(Y, start, Schedule.constant(0.7), rule=variance_inflation, max_iter=1)
    ref.assert_same_model(run.model, expected)
    likelihoods = [ref.scipy_log_likelihood(Y, model) for model in (start, expected)]
    np.testing.assert_allclose(-run.free_energy, likelihoods)


@pytest.mark.parametrize("missing", [0, 0.25])
def test_a_users_rule_sets_the_variance_and_the_multiplier_at_any_beta(missing):
    Y, start = ref.random_problem(2, missing=missing)
    energy, expected = ref.dense_beads(Y, start, beta=0.6, gamma=3, beads=5)
    run = fit(Y, start, Schedule.constant(3, 0.6), rule=lambda a, g: ring(a, g, 5), max_iter=1)
    ref.assert_same_model(run.model, expected, rtol=1e-7)
    assert run.free_energy[0] == pytest.approx(energy)


def test_a_rule_is_called_once_a_step_for_all_starts_and_only_while_gamma_lasts():
    calls = []

    def rule(a, gamma):
        calls.append((a.shape, gamma))
        return 1 / a, 0  # a number may stand for an array

    Y, start = ref.random_problem(0)
    (run, *_) = fit_many(Y, [start] * 7, Schedule([2, 1, 0]), rule=rule, max_iter=5)
    assert calls == [((3, 2, 7), 2), ((3, 2, 7), 1)]
    ref.assert_same_model(run.model, fit(Y, start, max_iter=5).model)


def test_a_run_whose_free_energy_rises_has_not_come_to_rest():
    Y, start = ref.random_problem(0, m=1)
    best, held = fit(Y, start, update="px-em", tol=1e-6).model, Schedule.constant(1)
    run = fit(Y, best, held, rule=variance_inflation)
    assert run.free_energy[1] > run.free_energy[0]
    rested = step(Y, run.model, gamma=1, rule=variance_inflation)
    assert free_energy(Y, rested) == pytest.approx(run.free_energy[-1], abs=1e-6)


def test_a_users_update_runs_on_workers_and_in_a_protocol():
    def over_relaxed(expected, e_step):
        old, new = expected.models, m_step(expected)
        return new._replace(means=old.means + 1.5 * (new.means - old.means))

    protocol = replace(EXAMPLE, n_starts=520, max_iter=1)  # two batches
    runs = protocol.run({"mine": {"update": over_relaxed}}, n_jobs=2)["mine"]
    start = protocol.starts()[-1]
    move = ref.textbook_em_step(protocol.data(), start).means - start.means
    np.testing.assert_allclose(runs.fits[-1].model.means, start.means + 1.5 * move)


@pytest.mark.parametrize(
    "option",
    [
        {"update": "ecm"},
        {"update": None},
        {"update": ["em"]},
        {"update": lambda expected, e_step: None},
        {"rule": "ring"},
        {"rule": lambda a, gamma: 1 / a},
        {"rule": lambda a, gamma: None},
        {"rule": lambda a, gamma: (np.ones(7), 0)},
        {"rule": lambda a, gamma: (1 / a - gamma, 0)},
        {"rule": lambda a, gamma: (np.log(-a), 0)},
        {"rule": lambda a, gamma: (1 / a, np.nan)},
    ],
)
def test_a_bad_update_or_rule_is_named(option):
    Y, start = ref.random_problem(0, m=2)
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
        step(Y, start, gamma=1, **option)
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
        fit(Y, start, Schedule.linear(1), **option)
