"""Each warning: a table that draws it, and tables that must not."""

import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, load_wine
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from dqaem import MFA, MixtureOfFactorAnalyzers, select_model
from dqaem._estimator.climb import Trial
from dqaem._estimator.diagnostics import MESSAGES, warn_about
from dqaem._estimator.family import Size
from dqaem._estimator.floors import with_floor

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


@pytest.mark.parametrize("name", MESSAGES)
def test_the_manual_prints_each_message_whole(name):
    page = (Path(__file__).parents[2] / "book/use/warnings.md").read_text(encoding="utf-8")
    printed = [" ".join(x.split()) for x in re.findall(r"^: \*([^*]+)\*", page, re.MULTILINE)]
    pattern = ".+".join(map(re.escape, re.split("{.*?}", MESSAGES[name])))
    assert any(re.fullmatch(pattern, message) for message in printed)


@pytest.mark.parametrize(
    "column",
    [np.arange(240), RNG.permutation(240) / 7, 1000 + np.delete(np.arange(260), np.s_[::13])],
    ids=["row numbers", "shuffled and scaled", "with rows dropped"],
)
@pytest.mark.parametrize("missing", [0, 0.01, 0.5])
def test_a_row_number_is_named(column, missing):
    column = np.where(np.random.default_rng(1).random(240) < missing, np.nan, column)
    assert "In column 'id', no value repeats" in said(estimator().fit, TWO.assign(id=column))


@pytest.mark.parametrize(("value", "rows"), [(-999, np.s_[7::10]), (4000, [7]), (1e12, [7])])
def test_a_code_or_a_slip_of_units_is_named(value, rows):
    X = TWO.copy()
    X.iloc[::9, 1] = np.nan
    X.iloc[rows, 1] = value
    text = said(estimator().fit, X)
    assert "In column 'b', some cells lie" in text
    assert f"such as {value:g} in row 7" in text


@pytest.mark.parametrize("cells", [2, 20, 120])
def test_a_measurement_with_missing_cells_is_no_row_number(cells):
    X = TWO.assign(thin=np.where(np.arange(240) < cells, NOISE[::-1, 0], np.nan))
    assert "no value repeats" not in said(estimator(1).fit, X)


def test_columns_that_no_row_links_are_named():
    apart, chained = TWO.copy(), TWO.copy()
    apart.iloc[:120, :2] = apart.iloc[120:, 2:] = np.nan
    chained.iloc[:120, 0] = chained.iloc[120:, 3] = np.nan
    for model in estimator(1, 1), estimator(2, 0):
        assert "No row of X links columns 'a', 'b' with columns 'c', 'd'," in said(model.fit, apart)
        assert "No row" not in said(model.fit, chained)
    assert "links column 'a' with column 'd'," in said(estimator(1, 3).fit, chained)
    assert not said(estimator(1, 0).fit, apart)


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
    assert "Only row 240 lies in" in said(model.fit, X[:241])


@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_clusters_with_an_equally_good_rival_are_doubted(algorithm):
    corners = 8 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]).repeat(60, axis=0)
    X = np.vstack([corners + NOISE[:, :2], (corners + NOISE[:, :2])[:, ::-1]])  # so, a tie
    text = said(estimator(algorithm=algorithm, n_init=24, schedule=None).fit, X)
    assert text.startswith("Other clusters fit about as well")
    assert not said(estimator(4).fit, X)


def test_a_fit_that_one_start_alone_reached_is_doubted():
    # Of thirty clear clusters, four components can merge any few.
    rng = np.random.default_rng(0)
    X = 9 * rng.normal(size=(30, 20)).repeat(8, axis=0) + rng.normal(size=(240, 20))
    model = estimator(4, algorithm="plain", schedule=None, n_init=3)
    texts = [said(model.set_params(random_state=seed).fit, X) for seed in range(5)]
    assert sum("Only one start reached this fit" in text for text in texts) >= 2
    assert "one start" not in said(model.set_params(n_init=1).fit, X)


@pytest.mark.parametrize(
    ("gap", "same_clusters", "doubted"), [(9, False, True), (9, True, False), (1, False, False)]
)
def test_a_start_is_far_only_if_it_is_both_worse_and_different(gap, same_clusters, doubted):
    fit, across = (
        MFA([0.5] * 2, means, np.zeros((2, 4, 0)), np.ones(4))
        for means in ([[0] * 4, [3] * 4], [[0, 3, 0, 3], [3, 0, 3, 0]])
    )
    other = fit if same_clusters else across
    ends = [Trial(Size(2, 0), fit, 0, -100), Trial(Size(2, 0), other, 1, -100 - gap)]
    text = said(warn_about, with_floor(TWO.to_numpy(), 0), ends[0], ends, None)
    assert ("The next best ends 9.0 lower" in text) == ("one start" in text) == doubted


def test_a_winner_at_the_edge_of_a_users_grid_is_named():
    assert "n_components = 2, the most" in said(select_model, TWO, [1, 2], 0, True, 0)
    assert "n_components = 2, the most" in said(select_model, TWO, [1, 2, 500], 0, True, 0)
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
