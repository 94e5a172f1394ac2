"""The one definition of a degenerate fit, whose likelihood is owed to a few or to tied rows."""

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.stopping import is_empty
from dqaem._estimator.family import Size
from dqaem.algorithm import find_wells, split, squared_distance
from dqaem.model import MFA, Batch

FEW_ROWS = 5
FAR = 2.0  # times the distance that chance allows: further out, a few rows stand on their own
WIDE = 3.0  # times the noise's deviation: a direction with more spread is not flat


def degenerate_components(data: Data, model: MFA, size: Size) -> np.ndarray:
    """Return whether each component has too few rows, or is flatter than the mixture as a whole.

    A few rows far from all the others are a real cluster, unless they must set their own noise.
    """
    if data.n_rows <= size.rows_fitted_exactly():  # a fit that looks sound has only got stuck
        return np.ones(size.m, bool)
    counts, floored = model.weights * data.n_rows, at_floor(data, model)
    least = max(FEW_ROWS, size.k * (not size.shared_loadings) + 1)
    tiny = counts < min(least + 0.5, data.n_rows / (2 * size.m))
    if size.m > 1 and (floored.any() or not size.shared_noise):
        tiny = counts < size.rows_for_own_noise() - 0.5
    outlying = np.zeros(size.m, bool)
    if size.shared_noise and 0 < tiny.sum() < size.m:
        outlying = tiny & _far_from(data, model, ~tiny)
    return is_empty(data, model.weights) | ((tiny | _flatter(data, model, floored)) & ~outlying)


def _flatter(data: Data, model: MFA, floored: np.ndarray) -> np.ndarray:
    if not floored.any():
        return np.zeros(len(model.weights), bool)
    whole = np.hstack([*model.loadings, (model.means - model.means[0]).T])
    flat_anyway = _flat_directions(
        whole, np.atleast_2d(model.noise).min(axis=0), floored.max(axis=0)
    )
    return flat_directions(data, model) > flat_anyway


def at_floor(data: Data, model: MFA) -> np.ndarray:
    """Return where the noise has all but reached a floor that is no rounding's, shape (m, d)."""
    return np.broadcast_to((model.noise <= 2 * data.floor) & ~data.ordinary, model.means.shape)


def flat_directions(data: Data, model: MFA) -> np.ndarray:
    """Count the directions in which that floor is all of each component's spread."""
    return _flat_directions(model.loadings, model.noise, at_floor(data, model))


def _flat_directions(vectors: Array, noise: Array, floored: np.ndarray) -> np.ndarray:
    spread = np.linalg.svd(vectors * (floored / np.sqrt(noise))[..., None], compute_uv=False)
    return floored.sum(axis=-1) - (spread > WIDE).sum(axis=-1)


def _far_from(data: Data, model: MFA, large: np.ndarray) -> np.ndarray:
    """Return which components lie further from the `large` ones than chance would put a clump.

    The mean of n rows lies within the squared distance d/n + 2 √(x d/n) + 2x of their
    component's, with x = log N. That is a bound on the tail of χ².
    """
    wells, x = find_wells(Batch.of([model])), np.log(data.n_rows)
    distances = squared_distance(wells, *split(wells, model.means))[large, 0].min(axis=0)
    spread = len(data.centre) / np.maximum(model.weights * data.n_rows, 1)
    return distances > FAR**2 * (spread + 2 * np.sqrt(x * spread) + 2 * x)
