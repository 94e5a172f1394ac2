"""The E step and the M step, over a batch of models."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np

from dqaem._data import BLOCK, Data
from dqaem._model import Batch
from dqaem._steps.gaps import gap_moments, pooled
from dqaem._steps.matrices import invert
from dqaem._steps.moments import Moments, direct_moments, like_noise
from dqaem._steps.products import product_moments, sharp_columns
from dqaem._steps.wells import Wells

# Below this mass, the responsibilities are too small to have kept their digits.
NO_ROWS = 1e-150


def e_step(data: Data, wells: Wells) -> Moments:
    """Return the free energy and the moments, each model's by the quickest accurate route."""
    if data.has_gaps:
        return reduce(partial(pooled, wells), (_of_part(x, wells) for x in data.parts()))
    safe, sharp = sharp_columns(data, wells)
    if safe.all():
        return product_moments(data, wells, sharp)
    fast, slow = np.flatnonzero(safe), np.flatnonzero(~safe)
    parts = _in_groups(partial(direct_moments, data), wells.take(slow), BLOCK // len(data.rows))
    if fast.size:
        parts.append(product_moments(data, wells.take(fast), sharp))
    order = np.argsort(np.concatenate([slow, fast]))
    return Moments(*(array.take(order, -1) for array in _joined(parts)))


def m_step(data: Data, wells: Wells, moments: Moments) -> Batch:
    """Minimise U: regress each column on the factors, whose variance includes that of the beads.

    See "the M step" in the book. A component with no share of the data gets weight 0 and
    keeps its place. No noise variance is lowered past the data's floor.
    """
    d = len(data.centre)
    mass, x_mean, spread = moments.mass[:, -d:], moments.x_mean[:, -d:], moments.spread[:, -d:]
    loadings = np.einsum("wdks,wdkls->wdls", moments.cross, invert(spread)[0])
    means = moments.mean - np.einsum("wdks,wdks->wds", loadings, x_mean)

    alive, weights = mass > NO_ROWS, moments.mass[:, 0]
    if not alive.all():
        weights = weights * (weights > NO_ROWS)
        means = np.where(alive, means, wells.means)
        loadings = np.where(alive[:, :, None], loadings, wells.loadings)

    # The noise that the old loadings would leave, less what moving them explains.
    move = loadings - wells.loadings
    explained = np.einsum("wdks,wdks->wds", move, np.einsum("wdks,wdkls->wdls", move, spread))
    rows = like_noise(wells, mass)
    noise = (moments.residual - like_noise(wells, mass * explained)) / rows
    noise = np.maximum(noise, np.minimum(data.floor[:, None], wells.noise))
    if not alive.all():
        noise = np.where(rows > NO_ROWS, noise, wells.noise)

    loadings = np.einsum("wdls,wkls->wdks", loadings, wells.axes)
    return Batch(weights / len(data.rows), means, loadings, noise)


def _of_part(part: Data | np.ndarray, wells: Wells) -> Moments:
    """Return the moments of some complete rows, or of an array of rows with gaps."""
    if isinstance(part, Data):
        return e_step(part, wells)
    return _joined(_in_groups(partial(gap_moments, part), wells, 4 * BLOCK // len(part)))


def _in_groups(route: Callable[[Wells], Moments], wells: Wells, room: int) -> list[Moments]:
    """Take a few models at a time, with about `room` numbers in their means, to stay in cache."""
    m, d, size = wells.means.shape
    group, models = max(1, room // (m * d)), np.arange(size)
    if group >= size:
        return [route(wells)]
    return [route(wells.take(models[first : first + group])) for first in range(0, size, group)]


def _joined(parts: list[Moments]) -> Moments:
    return Moments(*(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True)))
