"""The estimator's interface and its search."""

import copy

import numpy as np
import pandas as pd
import pytest
import references as ref
from joblib import Parallel
from scipy.optimize import approx_fprime
from scipy.special import logsumexp, softmax
from sklearn.datasets import load_iris, load_wine
from sklearn.decomposition import FactorAnalysis
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from dqaem import MFA, MixtureOfFactorAnalyzers, Schedule, fit
from dqaem._engine.data import Data
from dqaem._estimator.climb import Trial, climb
from dqaem._estimator.family import Size
from dqaem.experiments import EXAMPLE

IRIS, WINE = load_iris().data, load_wine().data


@pytest.fixture(scope="module")
def fitted():
    return MixtureOfFactorAnalyzers(3, 2, random_state=0).fit(WINE)


@pytest.mark.filterwarnings("ignore::UserWarning")
@estimator_checks.parametrize_with_checks(
    [
        MixtureOfFactorAnalyzers(n_init=2, tol=1e-3),
        MixtureOfFactorAnalyzers(2, shared_loadings=True, n_init=2, tol=1e-2),
        MixtureOfFactorAnalyzers(2, algorithm="plain", n_init=2, schedule=None, tol=1e-2),
    ]
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_scikit_learn_checks_of_data_frames():
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_transformer_get_feature_names_out,
    ):
        check("MixtureOfFactorAnalyzers", MixtureOfFactorAnalyzers(n_init=1, tol=1e-3))


def test_predictions_match_scipy(fitted):
    joint = ref.scipy_log_joint(WINE, fitted.model_)
    np.testing.assert_allclose(fitted.score_samples(WINE), logsumexp(joint, axis=1))
    np.testing.assert_allclose(fitted.predict_proba(WINE), softmax(joint, axis=1), atol=1e-9)
    np.testing.assert_allclose(fitted.covariances_, ref.covariances(fitted.model_))
    assert fitted.log_likelihood_ == pytest.approx(logsumexp(joint, axis=1).sum(), rel=1e-10)
    assert fitted.start_log_likelihoods_.shape == (48,)
    assert fitted.start_log_likelihoods_.max() == pytest.approx(fitted.log_likelihood_, abs=0.05)
    for y, w, x in zip(WINE, joint.argmax(axis=1), fitted.transform(WINE), strict=True):
        expected = np.linalg.solve(fitted.covariances_[w], y - fitted.means_[w])
        np.testing.assert_allclose(x, expected @ fitted.loadings_[w], atol=1e-7)


def test_criteria_count_the_rotations_out(fitted):
    free = 2 + 3 * 13 + 3 * (13 * 2 - 1) + 13
    assert fitted.aic(WINE) == pytest.approx(-2 * fitted.log_likelihood_ + 2 * free)
    assert fitted.bic(WINE) == pytest.approx(-2 * fitted.log_likelihood_ + np.log(178) * free)


def test_factors_are_principal_axes_strongest_first(fitted):
    for loadings in fitted.loadings_:
        (first, overlap), (_, second) = loadings.T / fitted.noise_variance_ @ loadings
        assert first > second
        assert overlap == pytest.approx(0, abs=1e-8 * first)


@pytest.mark.parametrize(("m", "k"), [(1, 0), (1, 1), (2, 1)])
@pytest.mark.filterwarnings("ignore:The noise is")
def test_samples_follow_the_model(m, k):
    model = MixtureOfFactorAnalyzers(m, k, random_state=0).fit(IRIS)
    rows, labels = model.sample(200_000)
    np.testing.assert_allclose(np.bincount(labels) / 200_000, model.weights_, atol=0.01)
    for w in range(m):
        np.testing.assert_allclose(rows[labels == w].mean(axis=0), model.means_[w], atol=0.02)
        np.testing.assert_allclose(np.cov(rows[labels == w].T), model.covariances_[w], atol=0.04)


def test_one_component_is_factor_analysis():
    X = StandardScaler().fit_transform(WINE)
    peer = FactorAnalysis(2, svd_method="lapack", tol=1e-8, max_iter=5000).fit(X)
    assert MixtureOfFactorAnalyzers(1, 2, random_state=0).fit(X).score(X) == pytest.approx(
        peer.score(X), abs=1e-6
    )


@pytest.mark.filterwarnings("ignore:Other clusters", "ignore:Only one start")
def test_the_search_beats_as_many_plain_runs():
    # With four components, plain runs sometimes come within a nat of the search.
    search, plain = (
        MixtureOfFactorAnalyzers(6, 1, algorithm=name, n_init=12, tol=1e-5, random_state=0).fit(
            WINE
        )
        for name in ("search", "plain")
    )
    assert search.log_likelihood_ > plain.log_likelihood_ + 1


def test_finds_twenty_clusters_on_a_sample_of_many_rows():
    rng = np.random.default_rng(0)
    labels = rng.integers(20, size=4000)
    X = 12.0 * np.column_stack(np.divmod(labels, 5)) + rng.normal(size=(4000, 2))
    model = MixtureOfFactorAnalyzers(20, 0, n_init=6, random_state=0).fit(X)
    assert adjusted_rand_score(labels, model.predict(X)) > 0.99
    assert model.log_likelihood_ == pytest.approx(ref.scipy_log_likelihood(X, model.model_))


def test_plain_is_the_papers_algorithm():
    Y, (start,), schedule = EXAMPLE.data(), ref.example_starts(1), Schedule.linear(1.0, steps=30)
    model = MixtureOfFactorAnalyzers(3, algorithm="plain", start=start, schedule=schedule).fit(Y)
    expected = fit(Y, start, schedule, tol=1e-7)
    ref.assert_same_model(model.model_, expected.model, rtol=0, atol=0)
    assert (model.n_iter_, model.converged_) == (expected.n_iter, True)


@pytest.mark.parametrize("seed", range(3))
def test_acceleration_ends_where_em_rests(seed):
    Y, start = ref.random_problem(seed, m=2, d=5, k=seed % 3, n=200)
    (end,) = climb(Data.of(Y), [Trial(Size(2, seed % 3), start)], 3000, tol=1e-7)
    assert fit(Y, end.model, max_iter=20).log_likelihood < end.log_likelihood + 1e-3


def test_no_leap_is_kept_that_lowers_the_likelihood():
    data, trials = Data.of(EXAMPLE.data()), [Trial(Size(3, 1), x) for x in ref.example_starts(40)]
    likelihoods = [[x.log_likelihood for x in climb(data, trials, n)] for n in range(0, 45, 3)]
    assert np.diff(likelihoods, axis=0).min() > -1e-8


def test_sizes_that_climb_together_end_as_they_would_alone():
    data = Data.of(ref.random_problem(0, d=5, n=100)[0])
    trials = [Trial(Size(3, k), ref.random_problem(0, d=5, k=k)[1]) for k in range(4)]
    for trial, end in zip(trials, climb(data, trials, 12), strict=True):
        ref.assert_same_model(end.model, climb(data, [trial], 12)[0].model, rtol=1e-6, atol=1e-8)


def test_one_seed_gives_one_result_whatever_the_workers_or_container(monkeypatch, capsys):
    def counted(n_jobs, **options):
        started.append(n_jobs)
        return Parallel(n_jobs, **options)

    monkeypatch.setattr("dqaem._engine.workers.Parallel", counted)
    model = MixtureOfFactorAnalyzers(2, 1, n_init=50, tol=1e-3, random_state=0)  # two tasks
    expected, started = model.fit(WINE).model_, []
    for X, n_jobs in [(WINE.tolist(), 2), (pd.DataFrame(WINE), 1)]:
        model.set_params(n_jobs=n_jobs, progress=True).fit(X)
        ref.assert_same_model(model.model_, expected, rtol=0, atol=0)
        assert "runs: " in capsys.readouterr().err
    assert started == [2]


def test_grid_search_over_a_pipeline_finds_two_clusters():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3)) + 9 * rng.integers(2, size=(200, 1))
    pipeline = make_pipeline(StandardScaler(), MixtureOfFactorAnalyzers(1, 0, random_state=0))
    grid = {"mixtureoffactoranalyzers__n_components": [1, 2]}
    search = GridSearchCV(pipeline, grid, cv=KFold(2), error_score="raise").fit(X)
    assert search.best_estimator_[-1].n_components == 2


@pytest.mark.parametrize(("n", "d"), [(2000, 4), (20_000, 12), (100_000, 3)])
def test_round_clusters_are_no_saddle_at_any_size(n, d):
    X = 6 * (np.arange(n) % 2)[:, None] + np.random.default_rng(3).normal(size=(n, d))
    assert MixtureOfFactorAnalyzers(2, 1, n_init=3, random_state=0).fit(X).converged_


@pytest.mark.parametrize(("m", "d"), [(1, 1), (1, 2), (1, 3), (1, 5), (1, 6), (2, 2), (3, 4)])
def test_the_parameters_counted_are_the_rank_of_the_map_to_covariances(m, d):
    for k in range(d + 1):

        def covariances(x, k=k):
            loadings = x[d:].reshape(m, d, k)
            return (loadings @ loadings.swapaxes(1, 2) + np.diag(x[:d])).ravel()

        point = np.random.default_rng(k).normal(size=d + m * d * k)
        rank = np.linalg.matrix_rank(approx_fprime(point, covariances), tol=1e-5)
        assert Size(m, k).parameters(d) == m - 1 + m * d + rank
        unique = rank == len(point) - m * k * (k - 1) // 2
        assert Size(m, k).is_identified(d) == (unique or (m, k) == (1, d - 1))


def test_too_many_factors_draw_a_warning_and_cost_no_more_than_a_full_gaussian():
    X = np.random.default_rng(0).normal(size=(200, 5)) + np.linspace(0, 5, 200)[:, None]
    with pytest.warns(UserWarning, match="5 columns cannot identify 3 factors"):
        model = MixtureOfFactorAnalyzers(1, 3, n_init=2, random_state=0).fit(X)
    assert model.aic(X) == pytest.approx(-2 * model.log_likelihood_ + 2 * 20)


@pytest.mark.parametrize("whole", [False, True])
def test_every_method_sees_reassigned_parameters(fitted, whole):
    model, order = copy.deepcopy(fitted), [2, 0, 1]
    new = MFA(*(x[order] for x in (fitted.weights_, fitted.means_, fitted.loadings_)), WINE.var(0))
    if whole:
        model.model_ = new
    else:
        model.weights_, model.means_, model.loadings_, model.noise_variance_ = vars(new).values()
    model = copy.deepcopy(model)
    joint = ref.scipy_log_joint(WINE, new)
    np.testing.assert_allclose(model.predict_proba(WINE), softmax(joint, axis=1), atol=1e-9)
    np.testing.assert_allclose(model.covariances_, ref.covariances(new))
    rows, labels = model.sample(3000)
    np.testing.assert_allclose(rows[labels == 0].mean(axis=0), model.means_[0], rtol=0.1)


def test_sample_takes_its_own_seed(fitted):
    first, again, other = (fitted.sample(5, random_state=seed)[0] for seed in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    np.testing.assert_array_equal(fitted.sample(5)[0], fitted.sample(5, random_state=0)[0])
    assert not np.isin(first, other).any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [np.int8, np.uint8, np.int16, np.uint64])
@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_any_type_of_integer_serves(kind, algorithm):
    X = np.random.default_rng(0).normal(size=(300, 3))
    values = {"n_components": 2, "n_factors": 1, "n_init": 2, "max_iter": 127, "n_jobs": 1}
    expected, found = (
        MixtureOfFactorAnalyzers(
            **{name: as_(x) for name, x in values.items()},
            algorithm=algorithm,
            tol=1e-3,
            random_state=as_(0),
        ).fit(X)
        for as_ in (int, kind)
    )
    assert found.bic(X) == expected.bic(X)
    np.testing.assert_array_equal(found.sample(kind(127))[0], expected.sample(127)[0])
