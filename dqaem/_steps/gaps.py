"""The E step for rows with missing cells. See "missing values" in the book.

The columns that a row observes follow the same model, with the other columns left out. So
every row has a well of its own, and every column has moments of its own.
"""

from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._data import row_blocks
from dqaem._steps.matrices import eigh, invert
from dqaem._steps.moments import Moments, like_noise
from dqaem._steps.responsibilities import normalise
from dqaem._steps.ring import ring
from dqaem._steps.wells import LOG_2PI, Wells

TINY = 1e-300  # stands in for the mass of a column that no row observes


class RowWells(NamedTuple):
    """What each component makes of n rows, on the axes of its `Wells`."""

    seen: Array  # (d, n): 1 where a cell is observed, and otherwise 0
    log_z: Array  # (m, S, n)
    x: Array  # (m, S, k, n): x̄
    variance: Array  # (m, S, k, k, n): the covariance of one bead about x̄
    residual: Array  # (m, S, d, n): y − μ − Λ x̄, and 0 in the gaps


def row_wells(wells: Wells, rows: np.ndarray) -> RowWells:
    """Find the wells of rows of shape (n, d), in which NaN marks a gap."""
    m, d, k, size = wells.loadings.shape
    columns, beta = np.array(rows.T, dtype=np.float64, order="C"), wells.setting.beta
    gaps = np.isnan(columns)
    columns[gaps], seen = 0, 1.0 - gaps
    loadings = np.ascontiguousarray(wells.loadings.transpose(0, 3, 2, 1))  # (m, S, k, d)
    noise = np.ascontiguousarray(wells.noise.swapaxes(-1, -2))  # (S, d) or (m, S, d)
    pull = loadings / noise[..., None, :]

    stiffness = _product(pull[:, :, :, None] * loadings[:, :, None], seen)
    np.einsum("wskkn->wskn", stiffness)[...] += 1
    inverse, pivots = invert(stiffness)
    variance, log_q = _rings(wells, stiffness, inverse)

    residual = np.subtract(columns, wells.means.transpose(0, 2, 1)[..., None], order="C")
    residual *= seen
    x = np.einsum("wskln,wsln->wskn", inverse, pull @ residual)
    residual -= loadings.swapaxes(2, 3) @ x
    residual *= seen
    distance = (1 / noise[..., None, :] @ residual**2)[:, :, 0] + np.einsum("wskn,wskn->wsn", x, x)
    with np.errstate(divide="ignore"):  # a weight may be 0
        log_joint = np.log(wells.weights)[..., None] - (LOG_2PI + np.log(noise)) @ seen / 2
    log_volume = (k * ((1 - beta) * LOG_2PI - np.log(beta)) - np.log(pivots).sum(axis=2)) / 2
    log_z = beta * (log_joint - distance / 2) + log_volume + log_q
    return RowWells(seen, log_z, x, variance, residual)


def _rings(wells: Wells, stiffness: Array, inverse: Array) -> tuple[Array, Array | float]:
    """Return a bead's covariance and log q. Only Γ > 0 needs the axes of each row's well."""
    m, size, k, _, n = stiffness.shape
    if wells.setting.gamma == 0:
        return inverse / wells.setting.beta, 0.0
    values, axes = eigh(stiffness.reshape(m * size, k, k, n))
    variance, log_q = ring(values, wells.setting.beta, wells.setting.gamma, wells.beads)
    covariance = np.einsum("wkjn,wljn->wkln", axes * variance[:, None], axes)
    return covariance.reshape(stiffness.shape), log_q.sum(axis=1).reshape(m, size, n)


def gap_moments(rows: np.ndarray, wells: Wells) -> Moments:
    """Return the moments of rows with gaps."""
    blocks = row_blocks(rows, wells.means.size // 4 + 1, least=256)
    return reduce(partial(pooled, wells), (_of_block(wells, block) for block in blocks))


def _of_block(wells: Wells, rows: np.ndarray) -> Moments:
    """Subtract first and square afterwards, as `direct_moments` does."""
    seen, r, x, variance, residual = row_wells(wells, rows)
    energy = -normalise(r, wells.setting) / wells.setting.beta
    observers = np.vstack([np.ones(len(rows)), seen]).T
    mass = _product(r, observers) + TINY
    origin = x @ r[..., None] / mass[:, :, :1, None]
    x -= origin
    weighted = x * r[:, :, None]
    x_mean = _product(weighted, observers) / mass[:, :, None]
    per_row = 1 / mass[:, :, None, None]
    of_centres = _product(weighted[:, :, None] * x[:, :, :, None], observers) * per_row
    of_centres -= x_mean[:, :, None] * x_mean[:, :, :, None]
    of_beads = _product(variance * r[:, :, None, None], observers) * per_row

    offset = (residual @ r[..., None])[..., 0] / mass[..., 1:]
    residual -= offset[..., None]
    residual *= seen
    cross = weighted @ residual.swapaxes(2, 3) / mass[:, :, None, 1:]
    squares = (np.square(residual, out=residual) @ r[..., None])[..., 0]

    # From the moments of the residual to those of y = μ + Λ x + residual, with S last again.
    mass, offset, squares, x_mean, cross, of_centres, of_beads = (
        np.moveaxis(array, (1, -1), (-1, 1))
        for array in (mass, offset, squares, x_mean + origin, cross, of_centres, of_beads)
    )
    loadings = wells.loadings
    mean = wells.means + offset + np.einsum("wdks,wdks->wds", loadings, x_mean[:, 1:])
    cross = cross + np.einsum("wdks,wdkls->wdls", loadings, of_centres[:, 1:])
    jitter = np.einsum("wdks,wdkls->wdls", loadings, of_beads[:, 1:])
    squares = like_noise(wells, squares + mass[:, 1:] * (loadings * jitter).sum(axis=2))
    return Moments(energy, mass, mean, x_mean, of_centres + of_beads, cross, squares)


def pooled(wells: Wells, a: Moments, b: Moments) -> Moments:
    """Join two sets of rows: the scatter within each, plus the scatter between their means."""
    d, mass = wells.means.shape[1], a.mass + b.mass
    p, q = (a.mass / mass)[:, :, None], (b.mass / mass)[:, :, None]
    dx, dy = b.x_mean - a.x_mean, b.mean - a.mean
    between = p * q * dx
    spread = p[:, :, None] * a.spread + q[:, :, None] * b.spread
    spread += between[:, :, None] * dx[:, :, :, None]
    x_mean, p, q = p * a.x_mean + q * b.x_mean, p[:, -d:], q[:, -d:]
    apart = dy - np.einsum("wdks,wdks->wds", wells.loadings, dx[:, -d:])
    return Moments(
        a.free_energy + b.free_energy,
        mass,
        p[:, :, 0] * a.mean + q[:, :, 0] * b.mean,
        x_mean,
        spread,
        p * a.cross + q * b.cross + between[:, -d:] * dy[:, :, None],
        a.residual + b.residual + like_noise(wells, a.mass[:, -d:] * q[:, :, 0] * apart**2),
    )


def _product(arrays: Array, matrix: Array) -> Array:
    """Return `arrays @ matrix` from one large product, and not from many small ones."""
    return (arrays.reshape(-1, len(matrix)) @ matrix).reshape(*arrays.shape[:-1], matrix.shape[1])
