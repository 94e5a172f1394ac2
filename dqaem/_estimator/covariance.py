"""EM on a covariance that all the components share.

The engine's steps grow with the factors, above all on rows with missing cells. These work on the
d × d matrix itself, for S models at once along a first axis, and need fewer passes.
"""

from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from dqaem._checks import Array
from dqaem._engine.data import Data, row_blocks
from dqaem.algorithm import LOG_2PI, normalise
from dqaem.model import Batch

ROUNDING = 1e-12  # of a column's variance: a lower noise would be lost in the covariance


def climb_covariance(data: Data, batch: Batch, steps: int, tol: float) -> tuple[Batch, Array, int]:
    """Return the ends, minus their log likelihoods and the steps taken."""
    weights, means, loadings, noise = (np.moveaxis(array, -1, 0) for array in batch)
    (_, d, k, _), loadings, previous = batch.loadings.shape, loadings[:, 0], np.array(-np.inf)
    noise = noise.reshape(-1, d)
    for t in range(steps + 1):
        noise = np.maximum(noise, np.maximum(data.floor, ROUNDING * (loadings**2).sum(axis=2)))
        covariance = loadings @ loadings.mT + noise[..., None] * np.eye(d)
        likelihood, mass, shifts, scatter = _e_step(data, weights, means, covariance)
        if t == steps or (np.abs(likelihood - previous) < tol * data.n_rows).all():
            break
        previous, weights, means = likelihood, mass / mass.sum(axis=1)[:, None], means + shifts
        floor = np.maximum(data.floor, ROUNDING * scatter.diagonal(0, 1, 2))
        loadings, noise = (
            _full(scatter, floor) if k == d - 1 else _factors(scatter, noise, floor, k)
        )
    loadings = np.broadcast_to(np.moveaxis(loadings, 0, -1), batch.loadings.shape)
    ends = Batch(weights.T, np.moveaxis(means, 0, -1), loadings, noise.T.reshape(batch.noise.shape))
    return ends, -likelihood, t


def _e_step(data: Data, weights: Array, means: Array, covariance: Array) -> tuple[Array, ...]:
    """Return the log likelihoods, the masses, the means' moves and the scatter about those."""
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    peaks = np.log(weights) + np.log(whitening.diagonal(0, 1, 2)).sum(axis=1)[:, None]
    sums = (
        (_of_incomplete if part.has_missing else _of_complete)(rows, peaks, means, whitening)
        for part in data.parts()
        for rows in row_blocks(part.rows, means.size if part.has_missing else 1, least=256)
    )
    likelihood, mass, totals, squares = reduce(lambda a, b: tuple(map(np.add, a, b)), sums)
    shifts = totals / mass[..., None]
    return likelihood, mass, shifts, (squares - shifts.mT @ totals) / len(data.rows)


def _of_complete(rows: Array, peaks: Array, means: Array, whitening: Array) -> tuple[Array, ...]:
    """Return the log likelihood, and the sums of r, r (y − μ) and r (y − μ)(y − μ)ᵀ."""
    pairs = zip(means @ whitening.mT, rows @ whitening.mT, strict=True)
    r = peaks[..., None] - np.array([cdist(*pair, "sqeuclidean") for pair in pairs]) / 2
    likelihood, mass = normalise(r.swapaxes(0, 1)) - rows.size * LOG_2PI / 2, r.sum(axis=2)
    # The scatter about each row's mean of the means, plus that of the means about it.
    residuals, apart = rows - r.mT @ means, means[:, None] - means[:, :, None]
    weighted, flat = (r @ r.mT)[..., None] * apart, (len(means), -1, rows.shape[1])
    squares = residuals.mT @ residuals + weighted.reshape(flat).mT @ apart.reshape(flat) / 2
    return likelihood, mass, r @ residuals + weighted.sum(axis=2), squares


def _of_incomplete(rows: Array, peaks: Array, means: Array, whitening: Array) -> tuple[Array, ...]:
    """Return the same for rows with missing cells, which each component fills in its own way."""
    offsets, flat = rows - means[:, :, None], (len(means), -1, rows.shape[1])
    doubt, log_width = _fill(offsets, whitening.mT @ whitening)
    r = peaks[..., None] - ((offsets @ whitening.mT[:, None]) ** 2).sum(axis=3) / 2
    likelihood = normalise(r.swapaxes(0, 1)) + log_width - np.sum(~np.isnan(rows)) * LOG_2PI / 2
    weighted = r[..., None] * offsets
    squares = weighted.reshape(flat).mT @ offsets.reshape(flat) + doubt
    return likelihood, r.sum(axis=2), weighted.sum(axis=2), squares


def _fill(offsets: Array, precision: Array) -> tuple[Array, Array]:
    """Give each missing cell of the `offsets`, (S, m, n, d), its mean given the rest of its row.

    A row's missing cells have as their covariance the inverse of their block of the `precision`.
    Returns the sum of those covariances, and half the sum of their log determinants.
    """
    missing = np.isnan(offsets[0, 0])
    counts, offsets[..., missing] = missing.sum(axis=1), 0
    doubt, log_width = np.zeros_like(precision), np.zeros(len(precision))
    for count in np.unique(counts[counts > 0]):  # rows that lack as many cells go together
        which = np.flatnonzero(counts == count)
        columns = np.nonzero(missing[which])[1].reshape(-1, count)
        blocks = slice(None), columns[:, :, None], columns[:, None, :]
        doubts = np.linalg.inv(precision[blocks])
        pull = np.take_along_axis(offsets[:, :, which] @ precision[:, None], columns[None, None], 3)
        offsets[:, :, which[:, None], columns] = -np.matvec(doubts[:, None], pull)
        np.add.at(doubt, blocks, doubts)  # type: ignore[arg-type]
        log_width += np.linalg.slogdet(doubts).logabsdet.sum(axis=1) / 2
    return doubt, log_width


def _factors(scatter: Array, noise: Array, floor: Array, k: int) -> tuple[Array, Array]:
    """Fit the best k loadings for the noise, and then a better noise for those, twice.

    With the precision P and the scatter S, the noise is multiplied by √((P S P)_jj / P_jj). Like
    EM's step, that never lowers the likelihood, but it is far quicker to reach a floor.
    """
    for _ in range(2):
        variances, axes = _axes(scatter, noise)
        fitted = np.where(np.arange(len(axes.T)) < k, np.maximum(variances, 1), 1)
        loadings = axes[..., :k] * np.sqrt(fitted[:, None, :k] - 1)
        ratios = np.matvec(axes**2, variances.clip(0) / fitted**2) / np.matvec(axes**2, 1 / fitted)
        noise = np.maximum(noise * np.sqrt(ratios), floor)
    return loadings, noise


def _full(scatter: Array, floor: Array) -> tuple[Array, Array]:
    """Write the likeliest covariance that is nowhere below the floor as d − 1 principal axes."""
    variances, axes = _axes(scatter, floor)
    above = axes * np.maximum(variances - 1, 0)[:, None] @ axes.mT
    units = above.diagonal(0, 1, 2) + floor
    variances, axes = _axes(above, units)
    lengths = np.sqrt(variances[:, None, :-1] - variances[:, None, -1:])
    return axes[..., :-1] * lengths, floor + np.maximum(variances[:, -1:], 0) * units


def _axes(scatter: Array, units: Array) -> tuple[Array, Array]:
    """Return a scatter's variances in units of a diagonal one, largest first, and their axes."""
    deviations = np.sqrt(units)[..., None]
    variances, vectors = np.linalg.eigh(scatter / deviations / deviations.mT)
    return variances[:, ::-1], deviations * vectors[..., ::-1]
