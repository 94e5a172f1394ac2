"""The averages over the data that the M step needs, computed as the book writes them."""

from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._data import Data, row_blocks
from dqaem._steps.responsibilities import normalise
from dqaem._steps.wells import Wells, log_partition, split


class Moments(NamedTuple):
    """The result of an E step. Means and covariances are weighted by the responsibilities.

    On complete rows the axis c has length 1. With gaps it has 1 + d: its first entry covers all
    the rows, and the others those that observe each column, as every axis d then does.
    """

    free_energy: Array  # (S,)
    mass: Array  # (m, c, S): the sum of the responsibilities
    mean: Array  # (m, d, S): of y
    x_mean: Array  # (m, c, k, S)
    spread: Array  # (m, c, k, k, S): G, the covariance of a bead x
    cross: Array  # (m, d, k, S): the covariance of y and x
    residual: Array  # in the noise's shape: the mass times the variance of y − Λ x


def like_noise(wells: Wells, sums: Array) -> Array:
    """Add up sums of shape (m, d, S) over the components, if those share their noise."""
    return sums.sum(axis=0) if wells.noise.ndim == 2 else sums


def of_complete_rows(
    wells: Wells, log_z: Array, mass: Array, mean: Array, cross: Array, residual: Array
) -> Moments:
    """Work out the factors' moments, as x̄ is linear in y, and add a bead's variance about x̄."""
    mass = mass[:, None]
    x_mean = np.einsum("wdks,wds->wks", wells.gain, mean - wells.means)
    spread = np.einsum("wdks,wdls->wkls", wells.gain, cross)
    np.einsum("wkks->wks", spread)[...] += wells.variance
    of_beads = np.einsum("wdks,wks->wds", wells.loadings**2, mass * wells.variance)
    residual = residual + like_noise(wells, of_beads)
    energy = -log_z / wells.setting.beta
    return Moments(energy, mass, mean, x_mean[:, None], spread[:, None], cross, residual)


def direct_moments(data: Data, wells: Wells) -> Moments:
    """Subtract first and square afterwards: slow, and accurate wherever the data lie.

    See "the moments" in the book.
    """
    m, d, _, size = wells.loadings.shape
    log_z, running = np.zeros(size), None
    for rows in row_blocks(data.rows, m * d * size, least=64):
        r = log_partition(wells, rows)
        log_z += normalise(r, wells.setting)
        block = _scatter(wells, np.subtract(rows.T, data.centre[:, None], order="C"), r)
        running = block if running is None else _pool(wells, running, block)
    assert running is not None
    return of_complete_rows(
        wells,
        log_z,
        running.mass,
        mean=running.mean.transpose(0, 2, 1) + data.centre[:, None],
        cross=(running.cross / running.mass[..., None, None]).transpose(0, 2, 3, 1),
        residual=like_noise(wells, running.residual.transpose(0, 2, 1)),
    )


class _Scatter(NamedTuple):
    """Weighted sums over some rows, taken about those rows' own weighted mean."""

    mass: Array  # (m, S)
    mean: Array  # (m, S, d)
    cross: Array  # (m, S, d, k)
    residual: Array  # (m, S, d)


def _scatter(wells: Wells, points: Array, r: Array) -> _Scatter:
    """Sum over points, of shape (d, n) or (m, S, d, n), with weights r of shape (m, S, n)."""
    mass = r.sum(axis=-1)
    mean = (points @ r[..., None])[..., 0] / mass[..., None]
    offsets = points - mean[..., None]
    x, residual = split(wells, offsets)
    cross = offsets @ (x * r[:, :, None]).swapaxes(2, 3)
    return _Scatter(mass, mean, cross, np.einsum("wsdn,wsdn,wsn->wsd", residual, residual, r))


def _pool(wells: Wells, a: _Scatter, b: _Scatter) -> _Scatter:
    """Join two sets of rows: the scatter within each, plus the scatter between their means."""
    between = _scatter(wells, np.stack([a.mean, b.mean], -1), np.stack([a.mass, b.mass], -1))
    return between._replace(
        cross=a.cross + b.cross + between.cross,
        residual=a.residual + b.residual + between.residual,
    )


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
