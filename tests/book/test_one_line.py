"""The book's laws for how fast EM moves, and for what variance inflation does to the stiffness."""

import numpy as np
import pytest
import references as ref

from dqaem import MFA, step, variance_inflation
from dqaem.algorithm import ring


def test_the_rings_variance_has_the_books_expansion():
    a = np.array([1, 5, 80.0])
    np.testing.assert_allclose(ring(a, 0.01, None)[0], 1 / a + 0.01 / 12 - 1e-4 * a / 720, 1e-4)


def one_column(a, offset=0.0, spread=1.0):
    """Rows, and a model of them that has the variance 1 and this stiffness."""
    rows = np.array([[-1.0], [1.0]]) * np.sqrt(spread) + offset
    return rows, MFA([1], [[0]], [[[np.sqrt(1 - 1 / a)]]], [1 / a])


@pytest.mark.parametrize("a", [2, 30, 500])
def test_em_takes_a_mean_and_a_loading_one_over_a_of_the_way(a):
    assert ref.textbook_em_step(*one_column(a, offset=0.3)).means.item() == pytest.approx(0.3 / a)
    rows, model = one_column(a, spread=1.001)
    growth = ref.textbook_em_step(rows, model).loadings / model.loadings - 1
    assert growth.item() == pytest.approx(0.001 / a, rel=0.01)


@pytest.mark.parametrize("a", [30, 500])
def test_in_a_stiff_component_the_line_adds_a_twelfth_of_gamma_to_one_over_a(a):
    rows, model = one_column(a)
    for _ in range(10):
        model = step(rows, model, gamma=0.1, rule=variance_inflation)
    softness = model.noise / (model.loadings.item() ** 2 + model.noise)
    assert softness.item() - 1 / a == pytest.approx(10 * 0.1 / 12, rel=0.05)


@pytest.mark.parametrize("seed", range(3))
def test_in_any_direction_a_mean_moves_by_the_noises_share_of_the_variance(seed):
    rng = np.random.default_rng(seed)
    loadings, noise, offset = rng.normal(size=(4, 2)), rng.uniform(0.1, 1, 4), rng.normal(size=4)
    covariance = loadings @ loadings.T + np.diag(noise)
    # These rows have just the model's covariance, so that the loadings stay as they are.
    rows = offset + 2 * np.r_[np.eye(4), -np.eye(4)] @ np.linalg.cholesky(covariance).T
    after = ref.textbook_em_step(rows, MFA([1], np.zeros((1, 4)), [loadings], noise))
    np.testing.assert_allclose(after.loadings[0], loadings)
    np.testing.assert_allclose(after.means[0], noise * np.linalg.solve(covariance, offset))
