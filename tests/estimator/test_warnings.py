"""Each warning: a table that draws it, and tables that must not."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from dqaem import MixtureOfFactorAnalyzers, select_model
from dqaem._estimator.diagnostics import MESSAGES

RNG, GROUP = np.random.default_rng(0), np.arange(240) % 2
NOISE = RNG.normal(size=(240, 4))
TWO = pd.DataFrame(NOISE + 3 * GROUP[:, None], columns=list("abcd"))


def estimator(m=2, k=0, **options):
    return MixtureOfFactorAnalyzers(m, k, **{"n_init": 6, "tol": 1e-5, "random_state": 0} | options)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    assert {each.filename for each in caught} <= {__file__}
    return " ".join(str(each.message) for each in caught)


def test_there_are_at_most_twelve_with_scikit_learns_own():
    assert len(MESSAGES) <= 11


@pytest.mark.parametrize(
    "column",
    [np.arange(240), RNG.permutation(240) / 7, 1000 + np.delete(np.arange(260), np.s_[::13])],
    ids=["row numbers", "shuffled and scaled", "with rows dropped"],
)
def test_a_row_number_is_named(column):
    assert "In column 'id', no value repeats" in said(estimator().fit, TWO.assign(id=column))


@pytest.mark.parametrize(("value", "rows"), [(-999, np.s_[7::10]), (4000, [7]), (1e12, [7])])
def test_a_code_or_a_slip_of_units_is_named(value, rows):
    X = TWO.copy()
    X.iloc[::9, 1] = np.nan
    X.iloc[rows, 1] = value
    text = said(estimator().fit, X)
    assert "In column 'b', some cells lie" in text
    assert f"such as {value:g} in row 7" in text


def test_a_nearly_empty_column_is_named():
    X = TWO.assign(thin=np.where(np.arange(240) < 3, NOISE[:, 0], np.nan))
    assert "as few as 3 cells in column 'thin'" in said(estimator().fit, X)


@pytest.mark.parametrize(
    "column",
    [RNG.integers(2, size=240), np.where(RNG.random(240) < 0.5, 0, RNG.normal(50, 5, 240))],
    ids=["a flag", "mostly zero"],
)
def test_a_flag_that_decides_the_clusters_is_named(column):
    assert "Hiding column 'label' moves" in said(estimator(4).fit, TWO.assign(label=column))


def test_a_small_far_cluster_is_kept_and_named():
    X, model = np.r_[TWO, NOISE[:3] + 20], estimator(3)
    assert "rows 240, 241, 242 lie in component 2" in said(model.fit, X)
    assert sorted(np.bincount(model.predict(X)))[0] == 3


@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_clusters_with_an_equally_good_rival_are_doubted(algorithm):
    corners = 8 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]).repeat(60, axis=0)
    X = np.vstack([corners + NOISE[:, :2], (corners + NOISE[:, :2])[:, ::-1]])  # so, a tie
    text = said(estimator(algorithm=algorithm, n_init=24, schedule=None).fit, X)
    assert text.startswith("Other clusters fit about as well")
    assert not said(estimator(4).fit, X)


def test_a_winner_at_the_edge_of_a_users_grid_is_named():
    assert "n_components = 2, the most" in said(select_model, TWO, [1, 2], 0, True, 0)
    assert not said(select_model, TWO, 2, 0, True, 0)


@pytest.mark.parametrize(
    "X",
    [
        TWO,
        TWO.round(),
        TWO.assign(flag=RNG.integers(2, size=240), rare=np.arange(240) == 7),
        NOISE + np.outer(GROUP, [9, 0, 0, 0]),
        load_iris().data,
        load_wine().data,
    ],
)
def test_clean_data_draw_none(X):
    assert not said(estimator().fit, X)


def test_no_warning_hides_another():
    X = TWO.assign(id=np.arange(240), thin=np.where(np.arange(240) < 2, NOISE[:, 0], np.nan))
    X.loc[::50, "a"] = -999
    text = said(estimator(1, 4, max_iter=4, algorithm="plain", n_init=1).fit, X)
    for fact in "no value repeats", "-999", "as few as 2", "cannot identify", "not converge":
        assert fact in text


def test_a_warning_points_at_the_users_line_by_every_road():
    capped = estimator(max_iter=1)
    for call in (capped.fit_predict, capped.fit_transform, make_pipeline(capped, None).fit):
        assert "not converge" in said(call, TWO)
    with pytest.warns(ConvergenceWarning):
        capped.fit(TWO)
