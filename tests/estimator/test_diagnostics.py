"""Tables that mislead, tables that were misread, and how the user is told."""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning
from sklearn.pipeline import make_pipeline

from dqaem import MFA, MixtureOfFactorAnalyzers, select_model

RNG, GROUP = np.random.default_rng(0), np.arange(240) % 2
NOISE = RNG.normal(size=(240, 4))
TWO = pd.DataFrame(NOISE + 3 * GROUP[:, None], columns=list("abcd"))


def estimator(m=2, k=0, **options):
    return MixtureOfFactorAnalyzers(m, k, **{"n_init": 6, "tol": 1e-5, "random_state": 0} | options)


def said(function, *arguments, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*arguments, **options)
    assert {each.filename for each in caught} <= {__file__}
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "column",
    [
        RNG.integers(2, size=240),
        RNG.choice([0, 1, 100], 240),
        np.where(RNG.random(240) < 0.5, 0, RNG.normal(50, 5, 240)),
        1990 + np.arange(240) // 20,
    ],
    ids=["a flag", "uneven levels", "mostly zero", "twelve years"],
)
def test_a_label_that_decides_the_clusters_is_named(column):
    (message, *_) = said(estimator(4).fit, TWO.assign(label=column))
    assert message.startswith("Hiding column 'label' moves about")


REGION = np.random.default_rng(1).integers(4, size=240)
ONE_HOT = np.eye(4)[REGION]
CODINGS = {
    "one-hot": ONE_HOT,
    "first dropped": ONE_HOT[:, 1:],
    "standardised": (ONE_HOT - ONE_HOT.mean(axis=0)) / ONE_HOT.std(axis=0),
    "with gaps": np.where(np.random.default_rng(2).random((240, 4)) < 0.05, np.nan, ONE_HOT),
    "effects": ONE_HOT[:, 1:] - ONE_HOT[:, :1],
    "thresholds": REGION[:, None] > np.arange(3),
    "a number and its dummies": np.c_[REGION, ONE_HOT],
    "the region's own measures": np.array([[0, 7], [100, 3], [1, 90], [55, 0]])[REGION],
}


@pytest.mark.parametrize("coding", CODINGS)
def test_a_category_that_several_columns_hold_is_named_whole(coding):
    category = pd.DataFrame(CODINGS[coding]).add_prefix("region")
    X = TWO.join(category).assign(flag=NOISE[::-1, 0] > 0, rare=np.arange(240) == 7)
    X = X.sample(frac=1, axis=1, random_state=0)
    messages = said(estimator(4, start=REGION).fit, X)
    (message,) = (x for x in messages if x.startswith("Hiding"))
    assert sorted(re.findall(r"'(\w+)'", message)) == list(category)


def test_a_category_that_decides_nothing_and_flags_that_decide_together_are_fine():
    assert said(estimator(start=GROUP).fit, np.c_[TWO, ONE_HOT]) == []
    answers = np.random.default_rng(0).random((240, 12)) < 0.2 + 0.6 * GROUP[:, None]
    assert said(estimator(start=GROUP).fit, answers) == []


def test_a_flag_that_decides_nothing_and_a_measurement_that_decides_all_are_fine():
    assert said(estimator().fit, TWO.assign(flag=RNG.integers(2, size=240))) == []
    assert said(estimator().fit, NOISE + np.outer(GROUP, [9, 0, 0, 0])) == []


@pytest.mark.parametrize(
    "column",
    [np.arange(240), RNG.permutation(240) / 7, 1000 + np.delete(np.arange(260), np.s_[::13])],
    ids=["row numbers", "shuffled and scaled", "with rows dropped"],
)
def test_an_identifier_is_named(column):
    messages = said(estimator(4).fit, TWO.assign(id=column))
    (message,) = (x for x in messages if "'id'" in x)
    assert message.startswith("In column 'id', no value repeats")


@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_clusters_with_an_equally_good_rival_are_doubted(algorithm):
    corners = 8 * np.array([[0, 0], [0, 1], [1, 0], [1, 1]]).repeat(60, axis=0)
    X = np.vstack([corners + NOISE[:, :2], (corners + NOISE[:, :2])[:, ::-1]])  # so, a tie
    (message,) = said(estimator(algorithm=algorithm, n_init=24, schedule=None).fit, X)
    assert message.startswith("Quite different clusters fit about as well")
    assert said(estimator(4).fit, X) == []


def test_columns_that_no_row_links_are_named_and_a_chain_links_them():
    X = TWO.copy()
    X.iloc[:120, 2:] = X.iloc[120:, :2] = np.nan
    (message,) = said(estimator(1, 1).fit, X)
    assert message.startswith("No row of X links columns 'a', 'b' with columns 'c', 'd',")
    X.iloc[:40] = TWO.iloc[:40] * [np.nan, 1, 1, np.nan]
    assert said(estimator(1, 1).fit, X) == []


def test_each_component_is_named_with_the_columns_that_it_lacks():
    X = TWO.copy()
    X.loc[GROUP == 0, "a"] = X.loc[GROUP == 1, "b"] = np.nan
    messages = said(estimator(start=GROUP).fit, X + 9 * GROUP[:, None])
    found = re.findall(r"rows of (.*?) have next to no cells in (.*?), so", " ".join(messages))
    assert found == [("component 0", "column 'a'"), ("component 1", "column 'b'")]


def from_the_floor(X, means, loadings, floored, weights=(1,)):
    """Return the warnings of a fit whose noise starts at the floor in the columns `floored`."""
    noise = np.where(X.columns.isin(list(floored)), 1e-6 * X.var(ddof=0), 1)
    start = MFA(weights, means, loadings, noise)
    m, _, k = start.loadings.shape
    return said(estimator(m, k, start=start, algorithm="plain", schedule=None, max_iter=1).fit, X)


def test_the_floor_is_blamed_only_on_columns_that_follow_from_one_another():
    X = pd.DataFrame(NOISE[:, [0, 0, 1, 2]], columns=list("abcd"))
    loadings = [[[1, 0], [1, 0], [0, 1], [0, 0]]]  # the second factor has become column c
    (message,) = (x for x in from_the_floor(X, [X.mean()], loadings, "abc") if "floor" in x)
    assert message.startswith("The noise floor was reached in columns 'a', 'b', and")
    assert "drop it" in message


def test_a_far_row_with_a_component_of_its_own_gets_no_column_blamed():
    X = pd.DataFrame(np.r_[NOISE[:, :3], [[40, 41, 39]]], columns=list("abc"))
    loadings = [[[1], [0], [0]], [[0], [0], [0]]]
    messages = from_the_floor(X, [[0, 0, 0], X.iloc[-1]], loadings, "a", [0.99, 0.01])
    assert "outliers in row 240" in messages[0]
    assert "floor" not in " ".join(messages)


@pytest.mark.parametrize("components", [2, [1, 2, 3]])
def test_duplicates_are_counted_wherever_the_winner_lies(components):
    X = TWO.iloc[np.r_[:200, :40]]
    messages = said(select_model, X, components, 0, True, 0)
    assert any(x.startswith("40 of X's 240 rows are duplicates") for x in messages)


GAPS = TWO.b.mask(np.arange(240) % 7 == 0)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        (GAPS.fillna(GAPS.mean()), GAPS.mean()),
        (GAPS.round(1).fillna(1.5), 1.5),
        (TWO.b.clip(lower=-0.5), -0.5),
        (TWO.b.where(TWO.b > -0.5, -0.75), -0.75),
        (TWO.b.round(1).clip(upper=4), 4),
    ],
    ids=["a mean", "a rounded median", "a limit", "a value below the limit", "a rounded ceiling"],
)
def test_a_pile_is_named_with_its_count(column, value):
    (message,) = (x for x in said(estimator().fit, TWO.assign(b=column)) if "piled" in x)
    assert f"{np.sum(column == value)} cells of column 'b' hold {value:.6g}." in message


@pytest.mark.parametrize("seed", range(3))
def test_rounding_counts_and_favourite_values_are_no_piles(seed):
    rng = np.random.default_rng(seed)
    weights = rng.normal(70, 12, 240)
    favourites = np.where(rng.random(240) < 0.5, 5 * np.round(weights / 5), np.round(weights))
    X = np.c_[TWO.round(1), TWO.round(), rng.poisson(3, 240), rng.geometric(0.25, 240), favourites]
    assert not any("piled" in x for x in said(estimator(start=GROUP).fit, X))


@pytest.mark.parametrize("method", ["predict", "transform", "impute", "summary", "bic"])
@pytest.mark.parametrize("fitted_before", [False, True])
def test_an_assigned_model_refuses_a_table_of_another_width(method, fitted_before):
    model = estimator(1).fit(NOISE[:, :1]) if fitted_before else estimator()
    model.model_ = MFA([0.5, 0.5], [[0, 0, 0], [3, 3, 3]], np.ones((2, 3, 1)), np.ones(3))
    with pytest.raises(ValueError, match="X has 1 features, but .* is expecting 3"):
        getattr(model, method)(NOISE[:, :1])


def test_no_warning_hides_another():
    X = TWO.assign(id=np.arange(240), thin=np.where(np.arange(240) < 2, NOISE[:, 0], np.nan))
    X.loc[::50, "a"], X["copy"] = -999, X["b"]
    X = X.set_axis(["2.5", "10", "1", "7", "3", "0.5", "4"], axis=1)
    messages = said(estimator(1, 4, max_iter=4, algorithm="plain", n_init=1).fit, X)
    facts = ["no value repeats", "-999", "too few cells", "identified", "converge"]
    assert [sum(fact in x for x in messages) for fact in facts] == [1] * 5


def test_a_remedy_names_only_arguments_that_the_caller_has(monkeypatch):
    monkeypatch.setattr("dqaem._estimator.search.refine.diagnose", lambda *_: reason)
    others = set(estimator().get_params()) - set(inspect.signature(select_model).parameters)
    for reason in "max_iter", "saddle", "empty_component":
        *_, last = messages = said(select_model, TWO, 2, 0, True, 0)
        assert re.search(r"did not converge.* You can \w", last), reason
        assert not others & set(re.findall(r"\w+", " ".join(messages)))


def test_wholly_missing_rows_are_in_no_cluster_that_a_warning_describes():
    X = TWO.assign(label=RNG.integers(2, size=240))
    model = estimator(4, start=GROUP + 2 * X.label.to_numpy())
    (expected,) = said(model.fit, X)
    padded = X.reindex(range(1000))
    assert said(
        model.set_params(start=pd.Series(model.start).reindex(padded.index)).fit, padded
    ) == [expected]


@pytest.mark.parametrize("matrix", [TWO.corr(), TWO.cov().to_numpy()])
def test_a_matrix_of_correlations_is_no_table(matrix):
    message, *_ = said(estimator(1, 1).fit, matrix)
    assert "correlation or covariance matrix" in message


def test_integer_labels_are_labels():
    X = TWO.set_axis([1, 2, 3, 4], axis=1)
    model = estimator(noise_floor=pd.Series([5.0, 0, 0, 0], index=[4, 3, 2, 1])).fit(X)
    assert (model.noise_variance_ == 5).tolist() == [False, False, False, True]
    for wrong in (X[[4, 3, 2, 1]], X.set_axis([5, 6, 7, 8], axis=1)):
        with pytest.raises(ValueError, match=r"was fitted to \[1, 2, 3, 4\]"):
            model.predict(wrong)
    for unlabelled in (X.to_numpy(), pd.DataFrame(X.to_numpy())):
        np.testing.assert_array_equal(model.predict(unlabelled), model.predict(X))
    with pytest.raises(ValueError, match=r"^noise_floor must be labelled.*lacks \[1, 2, 3, 4\]"):
        estimator(noise_floor=pd.Series(1.0, index=list("wxyz"))).fit(X)
    X.loc[::40, 4] = -999
    assert "column 4 holds -999" in said(estimator().fit, X)[0]


def test_a_warning_points_at_the_users_line_by_every_road():
    capped = estimator(max_iter=1)
    for call in (capped.fit_predict, capped.fit_transform, make_pipeline(capped, None).fit):
        assert len(said(call, TWO)) == 1
    assert "feature names" in said(estimator().fit(TWO).score, TWO.to_numpy())[0]
    with pytest.warns(ConvergenceWarning):
        capped.fit(TWO)
