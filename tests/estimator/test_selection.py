"""select_model."""

import itertools
import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import references as ref
from matplotlib.figure import Figure
from scipy.stats import norm
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

from dqaem import MFA, MixtureOfFactorAnalyzers, select_model
from dqaem._estimator.degeneracy import degenerate_components
from dqaem._estimator.family import Size
from dqaem._estimator.floors import with_floor

GROUP, OPTIONS = (
    np.arange(180) % 2,
    ["n_components", "n_factors", "shared_noise", "shared_loadings"],
)
UNFINISHED = pytest.mark.filterwarnings("ignore:The fit did not converge.*reason 'unfinished'")


def two_long_groups(widths=(1, 1)):
    rng = np.random.default_rng(0)
    noise = rng.normal(size=(180, 4)) * np.array(widths)[GROUP, None]
    return 15.0 * GROUP[:, None] * [1, -1, 1, -1] + 3 * rng.normal(size=(180, 1)) + noise


X = pd.DataFrame(two_long_groups(), columns=list("abcd"))
X.iloc[::9, 1] = np.nan


@pytest.fixture(scope="module")
def selection():
    return select_model(X, range(1, 4), range(3), random_state=0)


def test_it_finds_the_size_that_made_the_data(selection):
    best, table = selection.best, selection.table
    assert [best.get_params()[name] for name in OPTIONS] == [2, 1, True, True]
    assert table.loc[0, OPTIONS].tolist() == [2, 1, True, True]
    assert adjusted_rand_score(GROUP, best.predict(X)) == 1
    assert best.feature_names_in_.tolist() == list("abcd")
    assert table.bic[0] == pytest.approx(best.bic(X))
    reached = ref.scipy_log_likelihood(X.to_numpy(), best.model_)
    assert (table.log_likelihood[0], best.log_likelihood_) == pytest.approx((reached, reached))
    assert table.full_search[0]
    assert table.query("not degenerate").bic.is_monotonic_increasing


def test_the_table_has_every_size_that_can_be_identified(selection):
    grid = set(itertools.product(range(1, 4), range(3), (True, False)))
    too_many = {(1, 2, True), (1, 2, False), (2, 2, False), (3, 2, False)}
    expected = [(*x, False) for x in grid - too_many] + [(2, 1, True, True), (3, 1, True, True)]
    assert sorted(map(tuple, selection.table[OPTIONS].to_numpy())) == sorted(expected)


@pytest.mark.parametrize("size", [(1, 1, False, False), (2, 0, True, False), (2, 1, False, False)])
def test_a_brief_search_gives_what_the_estimator_does_on_an_easy_size(selection, size):
    options = dict(zip(OPTIONS, size, strict=True))
    alone = MixtureOfFactorAnalyzers(**options, n_init=12, random_state=0).fit(X)
    assert selection.table.set_index(OPTIONS).bic[size] == pytest.approx(alone.bic(X), abs=0.1)


def test_it_finds_that_the_noise_differs():
    best = select_model(two_long_groups((1, 3)), 2, 1, random_state=0).best
    assert best.noise_variance_.shape == (2, 4)


def test_a_model_from_the_table_has_converged_or_says_to_fit_it(selection):
    assert not selection.table.full_search.all()
    for row in selection.table.itertuples():
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = selection.estimator(*(getattr(row, name) for name in OPTIONS))
        assert model.converged_ == (model.n_iter_ > 0 and not caught) == row.full_search
        assert all("reason 'unfinished'" in str(x.message) for x in caught)


@pytest.mark.filterwarnings("ignore:The best model has", "ignore:Other clusters")
def test_a_close_runner_up_is_run_to_convergence():
    rows = np.random.default_rng(0).normal(size=(40, 2))  # a parameter costs under 4
    selection = select_model(rows, 1, [0, 1], True, random_state=0)
    assert [selection.estimator(1, k).converged_ for k in (0, 1)] == [True, True]


@UNFINISHED
def test_every_size_is_offered_as_the_fit_that_the_table_describes(selection):
    stored = pickle.loads(pickle.dumps(selection))
    for row in selection.table.itertuples():
        model = stored.estimator(
            row.n_components, row.n_factors, row.shared_noise, row.shared_loadings
        )
        assert model.bic(X) == pytest.approx(row.bic)
        assert model.log_likelihood_ == row.log_likelihood
        assert (model.noise_variance_.ndim == 1) == model.shared_noise == row.shared_noise
        assert model.feature_names_in_.tolist() == list("abcd")
    assert selection.estimator(2, 1) is not selection.best
    assert selection.estimator(2, 0).fit(X).converged_
    with pytest.raises(ValueError, match="The table has no model"):
        selection.estimator(9, 0)


@UNFINISHED
def test_agreement_is_the_mean_index_with_the_other_sound_sizes(selection):
    table = selection.table.set_index(OPTIONS)
    labels = {size: selection.estimator(*size).predict(X) for size in table.index}
    judges = table.query("n_components > 1 and not degenerate").index
    for size, agreement in table.agreement.items():
        indexes = [adjusted_rand_score(labels[size], labels[x]) for x in judges if x != size]
        assert agreement == pytest.approx(np.mean(indexes))


def test_the_plot_draws_the_table(selection):
    ax = selection.plot(Figure().subplots())
    (line,) = (x for x in ax.lines if x.get_label() == "k = 1, shared noise")
    rows = selection.table.query(
        "n_factors == 1 and shared_noise and not shared_loadings"
    ).sort_values("n_components")
    np.testing.assert_allclose(line.get_xydata(), np.c_[1:4, rows.bic - selection.table.bic[0]])


def test_workers_change_nothing_and_the_bar_only_counts(capsys):
    grid = {"n_components": [1, 2, 3], "n_factors": 1, "shared_noise": True, "random_state": 1}
    one, two = (
        select_model(X.dropna(), **grid),
        select_model(X.dropna(), **grid, n_jobs=2, progress=True),
    )
    pd.testing.assert_frame_equal(one.table, two.table, check_exact=True)
    ref.assert_same_model(one.best.model_, two.best.model_, rtol=0, atol=0)
    shown = capsys.readouterr().err
    assert int(re.findall(r"runs: (\d+)", shown)[-1]) > 48
    assert "%" not in shown


@pytest.mark.filterwarnings("ignore:The best model has")
def test_components_that_sit_on_a_flags_values_never_win():
    rng = np.random.default_rng(0)
    flagged = np.c_[rng.normal(size=(120, 2)), rng.integers(2, size=120)]
    found = select_model(flagged, [1, 2], 0, noise_floor=0, random_state=0)
    assert found.best.n_components == 1
    found = select_model(flagged[:, 2:], [1, 2], 0, noise_floor=0, random_state=0)
    assert found.best.n_components == 1


@UNFINISHED
def test_a_degenerate_row_loses_though_its_bic_is_lower_and_warns_when_it_is_taken(monkeypatch):
    def every_mixture(data, model, size):  # on real ties, some start may end on a sound fit
        return np.full(size.m, size.m > 1)

    monkeypatch.setattr("dqaem._estimator.climb.degenerate_components", every_mixture)
    found = select_model(PAIR, [1, 2], 0, True, 0)
    assert found.table.degenerate.tolist() == [False, True]
    assert found.table.bic[1] < found.table.bic[0] - 100
    with pytest.warns(UserWarning, match="The fit is degenerate"):
        found.estimator(2, 0)
    with pytest.raises(ValueError, match="Every model's fit is degenerate"):
        select_model(PAIR, 2, 0, True, 0)


def degenerate(data, model):
    return degenerate_components(data, model, Size(2, 1)).any()


def test_a_small_component_is_degenerate_where_the_noise_is_at_its_floor():
    data, loadings = with_floor(two_long_groups(), 0), np.ones((2, 4, 1))
    for rows, noise, expected in [
        (6, data.floor[0], True),
        (6, 1, False),
        (9, data.floor[0], False),
    ]:
        weights = [rows / 180, 1 - rows / 180]
        model = MFA(weights, [[0] * 4, [1] * 4], loadings, [noise, 1, 1, 1])
        assert degenerate(data, model) == expected


def test_a_flat_direction_of_the_data_itself_is_not_degenerate():
    data = with_floor(two_long_groups()[:, [0, 0, 1]], 0)
    noise, loadings = [*data.floor[:2], 1], np.ones((2, 3, 1))
    assert not degenerate(data, MFA([0.5] * 2, [[0, 0, 0], [15, 15, 0]], loadings, noise))
    assert degenerate(data, MFA([0.5] * 2, [[0, 0, 0], [15, 14, 0]], loadings, noise))


@pytest.mark.filterwarnings("ignore:The best model has")
def test_large_data_is_judged_on_all_its_rows(monkeypatch):
    monkeypatch.setattr("dqaem._estimator.initial.SAMPLE_ROWS", 10)  # the sample then has 100
    rows = two_long_groups()
    table = select_model(rows, [1, 2], [0, 1], True, random_state=0).table.set_index(OPTIONS)
    assert table.index[0] == (2, 1, True, True)
    assert not table.full_search[1, 0, True, False]
    exact = norm(rows.mean(axis=0), rows.std(axis=0)).logpdf(rows).sum()
    assert table.log_likelihood[1, 0, True, False] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_components": []}, "^n_components must have"),
        ({"n_components": range(3)}, "^n_components must be an integer of at least 1"),
        ({"n_factors": 1.5}, "^n_factors"),
        ({"shared_noise": "both"}, "^shared_noise must be True or False; got 'both'"),
        ({"n_factors": [4, 9]}, "^No model in the grid"),
        ({"n_components": 100}, "^No model in the grid"),
        ({"shared_noise": False, "shared_loadings": True}, "needs shared_noise=True"),
        ({"n_jobs": 0}, "^n_jobs"),
        ({"noise_floor": -1}, "^noise_floor"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        select_model(X, **options)


PAIR = np.random.default_rng(0).normal(size=(120, 3)) + 6 * (np.arange(120) % 2)[:, None]


@UNFINISHED
def test_a_model_from_the_table_searches_afresh_at_any_size():
    taken = select_model(PAIR, range(1, 4), 0, True, 0).estimator(3, 0)
    refitted = clone(taken).set_params(n_components=2).fit(PAIR[:60])
    assert len(refitted.start_log_likelihoods_) == 48


@pytest.mark.filterwarnings("ignore:The best model has")
@pytest.mark.filterwarnings("ignore:Other clusters", "ignore:Only one start")
@pytest.mark.parametrize("shared", [True, False])
def test_a_users_grid_is_kept_to(monkeypatch, shared):
    monkeypatch.setattr("dqaem._estimator.search.MOST_ROUNDS", 1)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(200, 7)) @ rng.normal(size=(7, 7)) + 30 * (np.arange(200) % 4)[:, None]
    table = select_model(rows, [2, 3], [1, 2], True, 0, shared_loadings=shared).table
    expected = itertools.product([2, 3], [1, 2], [True], [shared])
    assert sorted(map(tuple, table[OPTIONS].to_numpy())) == list(expected)


@UNFINISHED
@pytest.mark.parametrize(("kinds", "found"), [(False, False), (True, True), ([False, True], True)])
def test_a_size_is_found_whatever_kind_of_noise_was_searched(kinds, found):
    selection = select_model(PAIR, [1, 2, 3], 0, kinds, 0)
    assert [selection.estimator(m, 0).shared_noise for m in (1, 2)] == [found] * 2
    if isinstance(kinds, bool):
        with pytest.raises(ValueError, match="no model.*shared_noise"):
            selection.estimator(2, 0, not kinds)
