"""The estimator with a noise for each component, and starts from labels."""

import numpy as np
import pandas as pd
import pytest
import references as ref
from scipy.optimize import approx_fprime
from sklearn.datasets import load_iris, load_wine
from sklearn.metrics import adjusted_rand_score
from sklearn.mixture import GaussianMixture

from dqaem import MFA, MixtureOfFactorAnalyzers, fit, fit_many
from dqaem._engine.stopping import has_merged
from dqaem._estimator.family import Shared, Size
from dqaem.algorithm import find_wells
from dqaem.model import Batch

IRIS, SPECIES = load_iris(return_X_y=True)


def own(m, k, **options):
    return MixtureOfFactorAnalyzers(m, k, shared_noise=False, random_state=0, **options)


def test_groups_of_different_widths_are_told_apart():
    group, means = np.arange(300) % 3, np.zeros((3, 6))
    means[1, 0], means[2, 1] = 8, 18
    deviation = np.array([1, 1, 3])
    X = means[group] + np.random.default_rng(0).normal(size=(300, 6)) * deviation[group, None]
    model = own(3, 1, n_init=12).fit(X)
    assert adjusted_rand_score(group, model.predict(X)) == 1
    assert model.log_likelihood_ == pytest.approx(ref.scipy_log_likelihood(X, model.model_))
    np.testing.assert_allclose(model.covariances_, ref.covariances(model.model_))
    drawn, labels = model.sample(30_000)
    for w, covariance in enumerate(model.covariances_):
        np.testing.assert_allclose(drawn[labels == w].var(axis=0), covariance.diagonal(), rtol=0.06)


def test_without_factors_it_is_scikit_learns_diagonal_mixture():
    theirs = GaussianMixture(2, covariance_type="diag", reg_covar=0, tol=1e-12, random_state=0)
    ours = own(2, 0, noise_floor=0).fit(IRIS)
    order = np.argsort(theirs.fit(IRIS).means_[:, 0])
    np.testing.assert_allclose(ours.noise_variance_, theirs.covariances_[order], rtol=1e-4)
    assert (ours.bic(IRIS), ours.aic(IRIS)) == pytest.approx((theirs.bic(IRIS), theirs.aic(IRIS)))


@pytest.mark.parametrize(("m", "d", "k"), [(2, 5, 1), (3, 6, 3), (2, 4, 2), (2, 3, 0)])
def test_the_parameters_are_counted_as_the_rank_of_their_map(m, d, k):
    def covariances(x):
        loadings, noise = x[: m * d * k].reshape(m, d, k), x[m * d * k :].reshape(m, d, 1)
        return (loadings @ loadings.mT + noise * np.eye(d)).ravel()

    jacobian = approx_fprime(np.random.default_rng(0).normal(size=m * d * (k + 1)), covariances)
    rank = np.linalg.matrix_rank(jacobian, tol=1e-5)
    assert Size(m, k, Shared.NOTHING).parameters(d) == m - 1 + m * d + rank


@pytest.mark.filterwarnings("ignore:The noise is", "ignore:Other clusters", "ignore:Only one")
def test_no_component_is_left_on_too_few_rows():
    X = load_wine().data[::4]
    assert (own(4, 1, noise_floor=0, n_init=12).fit(X).weights_ * len(X)).min() > 6.5


def test_a_table_with_too_few_rows_for_its_components_is_warned_of():
    X = np.random.default_rng(0).normal(size=(9, 3))
    with pytest.warns(UserWarning) as said:  # noqa: PT030
        own(2, 0, n_init=4).fit(X)
    assert any("is degenerate" in str(each.message) for each in said)


def test_components_that_differ_only_in_noise_have_not_merged():
    def merged(noise):
        model = MFA([0.5] * 2, np.zeros((2, 3)), np.ones((2, 3, 1)), noise)
        return has_merged(find_wells(Batch.of([model])))

    assert merged(np.ones((2, 3)))
    assert not merged([[1, 1, 1], [1, 1, 1.2]])


def test_the_engine_keeps_the_kind_of_noise_and_refuses_a_mix():
    (Y, shared), (_, each) = (ref.random_problem(0, shared=x) for x in (True, False))
    assert fit(Y, each, max_iter=3, keep_path=True).path[2].noise.shape == (3, 4)
    with pytest.raises(ValueError, match=r"starts\[1\] has noise of shape \(3, 4\)"):
        fit_many(Y, [shared, each])


def test_a_start_with_shared_noise_is_given_a_copy_for_each_component():
    shared = MixtureOfFactorAnalyzers(3, 1, start=SPECIES, random_state=0).fit(IRIS)
    released = own(3, 1, start=shared.model_).fit(IRIS)
    assert released.noise_variance_.shape == (3, 4)
    assert released.log_likelihood_ > shared.log_likelihood_ + 1


@pytest.mark.parametrize("shared_noise", [True, False])
@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_components_follow_the_sorted_labels_that_they_start_from(shared_noise, algorithm):
    names = np.array(["c", "a", "b"], dtype=object)[SPECIES]
    names[::2] = None
    options = {"shared_noise": shared_noise, "algorithm": algorithm, "schedule": None, "tol": 1e-5}
    model = MixtureOfFactorAnalyzers(3, 1, start=names, random_state=0, **options).fit(IRIS)
    assert (model.predict(IRIS) == np.array([2, 0, 1])[SPECIES]).mean() > 0.9


@pytest.mark.parametrize(
    "labels",
    [
        np.ma.array(np.where(np.arange(150) % 5, 2 - SPECIES, SPECIES), mask=np.arange(150) % 5),
        pd.Categorical.from_codes(SPECIES, ["low", "middle", "high"], ordered=True),
    ],
)
def test_a_mask_and_the_order_of_categories_are_respected(labels):
    model = MixtureOfFactorAnalyzers(3, 1, start=labels, tol=1e-4, random_state=0)
    assert (model.fit_predict(IRIS) == SPECIES).mean() > 0.8  # a wrong order gets at most a third


def test_labels_in_another_order_than_the_rows_are_refused():
    with pytest.raises(ValueError, match="different indexes"):
        MixtureOfFactorAnalyzers(3, start=pd.Series(SPECIES)).fit(pd.DataFrame(IRIS)[::-1])
