"""Two quick routes to the sufficient statistics of complete rows.

Expanding (y − μ)² turns the sums over the data into matrix products, which BLAS does at full
speed. The expansion cancels, so it is taken about the data's centre, and only where it is safe.
"""

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data, row_blocks
from dqaem._matrices import BLOCK, triangle
from dqaem.algorithm import Statistics, Wells, like_noise, normalise, with_beads

LARGEST_TERM = 1e7  # rounding then costs about 1e-9 in a row's log Z


def may_expand(data: Data, wells: Wells) -> np.ndarray:
    """Return whether each model's terms are small enough. Those of a copied column are not."""
    squares = (wells.means - data.centre[:, None]) ** 2 + data.mean_square[:, None]
    terms = (squares / wells.noise).sum(axis=1) + np.abs(wells.log_peak)
    return terms.max(axis=0) <= LARGEST_TERM


def tiles(data: Data, width: int, depth: int, size: int) -> tuple[list[np.ndarray], list[slice]]:
    """Cut the rows into blocks and the batch into groups, so that the work stays in the cache.

    A row needs `width` numbers of its own, and `depth` for each of the `size` models.
    """
    blocks = list(row_blocks(data.rows, max(width, depth), least=512))
    group = max(1, BLOCK // (depth * len(blocks[0])))
    return blocks, [slice(first, first + group) for first in range(0, size, group)]


def of_expanded_squares(
    wells: Wells, log_z: Array, mass: Array, mean: Array, cross: Array, variance: Array
) -> Statistics:
    """Complete the statistics, given the mass times the `variance` of y, in the noise's shape."""
    # var(y − Λ x̄) = var(y) − 2 Λ cov(x̄, y) + Λ var(x̄) Λᵀ, on the diagonal.
    spread = np.einsum("wdks,wdls->wkls", wells.gain, cross)
    overlap = 2 * cross - np.einsum("wdks,wkls->wdls", wells.loadings, spread)
    explained = np.einsum("wdks,wdks->wds", wells.loadings, overlap)
    residual = variance - like_noise(wells, mass[:, None] * explained)
    return with_beads(wells, log_z, mass, mean, cross, residual)


def quadratic_statistics(data: Data, wells: Wells) -> Statistics:
    """The route for few columns: log Z_w and the statistics are linear in quadratic features."""
    m, d, _, size = wells.loadings.shape
    precision = np.einsum("wiks,wjks->wijs", -wells.gain * wells.stiffness[:, None], wells.gain)
    np.einsum("wiis->wis", precision)[...] += 1 / wells.noise
    means = wells.means - data.centre[:, None]
    slope = np.einsum("wijs,wjs->wis", precision, means)
    form = np.empty((m, 1 + d, 1 + d, size))  # the squared distance is zᵀ form z
    form[:, 0, 0], form[:, 1:, 0], form[:, 1:, 1:] = (slope * means).sum(axis=1), -slope, precision
    i, j, places = triangle(1 + d)
    terms = form[:, i, j].swapaxes(1, 2) * (-wells.setting.beta / 2 * (2 - (i == j)))
    terms[..., 0] += wells.log_peak

    log_z, sums = np.zeros(size), np.zeros(terms.shape)
    blocks, groups = tiles(data, len(i), m, size)
    for rows in blocks:
        table = _quadratic_features(rows, data.centre)
        for group in groups:
            r = terms[:, group] @ table
            log_z[group] += normalise(r, wells.setting)
            sums[:, group] += r @ table.T

    mass = sums[..., 0]
    averages = (sums.swapaxes(1, 2) / mass[:, None]).take(places, axis=1)
    mean = averages[:, 0, 1:]
    covariance = averages[:, 1:, 1:] - mean[:, None] * mean[:, :, None]
    cross = np.einsum("wijs,wjks->wiks", covariance, wells.gain)
    variance = like_noise(wells, mass[:, None] * np.einsum("wiis->wis", covariance))
    return of_expanded_squares(wells, log_z, mass, mean + data.centre[:, None], cross, variance)


def _quadratic_features(rows: np.ndarray, centre: Array) -> Array:
    """Tabulate the products of each pair from z = (1, y − centre), in shape (pairs, n)."""
    z = np.ones((1 + len(centre), len(rows)))
    np.subtract(rows.T, centre[:, None], out=z[1:])
    i, j, _ = triangle(len(z))
    return z[i] * z[j]


def projected_statistics(data: Data, wells: Wells) -> Statistics:
    """The route for many columns, which forms no d × d matrix.

    The squared distance is (y − μ)ᵀ Φ⁻¹ (y − μ) − Σ a x̄², so each row need only be projected on
    k + 1 directions for each component. With shared noise, the part yᵀ Φ⁻¹ y is the same for all
    components, and only its sum over the rows is needed.
    """
    m, d, k, size = wells.loadings.shape
    half_beta, means = wells.setting.beta / 2, wells.means - data.centre[:, None]
    slope, stretch = means / wells.noise, np.sqrt(half_beta * wells.stiffness)[:, None]
    terms = np.empty((1 + k, m, 1 + d, size))
    terms[0, :, 0] = wells.log_peak - half_beta * np.einsum("wds,wds->ws", slope, means)
    terms[0, :, 1:] = 2 * half_beta * slope
    terms[1:, :, 1:] = (stretch * wells.gain).transpose(2, 0, 1, 3)
    terms[1:, :, 0] = -np.einsum("kwds,wds->kws", terms[1:, :, 1:], means)

    log_z, sums, squares = _sweep(data, wells, terms)
    if wells.noise.ndim == 2:
        squares = len(data.rows) * data.mean_square[:, None]
        log_z -= half_beta * (squares / wells.noise).sum(axis=0)

    mass = sums[0, :, 0]
    averages = sums / mass[:, None]
    mean = averages[0, :, 1:]
    cross = (averages[1:, :, 1:] - averages[1:, :, :1] * mean).transpose(1, 2, 0, 3) / stretch
    variance = squares - like_noise(wells, sums[0, :, 1:] * mean)
    return of_expanded_squares(wells, log_z, mass, mean + data.centre[:, None], cross, variance)


def _sweep(data: Data, wells: Wells, terms: Array) -> tuple[Array, Array, Array]:
    """Pass once over the rows, with y measured from the centre.

    `terms`, of shape (1 + k, m, 1 + d, S), turns (1, y) into u_0, …, u_k, and log Z_w is
    u_0 + u_1² + … + u_k² − β yᵀ Φ⁻¹ y / 2. Returns Σ log Z; in the shape of `terms`, the sums of
    r (1, u_1, …, u_k) times (1, y); and the sums of r y², in shape (m, d, S). With shared noise,
    everything in y² is left out.
    """
    slabs, m, width, size = terms.shape
    blocks, groups = tiles(data, width, slabs * m, size)
    matrices = [terms[..., group].swapaxes(2, 3).reshape(-1, width) for group in groups]
    own_noise = wells.noise.ndim == 3
    curvature = wells.setting.beta / 2 / wells.noise.swapaxes(-1, -2)
    log_z, sums = np.zeros(size), np.zeros((slabs, m, size, width))
    squares = np.zeros((m, size, width - 1))
    for rows in blocks:
        table = np.empty((len(rows), width))
        table[:, 0] = 1.0
        y = np.subtract(rows, data.centre, out=table[:, 1:])
        y2 = y**2 if own_noise else y
        for group, matrix in zip(groups, matrices, strict=True):
            product = matrix @ table.T
            u = product.reshape(slabs, m, -1, len(rows))
            u[0] += np.einsum("jwsn,jwsn->wsn", u[1:], u[1:])
            if own_noise:
                u[0] -= curvature[:, group] @ y2.T
            log_z[group] += normalise(u[0], wells.setting)
            u[1:] *= u[0]
            sums[:, :, group] += (product @ table).reshape(slabs, m, -1, width)
            if own_noise:
                squares[:, group] += u[0] @ y2
    return log_z, sums.swapaxes(2, 3).copy(), squares.swapaxes(1, 2)
