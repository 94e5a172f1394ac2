"""Columns with next to no noise: against 50-digit arithmetic."""

from dataclasses import replace
from functools import partial

import mpmath
import numpy as np
import pytest
import references as ref

from dqaem import MFA, log_likelihood, step
from dqaem._engine.data import Data
from dqaem._engine.quick import may_expand
from dqaem.algorithm import find_wells, ring
from dqaem.model import Batch
from dqaem.schedule import Setting


def sharp_problem(kind, d, k, noise):
    """Return data, and a model that fits some columns to within `noise`."""
    Y, model = ref.random_problem(d + k, m=2, d=d, k=k, n=16)
    means, loadings, variances = (np.array(x) for x in (model.means, model.loadings, model.noise))
    if kind == "exact":
        variances[:k] = noise
    elif kind == "thin component":
        variances[0], loadings[0, 0] = noise, 0
        Y[:8, 0] = means[0, 0] + np.sqrt(noise) * Y[:8, 0]
    else:
        weights = np.eye(d)[0] + (kind == "sum") * np.eye(d)[1]
        Y[:, -1], means[:, -1], loadings[:, -1] = Y @ weights, means @ weights, weights @ loadings
        variances[[-1, *np.flatnonzero(weights)[:k]]] = noise
    return Y, MFA(model.weights, means, loadings, variances)


def exact_step(Y, model):
    """Return the log likelihood, and the means and noise after one textbook step."""
    with mpmath.workdps(50):
        joint, parts = [], []
        for p, mu, L in zip(model.weights, model.means, model.loadings, strict=True):
            L, rows = mpmath.matrix(L), [mpmath.matrix(y) - mpmath.matrix(mu) for y in Y]
            C = L * L.T + mpmath.diag(model.noise)
            inverse, height = C**-1, p / mpmath.sqrt(mpmath.det(2 * mpmath.pi * C))
            joint.append([height * mpmath.exp(-(y.T * inverse * y)[0] / 2) for y in rows])
            z = np.array([[*(L.T * inverse * y), 1] for y in rows])
            parts.append((z, np.array((mpmath.eye(L.cols) - L.T * inverse * L).tolist())))
        totals, means, noise = np.sum(joint, axis=0), [], 0
        for r, (z, spread) in zip(joint / totals, parts, strict=True):
            zz = (z.T * r) @ z
            zz[:-1, :-1] += r.sum() * spread
            both = (Y.T * r) @ z @ np.array((mpmath.matrix(zz.tolist()) ** -1).tolist())
            means.append(both[:, -1])
            noise = noise + r @ ((Y - z @ both.T) * Y) / len(Y)
        return float(sum(map(mpmath.log, totals))), np.array(means, float), noise.astype(float)


@pytest.mark.parametrize("kind", ["copy", "sum", "exact", "thin component"])
@pytest.mark.parametrize(("d", "k"), [(3, 1), (5, 2), (9, 2)])
@pytest.mark.parametrize("noise", [1e-7, 1e-11, 1e-14])
def test_no_digit_is_lost(kind, d, k, noise):
    Y, model = sharp_problem(kind, d, k, noise)
    likelihood, means, variances = exact_step(Y, model)
    assert log_likelihood(Y, model) == pytest.approx(likelihood, rel=1e-10, abs=1e-8)
    stepped = step(Y, model)
    np.testing.assert_allclose(stepped.means, means, atol=1e-8)
    free = variances > 1e-10 * Y.var(axis=0)  # a step lowers no noise past the floor
    np.testing.assert_allclose(stepped.noise[free], variances[free], rtol=1e-7)


def test_a_step_does_not_raise_a_noise_that_began_below_the_floor():
    Y, model = sharp_problem("copy", 3, 1, 1e-14)
    stepped = step(Y, model)
    np.testing.assert_allclose(stepped.noise[[0, -1]], 1e-14, rtol=1e-3)
    assert log_likelihood(Y, stepped) > log_likelihood(Y, model)


@pytest.mark.parametrize("d", [3, 9])
def test_no_digit_is_lost_where_only_the_rows_are_far_in_units_of_the_noise(d):
    Y, model = sharp_problem("copy", d, 1, 1e-11)
    model = replace(model, means=[Data.of(Y).centre] * 2)
    assert log_likelihood(Y, model) == pytest.approx(exact_step(Y, model)[0], rel=1e-10)


@pytest.mark.parametrize(
    ("weights", "gamma", "quick"),
    [([0.5, 0.5], 1, True), ([0.5, 0.5], 1e20, False), ([1, 0], 1, False)],
)
def test_a_quick_route_never_adds_small_terms_to_a_huge_claim(weights, gamma, quick):
    Y, model = ref.random_problem(0, m=2)
    limit = partial(ring, beads=None)
    wells = find_wells(Batch.of([replace(model, weights=weights)]), Setting(gamma), limit)
    assert may_expand(Data.of(Y), wells).tolist() == [quick]


@pytest.mark.parametrize("kind", ["copy", "sum", "exact"])
def test_rows_with_gaps_keep_their_digits_too(kind):
    Y, model = sharp_problem(kind, 5, 2, 1e-9)
    order = [0, 1, 4, 3, 2]  # an ordinary column goes last, and is hidden
    model = MFA(model.weights, model.means[:, order], model.loadings[:, order], model.noise[order])
    kept = MFA(model.weights, model.means[:, :4], model.loadings[:, :4], model.noise[:4])
    Y = Y[:, order]
    expected = exact_step(Y[:8], model)[0] + exact_step(Y[8:, :4], kept)[0]
    Y[8:, 4] = np.nan
    assert log_likelihood(Y, model) == pytest.approx(expected, rel=1e-9, abs=1e-5)


def test_a_row_that_lacks_one_of_two_exact_columns_keeps_its_digits():
    Y, model = sharp_problem("exact", 5, 2, 1e-13)
    kept = MFA(model.weights, model.means[:, 1:], model.loadings[:, 1:], model.noise[1:])
    expected = exact_step(Y[:, 1:], kept)[0]
    Y[:, 0] = np.nan
    assert log_likelihood(Y, model) == pytest.approx(expected, abs=0.05)
