"""Shared loadings, and the full covariances that are their special case."""

import numpy as np
import pytest
import references as ref
from scipy.optimize import approx_fprime, minimize
from sklearn.mixture import GaussianMixture

from dqaem import MFA, MixtureOfFactorAnalyzers, Schedule
from dqaem._estimator.climb import Trial, climb
from dqaem._estimator.family import Shared, Size
from dqaem._estimator.floors import with_floor

GROUP = np.arange(200) % 2


def cloud(d, n=200, missing=0.0):
    """Rows of one Gaussian, with a random covariance and random units."""
    rng = np.random.default_rng(d)
    X = (rng.normal(size=(n, d)) @ rng.normal(size=(d, d)) + 5) * 10 ** rng.uniform(-1, 1, d)
    return np.where(rng.random(X.shape) < missing, np.nan, X)


def shared(m, k, **options):
    return MixtureOfFactorAnalyzers(m, k, shared_loadings=True, random_state=0, **options)


@pytest.fixture(params=["covariance", "engine"])
def route(request, monkeypatch):
    on_covariance = request.param == "covariance"
    monkeypatch.setattr("dqaem._estimator.climb.on_covariance", lambda *_: on_covariance)


@pytest.mark.usefixtures("route")
def test_with_a_factor_fewer_than_columns_it_is_scikit_learns_tied_mixture():
    X = cloud(4)
    X[:, 0] += 4 * X[:, 0].std() * GROUP
    options = {"covariance_type": "tied", "tol": 1e-10, "reg_covar": 0, "max_iter": 1000}
    theirs = GaussianMixture(2, means_init=[X[w::2].mean(axis=0) for w in (0, 1)], **options).fit(X)
    ours = shared(2, 3, start=GROUP, tol=1e-10).fit(X)
    assert (ours.bic(X), ours.aic(X)) == pytest.approx((theirs.bic(X), theirs.aic(X)), abs=0.01)
    np.testing.assert_allclose(ours.covariances_, [theirs.covariances_] * 2, rtol=0.01, atol=1e-3)


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("missing", [0, 0.2])
def test_it_ends_where_a_general_optimiser_does(missing):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + rng.normal(size=(200, 3)) + np.outer(GROUP, [3, -2, 0])
    X[rng.random(X.shape) < missing] = np.nan

    def loss(x):
        model = MFA([x[0], 1 - x[0]], x[1:7].reshape(2, 3), [x[7:10, None]] * 2, x[10:] ** 2)
        return -ref.scipy_log_likelihood(X, model)

    fitted = shared(2, 1, start=GROUP, tol=1e-10).fit(X)
    np.testing.assert_array_equal(*fitted.loadings_)
    parts = fitted.weights_[0], fitted.means_, fitted.loadings_[0], fitted.noise_variance_**0.5
    x = np.concatenate([np.ravel(part) for part in parts])
    assert fitted.log_likelihood_ == pytest.approx(-loss(x))
    bounds = [(0.1, 0.9)] + [(None, None)] * 12
    assert minimize(loss, x, bounds=bounds, options={"maxiter": 5}).fun > loss(x) - 1e-3


@pytest.mark.usefixtures("route")
@pytest.mark.parametrize("seed", range(6))
def test_no_step_lowers_the_likelihood(seed):
    X, start = ref.random_problem(seed, d=6, k=1 + seed % 5, n=80, missing=0.2 * (seed % 2))
    start = MFA(start.weights, start.means, [start.loadings[0]] * 3, start.noise)
    data, trial = with_floor(X, 0), Trial(Size(3, 1 + seed % 5, Shared.LOADINGS), start)
    ends = [climb(data, [trial], steps)[0] for steps in range(0, 18, 3)]
    heights = [ref.scipy_log_likelihood(X, end.model) for end in ends]
    np.testing.assert_allclose([end.log_likelihood for end in ends], heights)
    assert np.diff(heights).min() > -1e-8


@pytest.mark.parametrize("missing", [0, 0.1])
@pytest.mark.parametrize("gap", [1e2, 1e8])
def test_far_clusters_are_fitted_as_if_near(gap, missing):
    X = cloud(4, missing=missing)
    near, far = (shared(2, 3, start=GROUP).fit(X + x * GROUP[:, None]) for x in (1e4, 1e2 * gap))
    assert far.log_likelihood_ == pytest.approx(near.log_likelihood_, abs=0.05)


@pytest.mark.parametrize("algorithm", ["search", "plain"])
@pytest.mark.parametrize("start", [None, ref.random_problem(0, m=2, d=60, k=2)[1]])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_they_stay_shared_on_wide_data_under_nudges_and_from_any_start(algorithm, start):
    X = np.random.default_rng(0).normal(size=(200, 60)) + 2 * GROUP[:, None]
    X[GROUP == 0, 0] = np.nan
    options = {"n_init": 2, "max_iter": 30, "schedule": Schedule.linear(1, 0.9, steps=10)}
    model = shared(2, 2, algorithm=algorithm, start=start, **options).fit(X)
    np.testing.assert_array_equal(*model.loadings_)
    assert model.log_likelihood_ == pytest.approx(ref.scipy_log_likelihood(X, model.model_))


@pytest.mark.parametrize(("d", "k"), [(5, 0), (5, 2), (5, 3), (5, 4), (8, 3)])
def test_the_parameters_counted_are_the_rank_of_the_map_to_the_covariance(d, k):
    def covariance(x):
        return (x[d:].reshape(d, k) @ x[d:].reshape(d, k).T + np.diag(x[:d])).ravel()

    jacobian = approx_fprime(np.random.default_rng(0).normal(size=d * (k + 1)), covariance)
    rank = np.linalg.matrix_rank(jacobian, tol=1e-5)
    assert Size(3, k, Shared.LOADINGS).parameters(d) == 2 + 3 * d + rank


@pytest.mark.parametrize("d", [1, 2, 5, 60])
@pytest.mark.parametrize("shared_noise", [True, False])
def test_one_component_is_the_rows_mean_and_covariance_in_any_units(d, shared_noise):
    X, units = cloud(d, n=700), np.geomspace(1e-30, 1e30, d)
    options = {"noise_floor": 1e-99, "shared_noise": shared_noise, "random_state": 0}
    model = MixtureOfFactorAnalyzers(1, d - 1, **options).fit(X * units)
    np.testing.assert_allclose(model.means_[0] / units, X.mean(axis=0))
    expected = np.atleast_2d(np.cov(X.T, bias=True))
    np.testing.assert_allclose(model.covariances_[0] / np.outer(units, units), expected, atol=1e-6)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_floor_raises_just_the_variances_that_lie_below_it():
    X = cloud(5)
    variances, axes = np.linalg.eigh(np.cov(X.T, bias=True))
    model = shared(1, 4, noise_floor=(floor := variances[1:3].mean())).fit(X)
    np.testing.assert_allclose(
        model.covariances_[0], axes * variances.clip(floor) @ axes.T, atol=1e-8
    )


def test_they_need_a_shared_noise():
    with pytest.raises(ValueError, match="needs shared_noise=True"):
        shared(2, 1, shared_noise=False).fit(cloud(3))
