"""Recognising a component that buys likelihood without describing a cluster."""

import numpy as np

from dqaem._data import Data
from dqaem._model import MFA, Batch, each_noise
from dqaem._running.stopping import is_empty
from dqaem._steps.wells import find_wells, offsets_from_means, squared_distance

FEW_ROWS = 5
SPARE_ROWS = 5  # degrees of freedom for a variance: with fewer, its inverse has infinite variance
FAR = 2.0  # times the distance that chance allows: further out, a few rows stand on their own


def at_floor(data: Data, model: MFA) -> np.ndarray:
    """Return, in shape (m, d), where the noise is at, or about to reach, its floor.

    A column whose floor is ordinary does not count.
    """
    return (each_noise(model) <= 2 * data.floor) & ~data.ordinary


def floored_columns(data: Data, model: MFA) -> np.ndarray:
    """Return the positions of the columns in which any component's noise is at its floor."""
    return np.flatnonzero(at_floor(data, model).any(axis=0))


def flat_directions(data: Data, model: MFA) -> np.ndarray:
    """Count, for each component, the directions in which the noise floor is all its spread."""
    floored = at_floor(data, model)
    if not floored.any():
        return np.zeros(len(floored), int)
    loadings = model.loadings * (floored / np.sqrt(model.noise))[..., None]
    return floored.sum(axis=1) - (np.linalg.svd(loadings, compute_uv=False) > 3).sum(axis=1)


def rows_for_own_noise(k: int) -> int:
    """Return the fewest rows that a component needs: its mean and factors use up k + 1."""
    return k + 1 + SPARE_ROWS


def tiny_components(data: Data, model: MFA) -> tuple[np.ndarray, np.ndarray]:
    """Return which components have too few rows to be trusted, and which of those lie far out.

    A large component offers clumps of n rows by chance. We take their means to lie within the
    squared distance d/n + 2 √(x d/n) + 2x of its own, with x = log N: a bound on χ²'s tail.
    """
    m, d, k = model.loadings.shape
    counts, x = model.weights * data.n_rows, np.log(data.n_rows)
    tiny = counts < min(max(FEW_ROWS, k + 1) + 0.5, data.n_rows / (2 * m))
    if model.noise.ndim == 2 and m > 1:
        tiny = counts < rows_for_own_noise(k) - 0.5
    if tiny.all() or not tiny.any():
        return tiny, np.zeros(m, bool)
    wells = find_wells(Batch.of([model]))
    distances = squared_distance(wells, offsets_from_means(wells, model.means))[:, 0]
    spread = d / np.maximum(counts, 1)
    chance = spread + 2 * np.sqrt(x * spread) + 2 * x
    return tiny, tiny & (distances[~tiny].min(axis=0) > FAR**2 * chance)


def spikes(data: Data, model: MFA) -> np.ndarray:
    """Return, for each component, whether it is empty, flatter than another, or tiny and near.

    Directions in which all components are flat belong to the data, as with a duplicated
    column. A tiny component far from all the others is a small cluster, or holds outliers,
    but only with shared noise: it has too few rows to estimate a noise of its own.
    """
    flat, (tiny, far) = flat_directions(data, model), tiny_components(data, model)
    excused = far & (model.noise.ndim == 1)
    return np.where(tiny, ~excused, flat > flat.min()) | is_empty(data, model.weights)


def is_degenerate(data: Data, model: MFA) -> bool:
    """Return whether the model has a spike, or owes its likelihood to the floor in another way.

    Where the noise is at its floor, each component's own rows set its width, so it needs as
    many as it would with its own noise. And components that each sit on one value of a rounded
    column are equally flat, so that none is a spike, but the mixture as a whole is not flat.
    """
    (m, _, k), columns = model.loadings.shape, floored_columns(data, model)
    small = m > 1 and model.weights.min() * data.n_rows < rows_for_own_noise(k) - 0.5
    if spikes(data, model).any() or (small and columns.size):
        return True
    deviation = np.sqrt(each_noise(model).min(axis=0))[:, None]
    spread = (np.hstack([*model.loadings, (model.means - model.means[0]).T]) / deviation)[columns]
    flat_as_a_whole = len(columns) - (np.linalg.svd(spread, compute_uv=False) > 3).sum()
    return bool(flat_directions(data, model).max() > flat_as_a_whole)
