"""summary and plot."""

import io
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
import references as ref
from matplotlib import rc_context
from matplotlib.figure import Figure
from scipy.linalg import eigh
from sklearn.datasets import load_iris

from dqaem import MFA, MixtureOfFactorAnalyzers, select_model


def holding(model):
    """Return an estimator with these parameters, and no fit."""
    estimator = MixtureOfFactorAnalyzers()
    estimator.model_ = model
    return estimator


def drawn(estimator, X):
    ax = estimator.plot(X, Figure().subplots())
    return {line.get_label(): line.get_xydata() for line in ax.lines}, ax


@pytest.mark.parametrize(
    ("k", "shared", "missing"), [(0, True, 0), (2, True, 0.2), (1, False, 0.2)]
)
def test_the_summary_is_what_hiding_each_column_and_sampling_give(k, shared, missing):
    Y, model = ref.random_problem(0, k=k, n=200, shared=shared, missing=missing)
    estimator, labels = holding(model), ref.scipy_log_joint(Y, model).argmax(axis=1)
    summary = estimator.summary(Y)
    hidden = (np.where(np.arange(4) == j, np.nan, Y) for j in range(4))
    moved = [(ref.scipy_log_joint(x, model).argmax(axis=1) != labels).mean() for x in hidden]
    assert max(moved) > 0.01
    np.testing.assert_allclose(summary.loc["decides", "all"], moved)
    assert summary.loc["size"][0].tolist() == np.bincount(labels, minlength=3).tolist()
    rows, sources = estimator.sample(100_000, random_state=0)
    groups = pd.DataFrame(rows).groupby(sources)
    np.testing.assert_allclose(summary.loc["mean"], groups.mean(), atol=0.06)
    np.testing.assert_allclose(summary.loc["spread"], groups.std(), rtol=0.03)
    between = groups.transform("mean").var() / rows.var(axis=0)
    np.testing.assert_allclose(summary.loc["between", "all"], between, atol=0.02)


@pytest.mark.parametrize(
    "frame",
    [
        lambda x: pl.DataFrame(x, schema=list("abcd")),
        lambda x: pd.DataFrame(x, columns=[4, 3, 2, 1]),
    ],
)
def test_both_use_the_users_own_labels(frame):
    X = frame(load_iris().data)
    model = MixtureOfFactorAnalyzers(2, 0, n_init=2, random_state=0).fit(X)
    assert list(model.summary(X)) == list(X.columns)
    assert drawn(model, X)[1].get_xlabel().endswith(f"most like {X.columns[2]}")


def test_the_plane_is_fishers_and_the_unsure_rows_are_hollow():
    Y, model = ref.random_problem(1, m=4, d=6, n=300, shared=False, missing=0.1)
    estimator, centre = holding(model), model.weights @ model.means
    within = np.tensordot(model.weights, ref.covariances(model), 1)
    between = np.cov(model.means.T, aweights=model.weights, bias=True)
    expected = np.abs((estimator.impute(Y) - centre) @ eigh(between, within)[1][:, :-3:-1])
    (lines, ax), r = drawn(estimator, Y), estimator.predict_proba(Y)
    for w in range(4):
        own = r.argmax(axis=1) == w
        points = lines[f"cluster {w}: {own.sum()} rows"]
        np.testing.assert_allclose(np.abs(points), expected[own], atol=1e-5)
        hollow = np.abs(ax.collections[w].get_offsets())
        np.testing.assert_allclose(hollow, expected[own & (r[:, w] < 0.9)], atol=1e-5)


@pytest.mark.parametrize(
    ("m", "d", "k"), [(1, 1, 0), (2, 1, 1), (1, 3, 0), (1, 5, 1), (2, 3000, 2)]
)
def test_any_shape_is_drawn_in_two_dimensions_with_its_ellipses(m, d, k):
    rng = np.random.default_rng(2)
    model = MFA(np.full(m, 1 / m), rng.normal(size=(m, d)), rng.normal(size=(m, d, k)), np.ones(d))
    lines = list(drawn(holding(model), holding(model).sample(400, random_state=0)[0])[0].values())
    for points, ellipse in zip(lines[:-1:2], lines[1::2], strict=True):
        assert points.std(axis=0).min() > 0.2
        np.testing.assert_allclose(np.ptp(ellipse, axis=0), 4 * points.std(axis=0), rtol=0.4)


def test_a_large_table_is_thinned_but_its_rare_cluster_is_not():
    X = np.random.default_rng(0).normal(size=(50_000, 2)) + 20 * (np.arange(50_000) < 7)[:, None]
    model = MFA([0.9, 0.1, 0], [[0, 0], [20, 20], [9, -9]], np.zeros((3, 2, 0)), [1, 1])
    lines, _ = drawn(holding(model), X)
    counts = {name: len(x) for name, x in lines.items() if name.startswith("cluster")}
    assert counts == {
        "cluster 0: 49,993 rows": 1500,
        "cluster 1: 7 rows": 7,
        "cluster 2: 0 rows": 0,
    }
    assert holding(model).summary(X).loc["size"][0].tolist() == [49_993, 7, 0]


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("seed", range(12))
def test_an_axis_rises_with_the_column_that_it_names(seed):
    Y, model = ref.random_problem(seed, k=seed % 3, n=120, missing=0.1 * (seed % 2))
    X, estimator = pd.DataFrame(Y, columns=list("abcd")), holding(model)
    X = X.iloc[np.argsort(estimator.predict(Y), kind="stable")].dropna(how="all")
    lines, ax = drawn(estimator, X)
    points = np.vstack([x for name, x in lines.items() if name.startswith("cluster")])
    for axis, label in zip(points.T, (ax.get_xlabel(), ax.get_ylabel()), strict=True):
        r = X.corrwith(pd.Series(axis, X.index))
        assert r[label[-1]] > 0.9 * r.abs().max()


@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.parametrize("name", ["a_$_1_vs_$_2_", "$x$", r"\$5 \frac", "_hidden"])
def test_a_name_is_drawn_as_it_was_typed(name):
    Y, model = ref.random_problem(0, d=1, k=0)
    ax = drawn(holding(model), pd.DataFrame(Y, columns=[name]))[1]
    with rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture := io.StringIO(), format="svg")
    assert f"most like {name}</text>" in picture.getvalue()


@pytest.mark.parametrize("layout", [None, "constrained", "tight"])
def test_a_legend_covers_no_axes_and_stays_in_its_figure(layout):
    means = 8.0 * np.c_[np.arange(20) % 5, np.arange(20) // 5]
    estimator = holding(MFA(np.full(20, 0.05), means, np.zeros((20, 2, 0)), [1, 1]))
    figure = Figure(figsize=(14, 5), layout=layout)
    axes = [estimator.plot(estimator.sample(400, 0)[0], ax) for ax in figure.subplots(1, 2)]
    figure.draw_without_rendering()
    for box in (ax.get_legend().get_window_extent() for ax in axes):
        assert not any(box.overlaps(ax.get_window_extent()) for ax in axes)
        assert all(figure.bbox.contains(*corner) for corner in box.corners())


@pytest.mark.parametrize("ax", [np.arange(9), [], Figure(), Figure().subplots(2), "left", 0])
def test_a_wrong_ax_is_named(ax):
    X = np.random.default_rng(0).normal(size=(9, 2))
    selection = select_model(X, 1, random_state=0)
    for plot in selection.plot, partial(selection.best.plot, X):
        with pytest.raises(ValueError, match="^ax must be"):
            plot(ax)


@pytest.mark.filterwarnings("ignore:Hiding column")
@pytest.mark.parametrize("shared", [True, False])
def test_a_discrete_column_is_summarised_by_the_rows_of_each_cluster(shared):
    rng, group = np.random.default_rng(0), np.arange(300) % 3
    X = pd.DataFrame(rng.normal(size=(300, 2)) + 5 * group[:, None], columns=["a", "b"])
    X = X.assign(flag=group == 0, rating=rng.integers(1, 4, 300) + group, constant=0.1)
    X["spend"] = np.where(group == 1, 0, rng.integers(1, 200, 300))
    X.loc[::7, "rating"] = np.nan
    model = MixtureOfFactorAnalyzers(3, 0, shared_noise=shared, start=group).fit(X)
    summary, columns = model.summary(X), ["flag", "rating", "spend"]
    groups = X[columns].astype(float).groupby(model.predict(X))
    np.testing.assert_allclose(summary.loc["mean"][columns], groups.mean())
    np.testing.assert_allclose(summary.loc["spread"][columns], groups.std(ddof=0))
    within = (X[columns] - groups.transform("mean")).var() / X[columns].var()
    np.testing.assert_allclose(summary.loc["between", "all"][columns], 1 - within.astype(float))
    assert summary.constant["spread"].max() == summary.constant["between", "all"] == 0
    np.testing.assert_array_equal(summary.loc["mean"][["a", "b"]], model.means_[:, :2])


def test_wholly_missing_rows_are_in_no_cluster():
    Y, model = ref.random_problem(0, n=100)
    estimator, padded = holding(model), np.vstack([np.full((40, 4), np.nan), Y])
    pd.testing.assert_frame_equal(estimator.summary(padded), estimator.summary(Y))
    np.testing.assert_equal(drawn(estimator, padded)[0], drawn(estimator, Y)[0])
    assert estimator.summary(padded[:40]).loc[["size", "decides"]].eq(0).all(axis=None)
    with pytest.raises(ValueError, match="wholly missing"):
        drawn(estimator, padded[:40])
