"""Data on which mixture libraries go wrong. B is two round blobs, 8 deviations apart."""

import copy
import re
import warnings
from functools import partial

import fitting
import numpy as np
import pandas as pd
import polars as pl
import pytest
import references as ref
from scipy.optimize import minimize
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from dqaem import MFA, Schedule

LABELS = np.repeat([0, 1], 100)
B = np.random.default_rng(0).normal(size=(200, 2)) + np.outer(LABELS, [8, 0])
fitted = partial(fitting.fitted, m=2)


def finds_the_blobs(model, X):
    return adjusted_rand_score(LABELS, model.predict(X)[:200]) == 1


@pytest.fixture(scope="module")
def on_b():
    return fitted(B)


@pytest.mark.parametrize(
    ("X", "units"),
    [
        (B * 1e-6, 1e-12),
        (B * 1e6, 1e12),
        (B * 1e-100, 1e-200),
        (B + 1e9, 1),
        (B * [1, 1000], 1000),
        (B.astype(np.float32), 1),
        (np.round(B * 1e6).astype(int), 1e12),
    ],
)
def test_units_shift_the_likelihood_and_nothing_else(on_b, X, units):
    model = fitted(X)
    assert finds_the_blobs(model, X)
    expected = on_b.log_likelihood_ - 200 * np.log(units)
    assert model.log_likelihood_ == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("gap", [1e4, 1e8])
def test_the_floor_does_not_bind_between_far_clusters(on_b, gap):
    model = fitted(B + np.outer(LABELS, [gap, gap]))
    assert model.log_likelihood_ == pytest.approx(on_b.log_likelihood_, abs=0.01)


@pytest.mark.parametrize("distance", [1e2, 1e6, 1e12])
def test_a_lone_outlier_gets_a_component_and_leaves_the_rest_alone(distance):
    X = np.vstack([B, [distance, distance]])
    with pytest.warns(UserWarning, match="row 200"):
        model = fitted(X, m=3, k=0)
    assert finds_the_blobs(model, X)
    within = (B[:100].var(axis=0) + B[100:].var(axis=0)) * 100 / 201
    np.testing.assert_allclose(model.noise_variance_, within, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("m", "seed"), [(1, 0), (3, 0), (3, 1), (3, 2), (3, 3)])
def test_a_lone_outlier_gives_a_finite_fit_with_factors(m, seed):
    model = fitted(np.vstack([B, [1e6, -1e6]]), m=m, tol=1e-5, random_state=seed)
    assert np.isfinite(model.score_samples(B)).all()
    assert m < 3 or finds_the_blobs(model, B)


@pytest.mark.parametrize("value", [0.0, 0.1, 1e9])
def test_with_no_floor_a_constant_column_is_named(value):
    X = pd.DataFrame({"a": B[:, 0], "flat": value, "b": B[:, 1]})
    with pytest.warns(UserWarning, match="at its floor in column 'flat',"):
        model = fitted(X, noise_floor=0)
    assert finds_the_blobs(model, X)
    assert model.converged_


def test_a_duplicated_column_is_named():
    X = B[:, [0, 1, 0]]
    with pytest.warns(UserWarning, match="at its floor in columns 0, 2"):
        assert finds_the_blobs(fitted(X), X)


def test_nothing_but_tied_rows():
    X = np.repeat([[0.0, 1.0], [5.0, 3.0]], 100, axis=0)
    assert finds_the_blobs(fitted(X), X)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.filterwarnings("ignore:2 columns", "ignore:Other clusters")
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_a_spike_on_tied_rows_does_not_win(seed):
    """Which sound optimum wins is left open. A degenerate one would draw a warning, and fail."""
    X = np.vstack([B, np.tile([1.0, 1.5], (8, 1))])
    loadings = np.array([1, 1, 0])[:, None, None] * np.eye(2)
    spike = MFA(np.array([100, 100, 8]) / 208, [[0, 0], [8, 0], X[-1]], loadings, [1e-4, 1e-4])
    model = fitted(X, m=3, k=2, random_state=seed)
    assert model.log_likelihood_ < ref.scipy_log_likelihood(X, spike)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_spike_from_a_given_start_is_named():
    X = np.vstack([B, np.tile([4.0, 6.0], (8, 1))])
    loadings = np.array([1, 1, 0])[:, None, None] * np.eye(2)
    start = MFA([0.45, 0.45, 0.1], [[0, 0], [8, 0], [4, 6]], loadings, [1e-6, 1e-6])
    with pytest.warns(UserWarning, match="only tied ones, in component 2"):
        fitted(X, m=3, k=2, start=start)


def wide_blobs(n):
    return np.random.default_rng(1).normal(size=(n, 60)) + 5 * (np.arange(n) % 2)[:, None]


def test_more_features_than_rows():
    X = wide_blobs(20)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fitted(X, k=2, tol=1e-4)
    assert not re.search("degenerate|its floor", " ".join(str(x.message) for x in caught))
    assert adjusted_rand_score(np.arange(20) % 2, model.predict(X)) == 1


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("n", "k"), [(4, 1), (4, 3), (5, 4), (8, 3)])
def test_a_model_that_can_pass_through_every_row_is_degenerate_wherever_it_ends(n, k, seed):
    with pytest.warns(UserWarning, match="degenerate"):
        fitted(wide_blobs(n), k=k, tol=1e-4, n_init=8, random_state=seed)


@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_a_mean_far_from_all_data_is_named(algorithm):
    start = MFA([0.5, 0.5], [[0, 0], [1e4, 1e4]], np.full((2, 2, 1), 0.1), [1, 1])
    with pytest.warns(UserWarning, match="component") as caught:
        assert not fitted(B, start=start, algorithm=algorithm, tol=1e-4).converged_
    assert any("too few rows, or only tied ones, in component 1" in str(x.message) for x in caught)


def test_overlapping_clusters_get_the_weights_of_a_general_optimiser():
    x = np.random.default_rng(0).normal(size=400) + np.repeat([0, 2], [300, 100])

    def cost(p):
        return -np.log(p[0] * norm.pdf(x, p[1], p[3]) + (1 - p[0]) * norm.pdf(x, p[2], p[3])).sum()

    best = minimize(cost, [0.75, 0, 2, 1], method="Nelder-Mead", tol=1e-9)
    assert fitted(x[:, None], k=0).weights_[0] == pytest.approx(best.x[0], abs=1e-3)


@pytest.mark.parametrize("algorithm", ["search", "plain"])
@pytest.mark.parametrize("max_iter", [1, 5])
def test_the_cap_warns(algorithm, max_iter):
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        model = fitted(B, algorithm=algorithm, max_iter=max_iter)
    assert (model.converged_, model.n_iter_) == (False, max_iter)
    assert model.log_likelihood_ == pytest.approx(ref.scipy_log_likelihood(B, model.model_))


def frame(**columns):
    return pd.DataFrame({"a": B[:4, 0], "b": B[:4, 1], **columns})


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (frame(c=pd.array([None] * 4, dtype="Int64")), {}, "Column 'c' of X is wholly missing"),
        (frame(c=pd.Categorical(list("wxyz"))), {}, "Column 'c' of X holds 'w'"),
        (B[:0], {}, "0 sample"),
        (B.astype(int).astype("datetime64[D]"), {}, "X must hold real numbers"),
        (frame(c=1.0), {"n_components": 5}, "4 rows, fewer than n_components = 5"),
        (frame(c=1.0), {"n_factors": 4}, "n_factors = 4 is more than X's 3 features"),
        (B, {"n_components": 0}, "^n_components"),
        (B, {"shared_noise": "no"}, "^shared_noise"),
        (B, {"start": "kmeans"}, "^start must be an MFA, or one label"),
        (B, {"start": [0, 1]}, "^start must be an MFA, or one label"),
        (B, {"start": np.arange(len(B)) % 3}, "^start holds 3 different labels"),
        (B, {"start": ref.random_problem(0, 2, 2, 1, shared=False)[1]}, "shared_noise=False"),
        (B, {"algorithm": "quick"}, "^algorithm"),
        (B, {"schedule": 0.5}, "^schedule"),
        (B, {"schedule": Schedule.constant(gamma=1)}, "^schedule must end at gamma = 0"),
        (B, {"random_state": -1}, "^random_state"),
        (B, {"start": ref.random_problem(0)[1]}, "^start"),
        (B, {"start": MFA([0.5] * 2, [[1e200] * 2] * 2, np.ones((2, 2, 1)), [1, 1])}, "^start"),
    ],
)
def test_a_refit_that_fails_names_the_cause_and_keeps_the_earlier_fit(on_b, X, options, message):
    model = copy.deepcopy(on_b).set_params(schedule=None)
    with pytest.raises(ValueError, match=message):
        model.set_params(**options).fit(X)
    assert finds_the_blobs(model, B)


def test_a_row_beyond_float64_is_refused(on_b):
    with pytest.raises(ValueError, match="Row 1 of X"):
        on_b.predict_proba([[0, 0], [1e200, 0]])


def test_a_polars_frame_fits_as_its_numbers_do(on_b):
    X = pl.DataFrame(B, schema=["a", "b"])
    model = fitted(X)
    ref.assert_same_model(model.model_, on_b.model_, rtol=0, atol=0)
    assert model.feature_names_in_.tolist() == ["a", "b"]
