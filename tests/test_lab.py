"""The helpers behind Part II's claims."""

import numpy as np
import pytest
import references as ref
from scipy.stats import ttest_rel

from dqaem import MFA, Schedule, fit, step
from dqaem._lab import report, variants

Y, START = ref.random_problem(0)


def after(variant, steps=1):
    return variants.iterate(Y, [([START], variant)], steps)[0][0]


def test_methods_that_share_a_batch_run_as_they_would_alone():
    schedules = [Schedule.linear(*values, steps=3) for values in [(0, 1), (2, 0.5), (1, 1)]]
    schedules.append(Schedule.linear(steps=3, gamma_w=0.4))
    starts = [START, step(Y, START)]
    entries = [(starts, variants.annealed(each)) for each in schedules]
    for schedule, models in zip(schedules, variants.iterate(Y, entries, 5), strict=True):
        for start, model in zip(starts, models, strict=True):
            ref.assert_same_model(model, fit(Y, start, schedule, max_iter=5, tol=0).model)


def test_each_half_of_dqaem_takes_its_responsibilities_from_the_right_method():
    em, both = step(Y, START), step(Y, START, gamma=2)
    assert np.abs(em.weights - both.weights).max() > 0.01
    inflated, reweighted = after(variants.inflation_alone(2)), after(variants.reweighting_alone(2))
    np.testing.assert_allclose(inflated.weights, em.weights)
    np.testing.assert_allclose(reweighted.weights, both.weights)
    assert (inflated.noise > em.noise).all()
    assert (reweighted.noise < both.noise).all()


def test_the_ridge_is_faint_inflation_and_the_floor_is_a_floor():
    ridged, inflated = after(variants.ridge(1e-4 / 12)), after(variants.inflation_alone(1e-4))
    plain = step(Y, START).noise
    np.testing.assert_allclose(ridged.noise - plain, inflated.noise - plain, rtol=1e-2)
    raised = MFA(START.weights, START.means, START.loadings, np.full(4, 9.0))
    ref.assert_same_model(after(variants.noise_floor(9)), step(Y, raised))


def test_a_gain_has_the_paired_interval_over_samples():
    a, b = np.random.default_rng(0).random((2, 20, 8)) < 0.5
    expected = ttest_rel(a.mean(axis=1), b.mean(axis=1)).confidence_interval()
    assert report.gain(a, b)[1:] == pytest.approx(tuple(expected))
    assert report.Estimate(-0.001, -0.126, 0.5).text(0, 100) == "0 (−13 to 50)"
