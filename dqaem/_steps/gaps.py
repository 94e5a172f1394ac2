"""The moments of rows with gaps, by the same two kinds of route as complete rows have."""

from functools import partial, reduce

import numpy as np

from dqaem._checks import Array
from dqaem._data import Data, row_blocks
from dqaem._steps.matrices import product, triangle
from dqaem._steps.moments import Moments, like_noise, pooled
from dqaem._steps.responsibilities import normalise
from dqaem._steps.row_wells import columns_last, explain, find_row_wells, masked
from dqaem._steps.wells import Wells

TINY = 1e-300  # stands in for the mass of a column that no row observes


def gap_products(data: Data, wells: Wells) -> Moments:
    """Expand (y − μ)² into matrix products: quick, but it cancels where the noise is tiny."""
    means, loadings, precision = columns_last(wells)
    m, size, k, d = loadings.shape
    means = means - data.centre
    slopes = np.concatenate([loadings, means], axis=2) * precision
    i, j, whole = triangle(k + 1)  # of z = (x, 1), whose pairs begin with those of x
    log_z, zz = np.zeros(size), np.zeros((m, size, len(i), 1 + d))
    zy, yy = np.zeros((m, size, k + 1, d)), np.zeros((m, size, d))
    for rows in row_blocks(data.rows, m * size * (k + 1) ** 2, least=256):
        y, seen = masked(rows - data.centre)
        inverse, variance, r = find_row_wells(wells, seen)
        squares, along = y**2, product(slopes, y)
        pull = along - product(slopes * means, seen)
        z = np.ones_like(pull)
        np.einsum("wskln,wsln->wskn", inverse, pull[:, :, :k], out=z[:, :, :k])
        distance = product(precision[:, :, 0], squares) - along[:, :, k]
        r -= wells.setting.beta / 2 * (distance - np.einsum("wskn,wskn->wsn", z, pull))
        log_z += normalise(r, wells.setting)
        pairs = z[:, :, i] * z[:, :, j]
        pairs[:, :, : -k - 1] += variance[:, :, i[: -k - 1], j[: -k - 1]]
        pairs *= r[:, :, None]
        zz += product(pairs, _observers(seen))
        zy += product(pairs[:, :, -k - 1 :], y.T)
        yy += product(r, squares.T)

    zz, zy, yy = map(_models_last, (zz.take(whole, axis=2), zy, yy))
    mass = zz[:, :, k, k] + TINY
    zz, zy = zz / mass[:, :, None, None], zy / mass[:, 1:, None]
    x_mean, mean = zz[:, :, k, :k], zy[:, :, k]
    spread = zz[:, :, :k, :k] - x_mean[:, :, None] * x_mean[:, :, :, None]
    cross = zy[:, :, :k] - mean[:, :, None] * x_mean[:, 1:]
    overlap = 2 * cross - np.einsum("wdks,wdkls->wdls", wells.loadings, spread[:, 1:])
    explained = mean**2 + (wells.loadings * overlap).sum(axis=2)
    residual, energy = like_noise(wells, yy - mass[:, 1:] * explained), -log_z / wells.setting.beta
    return Moments(energy, mass, mean + data.centre[:, None], x_mean, spread, cross, residual)


def gap_moments(data: Data, wells: Wells) -> Moments:
    """Subtract first and square afterwards: slower, and accurate wherever the data lie."""
    blocks = row_blocks(data.rows, wells.means.size, least=256)
    return reduce(partial(pooled, wells), (_of_block(wells, block) for block in blocks))


def _of_block(wells: Wells, rows: np.ndarray) -> Moments:
    columns, seen = masked(rows)
    r, x, variance, residual = explain(wells, columns, seen)
    energy = -normalise(r, wells.setting) / wells.setting.beta
    observers = _observers(seen)
    mass = product(r, observers) + TINY
    origin = x @ r[..., None] / mass[:, :, :1, None]
    x -= origin
    weighted = x * r[:, :, None]
    x_mean = product(weighted, observers) / mass[:, :, None]
    i, j, whole = triangle(x.shape[2])
    of_centres, of_beads = (
        (product(pairs, observers) / mass[:, :, None]).take(whole, axis=2)
        for pairs in (weighted[:, :, i] * x[:, :, j], variance[:, :, i, j] * r[:, :, None])
    )
    of_centres -= x_mean[:, :, None] * x_mean[:, :, :, None]

    offset = (residual @ r[..., None])[..., 0] / mass[..., 1:]
    residual -= offset[..., None]
    residual *= seen
    cross = weighted @ residual.swapaxes(2, 3) / mass[:, :, None, 1:]
    squares = (np.square(residual, out=residual) @ r[..., None])[..., 0]

    # From the moments of the residual to those of y = μ + Λ x + residual.
    mass, offset, squares, x_mean, cross, of_centres, of_beads = map(
        _models_last, (mass, offset, squares, x_mean + origin, cross, of_centres, of_beads)
    )
    loadings = wells.loadings
    mean = wells.means + offset + np.einsum("wdks,wdks->wds", loadings, x_mean[:, 1:])
    cross = cross + np.einsum("wdks,wdkls->wdls", loadings, of_centres[:, 1:])
    jitter = np.einsum("wdks,wdkls->wdls", loadings, of_beads[:, 1:])
    squares = like_noise(wells, squares + mass[:, 1:] * (loadings * jitter).sum(axis=2))
    return Moments(energy, mass, mean, x_mean, of_centres + of_beads, cross, squares)


def _observers(seen: Array) -> Array:
    """Return, in shape (n, 1 + d), a column of ones and then which rows observe each column."""
    return np.vstack([np.ones(seen.shape[1]), seen]).T


def _models_last(array: Array) -> Array:
    """Turn (m, S, …, d) into (m, d, …, S)."""
    return np.ascontiguousarray(array.swapaxes(1, -1))
