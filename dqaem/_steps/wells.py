"""Each component as a harmonic well: the half of the E step that needs no data."""

import math
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._model import Batch
from dqaem._schedule import EM, Setting
from dqaem._steps.matrices import eigh
from dqaem._steps.ring import ring

LOG_2PI = math.log(2 * math.pi)
STIFF = 1e5  # from here on, rounding in the axes would show in a soft factor


class Wells(NamedTuple):
    """A batch of models, with the factors turned to the axes on which A is diagonal."""

    weights: Array  # (m, S)
    means: Array  # (m, d, S)
    loadings: Array  # (m, d, k, S): Λ V
    noise: Array  # (d, S), or (m, d, S)
    axes: Array  # (m, k, k, S): V
    stiffness: Array  # (m, k, S): a, the eigenvalues of A = I + Λᵀ Φ⁻¹ Λ
    gain: Array  # (m, d, k, S): the well's centre is x̄ = gainᵀ (y − μ)
    variance: Array  # (m, k, S): v, of one bead about x̄
    log_peak: Array  # (m, S): log Z_w at y = μ_w
    setting: Setting
    beads: int | None

    def take(self, which: np.ndarray) -> "Wells":
        """Copy the wells of the models at the integer positions `which`."""
        return Wells._make([*(array.take(which, axis=-1) for array in self[:-2]), *self[-2:]])


def find_wells(batch: Batch, setting: Setting = EM, beads: int | None = None) -> Wells:
    """Diagonalise each component's stiffness and put a ring of beads on each axis.

    See "the partition function of a component" in the book.
    """
    weights, means, loadings, noise = batch
    _, axes = eigh(np.einsum("wdks,wdls->wkls", loadings / noise[..., None, :], loadings))
    loadings = np.einsum("wdks,wkls->wdls", loadings, axes)
    pull = loadings / noise[..., None, :]
    # Read from the turned loadings, a small eigenvalue keeps its digits beside a huge one.
    stiffness = 1 + np.einsum("wdks,wdks->wks", pull, loadings)
    beta = setting.beta
    variance, log_q = ring(stiffness, beta, setting.gamma, beads)
    _, d, k, _ = loadings.shape
    with np.errstate(divide="ignore"):  # a weight may be 0
        log_joint = np.log(weights) - ((d + k) * LOG_2PI + np.log(noise).sum(axis=-2)) / 2
    log_peak = beta * log_joint + (log_q + (LOG_2PI - np.log(beta * stiffness)) / 2).sum(axis=1)
    gain = pull / stiffness[:, None]
    if k > 1 and not stiffness.max() < STIFF:
        gain = _corrected(gain, np.einsum("wdks,wdls->wkls", pull, loadings), stiffness)
    return Wells(
        weights, means, loadings, noise, axes, stiffness, gain, variance, log_peak, setting, beads
    )


def _corrected(gain: Array, overlap: Array, stiffness: Array) -> Array:
    """Allow for what rounding leaves off the diagonal of A, beside a very stiff factor."""
    np.einsum("wkks->wks", overlap)[...] = 0
    return gain - np.einsum("wdks,wkls->wdls", gain, overlap) / stiffness[:, None]


def split(wells: Wells, offsets: Array) -> tuple[Array, Array]:
    """Split offsets y − μ into the well's centre x̄ and the residual y − μ − Λ x̄.

    `offsets` and the residual have shape (m, S, d, n), and x̄ has shape (m, S, k, n).
    """
    x = np.ascontiguousarray(wells.gain.transpose(0, 3, 2, 1)) @ offsets
    return x, offsets - np.ascontiguousarray(wells.loadings.transpose(0, 3, 1, 2)) @ x


def squared_distance(wells: Wells, offsets: Array) -> Array:
    """Return the squared Mahalanobis length (m, S, n) of offsets (m, S, d, n)."""
    x, residual = split(wells, offsets)
    precision = np.broadcast_to(1 / wells.noise, wells.means.shape)
    unexplained = np.einsum("wsdn,wsdn,wds->wsn", residual, residual, precision)
    return unexplained + np.einsum("wskn,wskn->wsn", x, x)


def offsets_from_means(wells: Wells, rows: np.ndarray) -> Array:
    """Return y − μ, of shape (m, S, d, n), for rows of shape (n, d)."""
    columns = np.ascontiguousarray(rows.T, dtype=np.float64)
    return np.subtract(columns, wells.means.transpose(0, 2, 1)[..., None], order="C")


def log_partition(wells: Wells, rows: np.ndarray) -> Array:
    """Return log Z_w(y), of shape (m, S, n), for rows of shape (n, d)."""
    distance = squared_distance(wells, offsets_from_means(wells, rows))
    return wells.log_peak[..., None] - wells.setting.beta / 2 * distance
