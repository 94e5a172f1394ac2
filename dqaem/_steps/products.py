"""The same moments as `direct_moments`, from two matrix products for each block of rows.

Expanding (y − μ)² turns the sums over the data into products that BLAS does at full speed.
The expansion cancels, so `sharp_columns` says for which models and columns it may be used.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._data import BLOCK, Data, row_blocks
from dqaem._schedule import Setting
from dqaem._steps.matrices import triangle
from dqaem._steps.moments import Moments, like_noise, of_complete_rows
from dqaem._steps.responsibilities import normalise, normalise_odds
from dqaem._steps.sharp import projections
from dqaem._steps.wells import Wells

LARGEST_TERM = 1e7  # rounding then costs about 1e-9 in a row's log Z
MOST_SHARP = 32  # columns of one model; with more, the direct route is as quick
FEW_FEATURES = 6  # up to here, it pays to tabulate every product y_i y_j


class Sums(NamedTuple):
    """What a pass over the rows finds, about the data's centre."""

    log_z: Array  # (S,)
    mass: Array  # (m, S)
    mean: Array  # (m, d, S)
    cross: Array  # (m, d, ·, S): the covariances of y with whatever the route tracks
    variance: Array  # in the noise's shape: the mass times the variance of y


def sharp_columns(data: Data, wells: Wells) -> tuple[np.ndarray, np.ndarray]:
    """Return whether each model may use this route, and the columns that it must not expand."""
    squares = (wells.means - data.centre[:, None]) ** 2 + data.mean_square[:, None]
    terms, peaks = squares / wells.noise, np.abs(wells.log_peak)
    safe = (terms.sum(axis=1) + peaks).max(axis=0) <= LARGEST_TERM
    if safe.all() or data.has_gaps:
        return safe, np.empty(0, int)
    largest = terms.max(axis=0)
    sharp = largest > LARGEST_TERM / (len(largest) + 1)
    # A projection cancels only as far as the square root of the term.
    mended = ~safe & (largest.max(axis=0) <= LARGEST_TERM**2) & (peaks.max(axis=0) <= LARGEST_TERM)
    mended &= sharp.sum(axis=0) <= MOST_SHARP
    return safe | mended, np.flatnonzero(sharp[:, mended].any(axis=1))


def product_moments(data: Data, wells: Wells, sharp: np.ndarray) -> Moments:
    """Compute the moments in coordinates centred on the data."""
    means = wells.means - data.centre[:, None]
    if sharp.size:
        sums, of_sharp = _with_surprises(data, wells, means, sharp)
    else:
        expand = _by_monomials if len(data.centre) <= FEW_FEATURES else _by_projection
        sums = expand(data, wells, means)
    log_z, mass, mean, cross, variance = sums
    # var(y − Λ x̄) = var(y) − 2 Λ cov(x̄, y) + Λ var(x̄) Λᵀ, on the diagonal.
    spread = np.einsum("wdks,wdls->wkls", wells.gain, cross)
    overlap = 2 * cross - np.einsum("wdks,wkls->wdls", wells.loadings, spread)
    explained = np.einsum("wdks,wdks->wds", wells.loadings, overlap)
    residual = variance - like_noise(wells, mass[:, None] * explained)
    if sharp.size:
        residual[..., sharp, :] = of_sharp
    return of_complete_rows(wells, log_z, mass, mean + data.centre[:, None], cross, residual)


def _by_monomials(data: Data, wells: Wells, means: Array) -> Sums:
    """For few features: log Z_w is linear in 1, y_i and y_i y_j, and so are the moments."""
    precision = np.einsum("wiks,wjks->wijs", -wells.gain * wells.stiffness[:, None], wells.gain)
    np.einsum("wiis->wis", precision)[...] += 1 / wells.noise

    def centred(rows: np.ndarray) -> Array:
        return np.subtract(rows.T, data.centre[:, None], order="C")

    log_z, mass, mean, covariance = _quadratic(data, wells, means, precision, centred)
    variance = like_noise(wells, mass[:, None] * np.einsum("wiis->wis", covariance))
    return Sums(log_z, mass, mean, np.einsum("wijs,wjks->wiks", covariance, wells.gain), variance)


def _quadratic(
    data: Data,
    wells: Wells,
    means: Array,
    precision: Array,
    coordinates: Callable[[np.ndarray], Array],
) -> tuple[Array, Array, Array, Array]:
    """Return Σ log Z, the masses, and the means and covariances of any `coordinates` (d, n)."""
    m, d, size = means.shape
    i, j, _ = triangle(d)
    half_beta = wells.setting.beta / 2
    slope = np.einsum("wijs,wjs->wis", precision, means)
    terms = np.empty((1, m, 1 + d + len(i), size))
    terms[0, :, 0] = wells.log_peak - half_beta * np.einsum("wis,wis->ws", slope, means)
    terms[0, :, 1 : d + 1] = 2 * half_beta * slope
    terms[0, :, d + 1 :] = -half_beta * (2 - (i == j))[:, None] * precision[:, i, j]

    def basis(rows: np.ndarray) -> Array:
        y = coordinates(rows)
        return np.concatenate([np.ones((1, len(rows))), y, y[i] * y[j]]).T

    log_z, (sums,), _ = _sweep(data, basis, terms, wells.setting)
    averages = sums / sums[:, :1]
    mean, covariance = averages[:, 1 : d + 1], np.empty_like(precision)
    covariance[:, i, j] = covariance[:, j, i] = averages[:, d + 1 :]
    covariance -= mean[:, None] * mean[:, :, None]
    return log_z, sums[:, 0], mean, covariance


def _by_projection(data: Data, wells: Wells, means: Array) -> Sums:
    """For many features: project each row on m (k + 1) directions, and form no d × d matrix.

    The squared distance is (y − μ)ᵀ Φ⁻¹ (y − μ) − Σ a x̄². With shared noise, its part yᵀ Φ⁻¹ y
    is the same for all components, so only its sum over the rows is needed.
    """
    root = np.sqrt(wells.stiffness)[:, None]
    sums = _project(data, wells, means, 1 / wells.noise, wells.gain * root)
    return sums._replace(cross=sums.cross / root)


def _with_surprises(
    data: Data, wells: Wells, means: Array, sharp: np.ndarray
) -> tuple[Sums, Array]:
    """Do as `_by_projection` does, and also return the sharp columns' residuals."""
    k, precision = wells.loadings.shape[2], 1 / wells.noise
    precision[..., sharp, :] = 0
    directions, to_centre, to_residual = projections(wells, sharp)
    project = _project_whitened if len(data.centre) <= FEW_FEATURES else _project
    sums = project(data, wells, means, precision, directions)
    spread = np.einsum("wdis,wdjs->wijs", directions[:, :, k:], sums.cross[:, :, k:])
    mixed = np.einsum("wjis,wils->wjls", to_residual, spread)
    residual = like_noise(wells, sums.mass[:, None] * (mixed * to_residual).sum(axis=2))
    return sums._replace(cross=np.einsum("wdls,wkls->wdks", sums.cross, to_centre)), residual


def _project(data: Data, wells: Wells, means: Array, precision: Array, directions: Array) -> Sums:
    """The covariances returned are those of y with its projections."""
    m, d, j, size = directions.shape
    half_beta = wells.setting.beta / 2
    slope, stretch = means * precision, np.sqrt(half_beta)
    terms = np.empty((1 + j, m, 1 + d, size))
    terms[0, :, 0] = wells.log_peak - half_beta * np.einsum("wds,wds->ws", slope, means)
    terms[0, :, 1:] = 2 * half_beta * slope
    terms[1:, :, 1:] = stretch * directions.transpose(2, 0, 1, 3)
    terms[1:, :, 0] = -np.einsum("kwds,wds->kws", terms[1:, :, 1:], means)

    def basis(rows: np.ndarray) -> Array:
        table = np.empty((len(rows), 1 + d))
        table[:, 0] = 1.0
        np.subtract(rows, data.centre, out=table[:, 1:])
        return table

    k, shared = wells.loadings.shape[2], precision.ndim == 2
    curvature = None if shared else half_beta * precision
    log_z, sums, squares = _sweep(data, basis, terms, wells.setting, k, curvature)
    if shared:
        squares = len(data.rows) * data.mean_square[:, None]
        log_z -= half_beta * (squares[:, 0] @ precision)
    averages = sums / sums[0, :, :1]
    mean = averages[0, :, 1:]
    cross = (averages[1:, :, 1:] - averages[1:, :, :1] * mean).transpose(1, 2, 0, 3)
    variance = squares - like_noise(wells, sums[0, :, 1:] * mean)
    return Sums(log_z, sums[0, :, 0], mean, cross / stretch, variance)


def _project_whitened(
    data: Data, wells: Wells, means: Array, precision: Array, directions: Array
) -> Sums:
    """Do as `_project` does, by monomials, in coordinates in which the data has no thin side."""
    origin, axes, inverse = data.whitening
    signs = np.where(np.arange(directions.shape[2]) < wells.loadings.shape[2], -1.0, 1.0)
    turned = np.einsum("di,wdls->wils", axes, directions)
    form = np.einsum("wils,wjls->wijs", turned * signs[:, None], turned)
    form += np.einsum("dij,...ds->...ijs", axes[:, :, None] * axes[:, None], precision)
    centres = inverse @ (means - origin[:, None])
    if not (np.einsum("wiis->ws", form) * (1 + (centres**2).sum(axis=1))).max() <= LARGEST_TERM:
        return _project(data, wells, means, precision, directions)  # only a component is thin

    def whitened(rows: np.ndarray) -> Array:
        return inverse @ (np.subtract(rows.T, data.centre[:, None], order="C") - origin[:, None])

    log_z, mass, mean, covariance = _quadratic(data, wells, centres, form, whitened)
    cross = np.einsum("di,wils->wdls", axes, np.einsum("wijs,wjls->wils", covariance, turned))
    variance = like_noise(wells, np.einsum("ws,di,dj,wijs->wds", mass, axes, axes, covariance))
    return Sums(log_z, mass, axes @ mean + origin[:, None], cross, variance)


def _sweep(
    data: Data,
    basis: Callable[[np.ndarray], Array],
    terms: Array,
    setting: Setting,
    k: int = 0,
    curvature: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Pass once over the rows, a few models at a time, so that the work stays in the cache.

    `terms`, of shape (1 + J, m, B, S), turns a row's B basis values into u_0, …, u_J, with
    log Z_w = u_0 + u_1² + … + u_k², less the squares of any others. Returns Σ log Z, and in
    the shape of `terms` the sums of r (1, u_1, …, u_J) times the basis.

    A `curvature` (m, d, S) says that the basis is (1, y), and takes curvature · y² from log Z_w.
    The third result then holds the sums of r y², in its shape.
    """
    slabs, m, width, size = terms.shape
    blocks = list(row_blocks(data.rows, max(width, slabs * m), least=512))
    group = max(1, BLOCK // (slabs * m * len(blocks[0])))
    parts = [slice(first, first + group) for first in range(0, size, group)]
    relative = terms.swapaxes(2, 3).copy()
    relative[0] -= terms[0, 0].T  # u_0 is now measured from the first component's
    matrices = [relative[:, :, part].reshape(-1, width) for part in parts]
    log_z, sums = np.zeros(size), np.zeros((slabs, m, size, width))
    bends = None if curvature is None else curvature.swapaxes(1, 2).copy()
    squares = np.zeros((m, size, 0 if bends is None else width - 1))
    for table in map(basis, blocks):
        y2 = table[:, 1 : 1 + squares.shape[2]] ** 2
        for part, matrix in zip(parts, matrices, strict=True):
            product = matrix @ table.T
            u = product.reshape(slabs, m, -1, len(table))
            if bends is not None:
                u[0] -= (bends[:, part].reshape(-1, width - 1) @ y2.T).reshape(u[0].shape)
            if slabs == 1 and bends is None:
                log_z[part] += normalise_odds(u[0], setting)
            else:
                u[0] += np.einsum("jwsn,jwsn->wsn", u[1 : 1 + k], u[1 : 1 + k])
                if slabs > 1 + k:
                    u[0] -= np.einsum("jwsn,jwsn->wsn", u[1 + k :], u[1 + k :])
                log_z[part] += normalise(u[0], setting)
                u[1:] *= u[0]
            sums[:, :, part] += (product @ table).reshape(slabs, m, -1, width)
            if bends is not None:
                squares[:, part] += (u[0].reshape(-1, len(table)) @ y2).reshape(m, -1, width - 1)
    sums = sums.swapaxes(2, 3).copy()
    return log_z + np.einsum("bs,wbs->s", terms[0, 0], sums[0]), sums, squares.swapaxes(1, 2)
