"""Full covariances: their fit, and their part in select_model's choice."""

import pickle
import re
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import references as ref
from scipy.optimize import minimize
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from dqaem import MFA, MixtureOfFactorAnalyzers, select_model
from dqaem._estimator.floors import with_floor
from dqaem._estimator.gaussian import full_gaussian, tied_clusters

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")


brief = pytest.mark.usefixtures("_brief_search")


@pytest.fixture
def _brief_search(monkeypatch):
    """On one cloud the mixtures creep for thousands of steps, and gain next to nothing."""
    hasty = partial(MixtureOfFactorAnalyzers, n_init=4, tol=1e-4)
    monkeypatch.setattr("dqaem._estimator.selection.MixtureOfFactorAnalyzers", hasty)
    monkeypatch.setattr("dqaem._estimator.search.search.CONTENDERS", 0)
    monkeypatch.setattr("dqaem._estimator.search.search.PATIENCE", 1)


def cloud(d, seed=0, n=150, missing=0.0):
    """Rows of one Gaussian, with a random covariance and random units."""
    rng = np.random.default_rng([d, seed])
    X = (rng.normal(size=(n, d)) @ rng.normal(size=(d, d)) + 5) * 10 ** rng.uniform(-1, 1, d)
    return np.where(rng.random(X.shape) < missing, np.nan, X)


def fitted(X, noise_floor="auto", to_beat=-np.inf):
    return full_gaussian(with_floor(X, noise_floor), True, 1000, 1e-8, to_beat)


def questionnaire(traits=5, n=400, seed=0):
    """Each trait drives four items of its own."""
    rng, loadings = np.random.default_rng(seed), 0.8 * np.kron(np.eye(traits), np.ones(4))
    return rng.normal(size=(n, traits)) @ loadings + 0.6 * rng.normal(size=(n, 4 * traits))


def spoiled(X, how):
    if how == "a total":
        return np.c_[X, X.sum(axis=1)]
    gaps = np.random.default_rng(0).random(X.shape) < 0.1 * (how == "gaps")
    return np.where(gaps, np.nan, X)


def chosen(X, *grid):
    """A selection, and its warnings as one text."""
    with warnings.catch_warnings(record=True, action="always") as said:
        selection = select_model(X, *grid, random_state=0)
    return selection, " ".join(str(x.message) for x in said)


WIDTHS = [(2, "gaps"), (3, "plain"), (5, "a total"), (8, "gaps"), (12, "plain"), (12, "gaps")]
WIDTHS += [(20, "a total"), (30, "plain")]
GROUP = np.arange(400) % 2


@brief
@pytest.mark.parametrize(("d", "how"), WIDTHS)
def test_one_cloud_is_one_cluster(d, how):
    X = spoiled(cloud(d, n=200), how)
    selection, said = chosen(X, [1, 2], None, True)
    assert selection.best.n_components == 1
    assert selection.table.bic[0] == pytest.approx(selection.best.bic(X))
    assert "clusters" not in said
    assert ("follows from others, drop it" in said) == (how == "a total")


@brief
@pytest.mark.parametrize(("d", "how"), WIDTHS)
def test_two_clear_groups_are_found(d, how):
    X = cloud(d, n=400)
    X = spoiled(X + 8 * X.std(axis=0) * GROUP[:, None], how)
    selection, _ = chosen(X, [1, 2], None, True)
    assert adjusted_rand_score(GROUP, selection.best.predict(X)) > 0.9


def test_with_the_whole_search_and_the_default_grid_one_cloud_is_one_cluster():
    assert chosen(questionnaire())[0].best.n_components == 1


def test_components_that_stand_in_for_factors_do_not_hide_clear_groups():
    """Here the likeliest pair of components parts the traits, and a factor spans the groups."""
    X = spoiled(questionnaire() + 4 * GROUP[:, None], "a total")
    selection, said = chosen(X, [1, 2, 3], None, True)
    assert adjusted_rand_score(GROUP, selection.best.predict(X)) > 0.9
    assert selection.table.bic[0] == pytest.approx(selection.best.bic(X))
    assert ("passed over" in said) == (selection.table.bic.idxmin() > 0)


@pytest.mark.parametrize(("n", "d"), [(25, 20), (40, 30), (12, 5), (60, 2)])
def test_few_rows_raise_no_alarm(n, d):
    for seed in range(8):
        data = with_floor(cloud(d, seed, n), "auto")
        mixture = MFA([1 / 3] * 3, data.rows[:3], np.zeros((3, d, 0)), data.mean_square)
        assert tied_clusters(data, [mixture]) is None


def test_a_common_covariance_is_fitted_as_scikit_learn_fits_it_and_holds_with_gaps():
    X = cloud(4, n=400)
    X[:, 0] += 4 * X[:, 0].std() * GROUP
    start = MFA([0.5] * 2, X[:2], np.zeros((2, 4, 0)), X.var(axis=0))
    theirs = GaussianMixture(2, covariance_type="tied", tol=1e-9, means_init=X[:2]).fit(X)
    ours = tied_clusters(with_floor(X, "auto"), [start])
    assert ours.log_likelihood == pytest.approx(theirs.score(X) * len(X), abs=0.05)
    X = spoiled(X, "gaps")
    ours = tied_clusters(with_floor(X, "auto"), [start])
    assert ours.log_likelihood == pytest.approx(ref.scipy_log_likelihood(X, ours.model))


@brief
@pytest.mark.parametrize("factors", [None, 6])  # with 6, one component has the lowest BIC
def test_groups_that_the_grid_misses_are_reported_and_the_remedy_finds_them(factors):
    X = questionnaire()
    X[:, :2] += np.outer(GROUP, [3, -3])
    selection, said = chosen(X, [1, 2], factors, True)
    if remedy := re.search(r"call estimator\((\d+), (\d+)\)", said):
        model = pickle.loads(pickle.dumps(selection)).estimator(*map(int, remedy.groups()))
        assert model.log_likelihood_ == pytest.approx(model.score(X) * len(X))
    else:
        model = selection.best
    assert adjusted_rand_score(GROUP, model.predict(X)) > 0.9


@brief
def test_too_few_factors_for_one_cluster_are_reported_and_the_remedy_works():
    _, said = chosen(questionnaire(), 1)
    enough = int(re.search(r"n_factors=range\((\d+)\)", said)[1])
    selection, said = chosen(questionnaire(), 1, range(enough))
    assert (selection.best.n_factors, said) == (5, "")


@pytest.mark.parametrize("d", [1, 2, 5, 30])
def test_complete_rows_give_their_mean_and_covariance_in_any_units(d):
    X, units = cloud(d, n=700), np.geomspace(1e-30, 1e30, d)
    fit, covariance = fitted(X * units, 1e-99).winner, np.atleast_2d(np.cov(X.T, bias=True))
    np.testing.assert_allclose(fit.model.means[0] / units, X.mean(axis=0))
    np.testing.assert_allclose(ref.covariances(fit.model)[0] / np.outer(units, units), covariance)
    expected = multivariate_normal(X.mean(axis=0), covariance).logpdf(X).sum()
    assert fit.log_likelihood == pytest.approx(expected - len(X) * np.log(units).sum())


def test_with_gaps_it_reaches_the_maximum_that_scipy_finds():
    X = cloud(3, n=80, missing=0.3)
    X = (X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0)
    seen = X[~np.isnan(X).all(axis=1)]

    def loss(numbers):
        model = MFA([1], [numbers[:3]], numbers[3:].reshape(1, 3, 3), [1e-9] * 3)
        return -ref.scipy_log_likelihood(seen, model)

    fit = fitted(X).winner
    assert fit.log_likelihood == pytest.approx(ref.scipy_log_likelihood(seen, fit.model))
    best = minimize(loss, np.r_[0, 0, 0, np.eye(3).ravel()], tol=1e-3)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-3)
    assert fitted(X, to_beat=fit.log_likelihood + 1e4).n_iter < fitted(X).n_iter / 2


def test_a_floor_raises_just_the_variances_that_lie_below_it():
    X = cloud(5)
    variances, axes = np.linalg.eigh(np.cov(X.T, bias=True))
    floor = variances[1:3].mean()
    model = fitted(X, floor).winner.model
    assert model.noise.min() == pytest.approx(floor)
    expected = axes * np.maximum(variances, floor) @ axes.T
    np.testing.assert_allclose(ref.covariances(model)[0], expected, atol=1e-9)


@brief
@pytest.mark.parametrize(("components", "factors"), [([1, 2], [0, 1]), ([1], 1), ([2, 3], None)])
def test_a_grid_that_leaves_it_out_is_kept_and_the_user_is_told(components, factors):
    with pytest.warns(UserWarning, match=".") as said:
        table = select_model(cloud(7), components, factors, True, 0).table
    assert set(table.n_components) == set(components)
    assert table.n_factors.max() <= 3
    assert sum("full covariance has a lower BIC" in str(x.message) for x in said) == 1


def test_a_grid_may_name_it_and_nothing_else():
    assert len(select_model(cloud(7), 1, 6).table) == 2  # once for each kind of noise


def test_a_gaussian_that_fewer_factors_describe_is_listed_once():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1))
    assert select_model(X, 1, None, True, 0).table.n_factors.tolist() == [1, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("cells", "tried"), [(7, False), (8, True)])
def test_it_is_tried_only_if_the_rows_can_determine_it(cells, tried):
    X = cloud(7, n=40)
    X[cells:, 0] = np.nan
    assert (6 in select_model(X, 1, None, True, 0).table.n_factors.tolist()) == tried


@brief
@pytest.mark.parametrize(
    ("d", "missing", "shared"), [(2, 0, True), (7, 0, True), (7, 0.1, True), (7, 0, False)]
)
def test_a_refit_of_the_winner_keeps_its_scores_and_draws_no_warning(d, missing, shared):
    X = cloud(d, missing=missing)
    best = pickle.loads(pickle.dumps(select_model(X, 1, None, shared, 0))).best
    again = clone(best).fit(X)
    assert again.transform(X).shape == (150, d - 1)
    np.testing.assert_allclose(again.transform(X), best.transform(X), atol=1e-6)
    assert again.noise_variance_.shape == best.noise_variance_.shape == (1,) * (not shared) + (d,)
    np.testing.assert_allclose(best.summary(X).loc["spread"], [np.nanstd(X, axis=0)], rtol=0.1)


@brief
@pytest.mark.parametrize("digits", [2, 15])
def test_a_column_that_follows_from_others_does_not_make_it_win(digits):
    rng, group = np.random.default_rng(0), np.arange(200) % 2
    X = pd.DataFrame(rng.normal(size=(200, 8)) + 5 * group[:, None], columns=list("abcdefgh"))
    X["total"] = X.iloc[:, :6].sum(axis=1)
    X = X.round(digits)
    selection, _ = chosen(X, [1, 2], [0, 8], True)
    assert adjusted_rand_score(group, selection.best.predict(X)) == 1
    assert not selection.table.degenerate.any()
