"""What the search promises: the lowest BIC, on any valid grid, and a true report of each fit."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import references as ref
from sklearn.datasets import load_iris
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import adjusted_rand_score

from dqaem import MFA, MixtureOfFactorAnalyzers, Schedule, select_model
from dqaem._estimator import pool

OPTIONS = ["n_components", "n_factors", "shared_noise", "shared_loadings"]
KINDS = [{}, {"shared_noise": False}, {"shared_loadings": True}]


def clusters(n, d, m, k, seed=0, own_noise=False):
    """Return well separated clusters, each with its own factors, and their labels."""
    rng, labels = np.random.default_rng(seed), np.arange(n) % m
    loadings, means = rng.normal(size=(m, d, k)), 6 * rng.normal(size=(m, d))
    deviations = rng.uniform(0.2, 1.5, (m, d)) if own_noise else np.full((m, d), 0.5)
    along = np.matvec(loadings[labels], rng.normal(size=(n, k)))
    return means[labels] + along + deviations[labels] * rng.normal(size=(n, d)), labels


def test_no_runner_up_beats_the_winner_when_it_is_fitted_alone():
    X = load_iris().data
    selection = select_model(X, random_state=0)
    for row in selection.table[OPTIONS].head(3).to_dict("records"):
        alone = MixtureOfFactorAnalyzers(**row, random_state=0).fit(X)
        assert selection.best.bic(X) < alone.bic(X) + 1


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_leaders_clusters_are_passed_on_to_a_size_that_found_none(monkeypatch):
    def blind(self, size, effort):  # the screening of shared loadings fails
        trials = honest(self, size, effort)
        if size.shared_loadings and size not in self.best:
            merged = replace(trials[0].model, means=np.zeros((2, 4)))
            return [trials[0]._replace(model=merged)]
        return trials

    honest, rng = pool.Pool._trials, np.random.default_rng(0)
    X = 2 * rng.normal(size=(100, 1)) + rng.normal(size=(100, 4))
    X += np.outer(np.arange(100) % 2, [90, -90, 90, -90])
    monkeypatch.setattr(pool.Pool, "_trials", blind)
    assert select_model(X, 2, 1, True, 0).best.shared_loadings


@pytest.mark.parametrize(("share", "searches"), [(0.05, 2), (0.9, 1)])
def test_the_winner_gets_the_estimators_starts_and_twice_if_few_agree(monkeypatch, share, searches):
    monkeypatch.setattr(pool.Pool, "share_at_best", lambda *_: share)
    best = select_model(clusters(60, 4, 2, 1)[0], 2, 1, True, 0, shared_loadings=False).best
    assert len(best.start_log_likelihoods_) // best.n_init == searches
    assert best.log_likelihood_ in best.start_log_likelihoods_


@pytest.mark.filterwarnings("ignore:The best model has n_components")
@pytest.mark.parametrize(("d", "k"), [(12, 5), (16, 8)])  # in the second, a full covariance leads
def test_clusters_get_as_many_factors_of_their_own_as_they_have(d, k):
    X, labels = clusters(400, d, 2, k)
    best = select_model(X, [1, 2], random_state=0).best
    assert (best.n_components, best.n_factors, best.shared_loadings) == (2, k, False)
    assert adjusted_rand_score(labels, best.predict(X)) == 1


def test_many_factors_with_a_noise_for_each_component_can_win():
    X, _ = clusters(400, 10, 2, 4, own_noise=True)
    best = select_model(X, range(1, 4), [4, 5], random_state=0).best
    assert [getattr(best, name) for name in OPTIONS] == [2, 4, False, False]


def test_the_last_number_of_factors_is_reported_whoever_set_it(monkeypatch):
    X, _ = clusters(200, 12, 2, 5)
    with pytest.warns(UserWarning, match="n_factors = 2, the most that was tried"):
        select_model(X, 2, [1, 2, 40], True, 0, shared_loadings=False)
    monkeypatch.setattr("dqaem._estimator.candidates.ALL_FACTORS", range(5))
    with pytest.warns(UserWarning, match="n_factors = 4, the most that was tried"):
        select_model(X, 2, None, True, 0, shared_loadings=False)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(20))
def test_any_grid_on_any_table_gives_a_true_table_or_a_clear_error(monkeypatch, seed):
    monkeypatch.setattr("dqaem._estimator.search.MOST_ROUNDS", 1)
    monkeypatch.setattr("dqaem._estimator.search.CONTENDERS", 2)
    rng = np.random.default_rng(seed)

    def pick(*values):
        return values[rng.integers(len(values))]

    d = pick(1, 2, 4, 9)
    X, _ = clusters(pick(5, 20, 60), d, pick(1, 2), pick(0, 1, 4), seed, pick(True, False))
    X[2:][rng.random(X[2:].shape) < pick(0, 0, 0.1)] = np.nan
    grid = {
        "n_components": pick([1], [2], [1, 2], [1, 3, 40], None if d < 3 else [2, 3]),
        "n_factors": pick(None, [0], [d - 1], [0, 1], [1, 4, 5]),
        "shared_noise": pick([True], [False], [True, False]),
        "shared_loadings": pick([True], [False], [True, False]),
    }
    try:
        selection = select_model(X, **grid, random_state=seed)
    except ValueError as error:
        contradictory = (grid["shared_noise"], grid["shared_loadings"]) == ([False], [True])
        causes = "shared_loadings=True needs" if contradictory else ("No model in", "Every model's")
        assert str(error).startswith(causes)  # noqa: PT017, since most grids raise nothing
        return
    table = selection.table
    assert all(table[x].isin(values).all() for x, values in grid.items() if values)
    assert not table.duplicated(OPTIONS).any()
    assert (table.shared_noise | ~table.shared_loadings).all()
    assert table.full_search[0]
    assert table.bic[0] == table.query("not degenerate").bic.min()
    for row in table.query("not degenerate").head(5).itertuples():
        model = selection.estimator(*(getattr(row, name) for name in OPTIONS))
        assert model.bic(X) == pytest.approx(row.bic)
        assert model.loadings_.shape == (row.n_components, d, row.n_factors)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_winner_from_the_first_sample_need_not_be_screened_on_the_second(monkeypatch):
    monkeypatch.setattr("dqaem._estimator.search.CONTENDERS", 1)
    X, _ = clusters(84, 2, 7, 0, seed=3)
    samples = iter([slice(None), slice(12)])  # the second is too small to show seven clusters
    monkeypatch.setattr(pool, "sample_of", lambda data, *_, **__: data.subset(next(samples)))
    best = select_model(10 * X, n_factors=0, shared_noise=True, random_state=0).best
    assert best.n_components > 5
    assert best.log_likelihood_ in best.start_log_likelihoods_


def test_the_starts_follow_the_users_schedule_and_by_default_every_second_round_anneals(
    monkeypatch,
):
    def schedules(schedule):
        used.clear()
        MixtureOfFactorAnalyzers(2, 1, n_init=4, schedule=schedule, random_state=0).fit(X)
        return used[:-1]  # the last run is the one to convergence

    def recorded(data, trials, steps, schedule=None, tol=0):
        used.append(schedule)
        return climb(data, trials, steps, schedule, tol)

    X, used, climb, mine = clusters(60, 4, 2, 1)[0], [], pool.climb, Schedule.linear(1, steps=3)
    monkeypatch.setattr(pool, "climb", recorded)
    monkeypatch.setattr(pool, "FIRST_STEPS", 99)  # so that a round is one climb
    monkeypatch.setattr("dqaem._estimator.search.PATIENCE_IF_AGREED", 3)
    assert schedules(mine)[:4] == [mine, None, None, None]
    assert set(schedules(None)) == {None}
    assert [bool(x and x.gamma[0]) for x in schedules("auto")[:4]] == [False, False, True, False]


@pytest.mark.parametrize("algorithm", ["search", "plain"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("constant", [False, True], ids=["", "on the floor"])
@pytest.mark.parametrize(("shift", "reason"), [(0, "saddle"), (1e4, "empty_component")])
def test_merged_or_empty_components_have_not_converged(shift, reason, constant, kind, algorithm):
    X = clusters(100, 4, 2, 1)[0] * [1, 1, 1, not constant]
    start = MFA([0.5] * 2, X.mean(axis=0) + [[0], [shift]], np.ones((2, 4, 1)), np.ones(4))
    options = {"schedule": None, "noise_floor": 0, "tol": 1e-3, "max_iter": 99}
    model = MixtureOfFactorAnalyzers(2, 1, start=start, algorithm=algorithm, **options, **kind)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert not model.fit(X).converged_
    assert f"for the reason {reason!r}" in str(caught[-1].message)


@pytest.mark.filterwarnings("ignore:The noise is")
@pytest.mark.parametrize(
    ("options", "reason"),
    [({"schedule": None, "max_iter": 2}, "max_iter"), ({"tol": 1e-3}, "not_annealed")],
)
def test_a_noise_on_its_floor_does_not_pass_for_convergence(options, reason):
    X, labels = clusters(100, 4, 2, 1)
    options = {"schedule": Schedule.constant(0.01), "noise_floor": 0, "start": labels} | options
    with pytest.warns(ConvergenceWarning, match=f"reason {reason!r}"):
        MixtureOfFactorAnalyzers(2, 1, algorithm="plain", **options).fit(X * [1, 1, 1, 0])


@pytest.mark.parametrize("algorithm", ["search", "plain"])
def test_a_start_that_overflows_is_refused_before_it_is_judged(algorithm):
    start = MFA([0.5] * 2, [[1e200] * 4, [-1e200] * 4], np.ones((2, 4, 1)), np.ones(4))
    with pytest.raises(ValueError, match="^start is so far"):
        MixtureOfFactorAnalyzers(2, start=start, algorithm=algorithm).fit(clusters(20, 4, 2, 1)[0])


def test_a_weak_shared_factor_is_no_saddle_though_each_cluster_would_like_its_own():
    rng, side = np.random.default_rng(0), np.repeat([1, -1], 200)
    half = rng.normal(size=(200, 3)) + rng.normal(size=(200, 1)) * [1, 1, 0]
    X = np.vstack([half, half * [1, -1, 1]]) + 9 * side[:, None]  # the two tilts cancel
    start = MFA([0.5] * 2, [[9] * 3, [-9] * 3], np.full((2, 3, 1), 0.01), [2, 2, 1])
    model = MixtureOfFactorAnalyzers(2, 1, shared_loadings=True, start=start).fit(X)
    assert (model.loadings_[0, :, 0] ** 2 / model.noise_variance_).sum() < 0.1
    assert model.converged_


def test_a_shared_factor_that_all_the_clusters_need_is_a_saddle_at_zero():
    rng, side = np.random.default_rng(0), np.repeat([1, -1], 100)
    loadings = rng.normal(size=(6, 2))
    X = rng.normal(size=(200, 2)) @ loadings.T + rng.normal(size=(200, 6)) / 2 + 9 * side[:, None]
    start = MFA([0.5] * 2, [[9] * 6, [-9] * 6], [loadings * [1, 0]] * 2, np.ones(6))
    options = {"algorithm": "plain", "schedule": None, "tol": 1e-3, "max_iter": 60}
    with pytest.warns(ConvergenceWarning, match="reason 'saddle'"):
        MixtureOfFactorAnalyzers(2, 2, shared_loadings=True, start=start, **options).fit(X)


def test_a_table_with_fewer_different_rows_than_components_still_gets_its_starts():
    X = np.repeat(ref.random_problem(0, d=2, n=2)[0], 10, axis=0)
    with warnings.catch_warnings(action="ignore"):
        model = MixtureOfFactorAnalyzers(3, 0, n_init=6, random_state=0).fit(X)
    assert len(model.start_log_likelihoods_) == 6
