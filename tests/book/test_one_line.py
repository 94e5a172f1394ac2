"""The page on DQAEM in one line, and the advice that follows from the races."""

from dataclasses import replace

import numpy as np
import pytest
import references as ref

from dqaem import MFA, Schedule, fit
from dqaem._lab import report, variants
from dqaem.experiments import Protocol

PAGE = ref.defined_in("one-line")


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_pages_step_is_em_but_for_the_line_and_is_the_one_that_races(k):
    Y, start = ref.random_problem(k, k=k)
    ref.assert_same_model(PAGE["step"](Y, start, 0), ref.textbook_em_step(Y, start))
    (quick,) = variants.with_rule(Y, [start], [0.7, 0.2], PAGE["line"])
    ref.assert_same_model(PAGE["step"](Y, PAGE["step"](Y, start, 0.7), 0.2), quick)


def test_the_pages_ring_is_dqaem_and_its_two_changes_make_it_up():
    (Y, start), gammas = ref.random_problem(0), [1e4, 3, 0.1, 0]
    (ours,) = variants.with_rule(Y, [start], gammas, PAGE["ring"])
    ref.assert_same_model(ours, fit(Y, start, Schedule(gammas), beads=None, max_iter=4).model)
    a = np.array([1, 5, 80.0])
    v, log_q = PAGE["ring"](a, 2)
    np.testing.assert_allclose(PAGE["inflation"](a, 2), [v, 0 * a])
    np.testing.assert_allclose(PAGE["reweighting"](a, 2), [1 / a, log_q])
    np.testing.assert_allclose(PAGE["ring"](a, 0.01)[0], 1 / a + 0.01 / 12 - 1e-4 * a / 720, 1e-4)


def one_column(a, offset=0.0, spread=1.0):
    """Rows, and a model of them that has the variance 1 and this stiffness."""
    rows = np.array([[-1.0], [1.0]]) * np.sqrt(spread) + offset
    return rows, MFA([1], [[0]], [[[np.sqrt(1 - 1 / a)]]], [1 / a])


@pytest.mark.parametrize("a", [2, 30, 500])
def test_em_takes_a_mean_and_a_loading_one_over_a_of_the_way(a):
    assert ref.textbook_em_step(*one_column(a, offset=0.3)).means.item() == pytest.approx(0.3 / a)
    rows, model = one_column(a, spread=1.001)
    growth = ref.textbook_em_step(rows, model).loadings / model.loadings - 1
    assert growth.item() == pytest.approx(0.001 / a, rel=0.01)

    rows, model = one_column(a, offset=0.3)
    (free,) = variants.with_rule(rows, [model], [0], PAGE["em"], free_means=True)
    assert free.means.item() == pytest.approx(0.3)


@pytest.mark.parametrize("a", [30, 500])
def test_in_a_stiff_component_the_line_adds_a_twelfth_of_gamma_to_one_over_a(a):
    rows, model = one_column(a)
    for _ in range(10):
        model = PAGE["step"](rows, model, 0.1)
    softness = model.noise / (model.loadings.item() ** 2 + model.noise)
    assert softness.item() - 1 / a == pytest.approx(10 * 0.1 / 12, rel=0.05)


@pytest.mark.parametrize("noise", [0.02, 1])
def test_on_the_papers_problem_no_advice_for_factor_analysers_does_harm(noise):
    protocol = Protocol(n_starts=60, start_noise=noise)
    Y, starts = protocol.data(), replace(protocol, seed=7).starts()
    em = protocol.run({"EM": None}, starts=starts)["EM"].success

    contest = ref.defined_in("contest")
    contest["TRIALS"] = len(starts)
    restarted = variants.px_em(Y, contest["restarts"](Y, 3, 2)[0], 200)
    gammas = np.r_[np.linspace(0.1, 0, 201), np.zeros(299)]
    for models in restarted, variants.with_rule(Y, starts, gammas, PAGE["line"]):
        success = protocol.on_target([model.means for model in models])
        assert report.gain(success, em).high >= 0
        assert success.mean() > 0.8
