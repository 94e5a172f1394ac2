"""The E step for rows with missing values. See "missing values" in the book.

The columns that a row observes follow the same model, with the other columns left out. So
every row has a well of its own. Here the rows are the last axis, and the models the second.
"""

from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._matrices import eigh, invert, product, triangle
from dqaem.algorithm import LOG_2PI, STIFF, Statistics, Wells, apply_rule, like_noise, normalise

TINY = 1e-300  # stands in for the mass of a column that no row observes


class Explained(NamedTuple):
    """What each component makes of n rows."""

    log_z: Array  # (m, S, n)
    x: Array  # (m, S, k, n): x̄
    variance: Array  # (m, S, k, k, n): the covariance of one bead about x̄
    residual: Array  # (m, S, d, n): y − μ − Λ x̄, and 0 in a missing cell


def masked(rows: np.ndarray) -> tuple[Array, Array]:
    """Return the columns (d, n) of rows (n, d) with 0 for NaN, and a mask of 1 where observed."""
    columns = np.array(rows.T, dtype=np.float64, order="C")
    missing = np.isnan(columns)
    columns[missing] = 0
    return columns, 1.0 - missing


def explain(wells: Wells, columns: Array, seen: Array) -> Explained:
    """Split the observed part of y − μ into x̄ and a residual, given the results of `masked`."""
    means, loadings, precision = _columns_last(wells)
    inverse, variance, log_peak = _row_wells(wells, loadings, precision, seen)
    residual = columns - means.swapaxes(2, 3)
    residual *= seen
    x = np.einsum("wskln,wsln->wskn", inverse, loadings * precision @ residual)
    residual -= loadings.swapaxes(2, 3) @ x
    residual *= seen
    if not wells.stiffness.max(initial=0) < STIFF:  # the inverse has lost digits, so refine x̄
        error = np.einsum("wskln,wsln->wskn", inverse, loadings * precision @ residual - x)
        x += error
        residual -= loadings.swapaxes(2, 3) @ error * seen
    distance = (precision @ residual**2)[:, :, 0] + np.einsum("wskn,wskn->wsn", x, x)
    return Explained(log_peak - wells.setting.beta / 2 * distance, x, variance, residual)


def _columns_last(wells: Wells) -> tuple[Array, Array, Array]:
    """Return the means (m, S, 1, d), the loadings (m, S, k, d) and 1 / Φ (m, S, 1, d)."""
    precision = np.broadcast_to(1 / wells.noise, wells.means.shape)
    means, loadings, precision = (
        np.ascontiguousarray(array.transpose(0, 3, 2, 1))
        for array in (wells.means[:, :, None], wells.loadings, precision[:, :, None])
    )
    return means, loadings, precision


def _row_wells(
    wells: Wells, loadings: Array, precision: Array, seen: Array
) -> tuple[Array, Array, Array]:
    """Sum each row's stiffness over the columns that it has `seen`, and put a ring in it.

    Returns the stiffness's inverse and a bead's covariance, both (m, S, k, k, n), and log Z_w at
    y = μ_w, of shape (m, S, n).
    """
    k, beta = loadings.shape[2], wells.setting.beta
    i, j, whole = triangle(k)
    stiffness = product(loadings[:, :, i] * precision * loadings[:, :, j], seen).take(whole, axis=2)
    np.einsum("wskkn->wskn", stiffness)[...] += 1
    inverse, pivots = invert(stiffness)
    variance, log_q = _rings(wells, stiffness, inverse)
    with np.errstate(divide="ignore"):  # a weight may be 0
        log_weights = np.log(wells.weights)[..., None]
    log_joint = log_weights + product(np.log(precision[:, :, 0]) - LOG_2PI, seen) / 2
    log_volume = (k * ((1 - beta) * LOG_2PI - np.log(beta)) - np.log(pivots).sum(axis=2)) / 2
    return inverse, variance, beta * log_joint + log_volume + log_q


def _rings(wells: Wells, stiffness: Array, inverse: Array) -> tuple[Array, Array | float]:
    """Return a bead's covariance and log q. Only Γ > 0 needs the axes of each row's well."""
    m, size, k, _, n = stiffness.shape
    if wells.setting.gamma == 0:
        return inverse if wells.setting.beta == 1 else inverse / wells.setting.beta, 0.0
    values, axes = eigh(stiffness.reshape(m * size, k, k, n))
    variance, log_q = apply_rule(wells.rule, values, wells.setting)
    covariance = np.einsum("wkjn,wljn->wkln", axes * variance[:, None], axes)
    return covariance.reshape(stiffness.shape), log_q.sum(axis=1).reshape(m, size, n)


def statistics_with_missing(wells: Wells, rows: np.ndarray) -> Statistics:
    """Subtract first and square afterwards, which is accurate wherever the rows lie."""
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

    # From the statistics of the residual to those of y = μ + Λ x + residual.
    mass, offset, squares, x_mean, cross, of_centres, of_beads = map(
        _models_last, (mass, offset, squares, x_mean + origin, cross, of_centres, of_beads)
    )
    loadings = wells.loadings
    mean = wells.means + offset + np.einsum("wdks,wdks->wds", loadings, x_mean[:, 1:])
    cross = cross + np.einsum("wdks,wdkls->wdls", loadings, of_centres[:, 1:])
    jitter = np.einsum("wdks,wdkls->wdls", loadings, of_beads[:, 1:])
    squares = like_noise(wells, squares + mass[:, 1:] * (loadings * jitter).sum(axis=2))
    return Statistics(energy, mass, mean, x_mean, of_centres + of_beads, cross, squares)


def _observers(seen: Array) -> Array:
    """Return, in shape (n, 1 + d), a column of ones and then which rows observe each column."""
    return np.vstack([np.ones(seen.shape[1]), seen]).T


def _models_last(array: Array) -> Array:
    """Turn (m, S, …, d) into (m, d, …, S)."""
    return np.ascontiguousarray(array.swapaxes(1, -1))
