"""The book's advice: random starts, short runs, PX-EM and the responsibilities."""

import numpy as np
import pytest
import references as ref
from scipy.special import softmax
from sklearn.datasets import load_digits
from sklearn.metrics import adjusted_rand_score

from dqaem import fit, fit_many, random_starts, responsibilities


def advised(Y, m, k, **options):
    short = fit_many(Y, random_starts(Y, m, k, n_starts=5, random_state=0), max_iter=20)
    likeliest = max(short, key=lambda run: run.log_likelihood)
    return fit(Y, likeliest.model, update="px-em", **options)


def with_gaps(Y, share):
    return np.where(np.random.default_rng(0).random(Y.shape) < share, np.nan, Y)


def test_a_start_has_rows_for_means_and_the_columns_variances_for_noise():
    Y = ref.random_problem(0)[0] * [1e-6, 1, 1e6, 1] + [0, 1e6, 0, 0]
    starts = random_starts(Y, 3, 2, 200, random_state=0)
    for start in starts:
        assert len({np.flatnonzero((mean == Y).all(axis=1)).item() for mean in start.means}) == 3
        np.testing.assert_allclose(start.noise, Y.var(axis=0))
        np.testing.assert_allclose(start.weights, 1 / 3)
    loadings = np.array([x.loadings for x in starts]) / Y.std(axis=0)[:, None]
    for column in loadings.swapaxes(0, 2):
        assert [column.min(), column.max()] == pytest.approx([-1, 1], abs=0.02)


def test_a_seed_fixes_the_starts_and_a_longer_list_begins_with_the_shorter():
    Y, _ = ref.random_problem(0, n=20_000)
    first = random_starts(Y, 3, 1, 2, 7)[1]
    ref.assert_same_model(first, random_starts(Y, 3, 1, 9, np.random.default_rng(7))[1])
    assert not np.allclose(first.means, random_starts(Y, 3, 1, 2, 8)[1].means)


def test_no_two_means_coincide_and_none_is_an_empty_row():
    Y = np.r_[np.zeros((90, 2)), [[1, 5], [np.nan, 7]], np.full((50, 2), np.nan)]
    for start in random_starts(Y, 3, 0, 10, random_state=0):
        assert sorted(start.means.tolist()) == [[0, 0], [0, 7], [1, 5]]
        np.testing.assert_allclose(start.noise, np.nanvar(Y, axis=0))
    with pytest.raises(ValueError, match="n_components = 4 is more than Y's 3 different rows"):
        random_starts(Y, 4)


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_advice_finds_clusters_in_any_units_beside_a_constant_column(missing):
    rng, groups = np.random.default_rng(1), np.arange(200) % 2
    Y = rng.normal(size=(200, 1)) + rng.normal(size=(200, 5)) + np.outer(groups, [6, -6, 6, -6, 0])
    Y = with_gaps(np.c_[Y * [1e-4, 1, 1e5, 3, 50] + 1e4, np.full(200, 0.1)], missing)
    labels = responsibilities(Y, advised(Y, 2, 1).model).argmax(axis=1)
    assert adjusted_rand_score(groups, labels) > 0.95


@pytest.mark.parametrize("missing", [0, 0.1])
def test_the_advice_climbs_on_pixels_that_are_nearly_always_blank(missing):
    run = advised(with_gaps(load_digits().data[:600], missing), 3, 2, max_iter=100)
    assert np.diff(run.free_energy).max() < 1e-3


@pytest.mark.parametrize("missing", [0, 0.6])
@pytest.mark.parametrize("shared", [True, False])
def test_responsibilities_are_scipys(shared, missing):
    Y, model = ref.random_problem(0, n=3000, shared=shared, missing=missing)
    expected = softmax(ref.scipy_log_joint(Y, model), axis=1)
    np.testing.assert_allclose(responsibilities(Y, model), expected, atol=1e-12)
    np.testing.assert_allclose(responsibilities([[np.nan] * 4], model), [model.weights])


@pytest.mark.parametrize(
    ("name", "value"),
    [("n_components", 0), ("n_factors", 5), ("n_factors", 1.0), ("n_starts", 0)]
    + [("n_starts", 10**14), ("random_state", -1), ("random_state", "a")],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}"):
        random_starts(ref.random_problem(0)[0], **{"n_components": 2, name: value})
