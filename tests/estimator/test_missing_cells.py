"""The estimator on tables with missing cells."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import references as ref
from scipy.special import logsumexp, softmax
from sklearn.base import clone
from sklearn.datasets import load_iris
from sklearn.metrics import adjusted_rand_score

from dqaem import MixtureOfFactorAnalyzers, log_likelihood, step

IRIS, SPECIES = load_iris(return_X_y=True)
HOLED = np.where(np.random.default_rng(0).random(IRIS.shape) < 0.15, np.nan, IRIS)


@pytest.fixture(scope="module", params=[True, False], ids=["shared", "own"])
def model(request):
    options = {"shared_noise": request.param, "n_init": 8, "random_state": 0}
    return MixtureOfFactorAnalyzers(3, 1, **options).fit(HOLED)


def test_the_fit_is_a_maximum_of_the_observed_likelihood(model):
    reached = ref.scipy_log_likelihood(HOLED, model.model_)
    assert model.log_likelihood_ == pytest.approx(reached)
    assert log_likelihood(HOLED, step(HOLED, model.model_)) - reached < 0.05
    from_truth = clone(model).set_params(start=SPECIES).fit(HOLED)
    assert reached > from_truth.log_likelihood_ - 0.05


def test_every_method_conditions_on_the_observed_cells(model):
    joint, before = ref.scipy_log_joint(HOLED, model.model_), HOLED.copy()
    r, filled, factors = softmax(joint, axis=1), HOLED.copy(), np.empty((len(HOLED), 1))
    for i, o in enumerate(~np.isnan(HOLED)):
        parts = zip(model.means_, model.covariances_, strict=True)
        pulls = np.array([np.linalg.solve(C[o][:, o], HOLED[i, o] - mu[o]) for mu, C in parts])
        expected = model.means_ + np.einsum("wde,we->wd", model.covariances_[:, :, o], pulls)
        filled[i, ~o] = (r[i] @ expected)[~o]
        factors[i] = pulls[r[i].argmax()] @ model.loadings_[r[i].argmax(), o]
    np.testing.assert_allclose(model.predict_proba(HOLED), r, atol=1e-9)
    np.testing.assert_allclose(model.score_samples(HOLED), logsumexp(joint, axis=1), atol=1e-9)
    np.testing.assert_allclose(model.transform(HOLED), factors, atol=1e-8)
    np.testing.assert_allclose(model.impute(HOLED), filled)
    np.testing.assert_array_equal(model.impute(HOLED)[~np.isnan(HOLED)], HOLED[~np.isnan(HOLED)])
    np.testing.assert_array_equal(HOLED, before)
    assert not np.shares_memory(model.impute(IRIS), IRIS)


def test_a_wholly_missing_row_says_nothing(model):
    empty = np.full((5, 4), np.nan)
    np.testing.assert_allclose(model.predict_proba(empty), [model.weights_] * 5)
    np.testing.assert_allclose(model.impute(empty), [model.weights_ @ model.means_] * 5)
    np.testing.assert_allclose(model.score_samples(empty), 0, atol=1e-12)
    assert model.bic(np.vstack([HOLED, empty])) == pytest.approx(model.bic(HOLED))


def test_infinity_is_refused_by_every_method(model):
    for method in ("predict", "transform", "score", "bic", "aic", "impute"):
        with pytest.raises(ValueError, match="Row 1 of X holds infinity"):
            getattr(model, method)([[1, 2, np.nan, 4], [1, np.nan, np.inf, 4]])


def test_gaps_that_depend_on_another_column_do_not_bias_the_fit():
    rng = np.random.default_rng(1)
    X = rng.normal(size=(2000, 1)) + rng.normal(scale=0.5, size=(2000, 3))
    X[X[:, 0] > 0, 1] = np.nan
    assert np.nanmean(X[:, 1]) < -0.6  # what dropping or filling would give
    model = MixtureOfFactorAnalyzers(1, 1, n_init=2, random_state=0).fit(X)
    assert model.means_[0, 1] == pytest.approx(0, abs=0.1)
    assert model.covariances_[0, 1, 1] == pytest.approx(1.25, abs=0.15)


WHOLE = np.round(10 * HOLED)
CELLS = [[None if np.isnan(x) else int(x) for x in row] for row in WHOLE]
FORMS = {
    "lists": lambda: CELLS,
    "masked": lambda: np.ma.masked_equal(np.nan_to_num(WHOLE, nan=-1).astype(int), -1),
    "masked rows": lambda: list(FORMS["masked"]()),
    "pandas": lambda: pd.DataFrame(WHOLE, index=[7] * 150),
    "nullable": lambda: pd.DataFrame(CELLS, columns=list("abcd")).astype("Int64"),
    "objects": lambda: pd.DataFrame(CELLS).astype("Int64").astype(object),
    "array of NA": lambda: pd.DataFrame(CELLS).astype("Int64").astype(object).to_numpy(),
    "polars": lambda: pl.DataFrame(CELLS, schema=dict.fromkeys("abcd", pl.Int32), orient="row"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_kind_of_null_is_a_gap(form):
    X, options = FORMS[form](), {"start": SPECIES, "tol": 1e-3, "random_state": 0}
    expected = MixtureOfFactorAnalyzers(3, 1, **options).fit(WHOLE)
    model = MixtureOfFactorAnalyzers(3, 1, **options).fit(X)
    ref.assert_same_model(model.model_, expected.model_, rtol=0, atol=0)
    assert log_likelihood(X, model.model_) == pytest.approx(model.log_likelihood_)
    filled = model.impute(X)
    np.testing.assert_array_equal(np.asarray(filled), expected.impute(WHOLE))
    if hasattr(X, "columns"):
        assert (type(filled), list(filled.columns)) == (type(X), list(X.columns))
        assert X.equals(FORMS[form]())
        assert not isinstance(X, pd.DataFrame) or filled.index.equals(X.index)


def test_the_floor_sees_past_the_gaps():
    flag = np.where(np.arange(150) % 7, np.arange(150) % 2, np.nan)
    model = MixtureOfFactorAnalyzers(3, 1, n_init=8, random_state=0)
    assert (
        adjusted_rand_score(model.fit_predict(HOLED), model.fit_predict(np.c_[HOLED, flag])) > 0.95
    )


def test_an_empty_column_is_named_by_its_label_and_can_still_be_scored(model):
    X = pd.DataFrame(IRIS * [1, 1, np.nan, 1], columns=[1, 2, 3, 4])
    with pytest.raises(ValueError, match="Column 3 of X is wholly missing"):
        MixtureOfFactorAnalyzers().fit(X)
    expected = ref.scipy_log_likelihood(X.to_numpy(), model.model_)
    assert (log_likelihood(X, model.model_), 150 * model.score(X)) == pytest.approx([expected] * 2)
