"""Each component as a harmonic well: the half of the E step that needs no data."""

import math
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._model import Batch
from dqaem._schedule import EM, Setting
from dqaem._steps.ring import ring

LOG_2PI = math.log(2 * math.pi)
STIFF = 1e5  # from here on, rounding in the axes would show in a soft factor


class Wells(NamedTuple):
    """A batch of models, with the factors turned to the axes on which A is diagonal."""

    means: Array  # (m, d, S)
    loadings: Array  # (m, d, k, S): Λ V
    noise: Array  # (d, S)
    axes: Array  # (m, k, k, S): V
    stiffness: Array  # (m, k, S): a, the eigenvalues of A = I + Λᵀ Φ⁻¹ Λ
    gain: Array  # (m, d, k, S): the well's centre is x̄ = gainᵀ (y − μ)
    variance: Array  # (m, k, S): v, of one bead about x̄
    log_peak: Array  # (m, S): log Z_w at y = μ_w
    setting: Setting

    def take(self, which: np.ndarray) -> "Wells":
        """Copy the wells of the models at the integer positions `which`."""
        return Wells._make([*(array.take(which, axis=-1) for array in self[:-1]), self.setting])


def find_wells(batch: Batch, setting: Setting = EM, beads: int | None = None) -> Wells:
    """Diagonalise each component's stiffness and put a ring of beads on each axis.

    See "the partition function of a component" in the book.
    """
    weights, means, loadings, noise = batch
    _, axes = eigh(np.einsum("wdks,wdls->wkls", loadings / noise[:, None], loadings))
    loadings = np.einsum("wdks,wkls->wdls", loadings, axes)
    pull = loadings / noise[:, None]
    # Read from the turned loadings, a small eigenvalue keeps its digits beside a huge one.
    stiffness = 1 + np.einsum("wdks,wdks->wks", pull, loadings)
    beta = setting.beta
    variance, log_q = ring(stiffness, beta, setting.gamma, beads)
    _, d, k, _ = loadings.shape
    with np.errstate(divide="ignore"):  # a weight may be 0
        log_joint = np.log(weights) - ((d + k) * LOG_2PI + np.log(noise).sum(axis=0)) / 2
    log_peak = beta * log_joint + (log_q + (LOG_2PI - np.log(beta * stiffness)) / 2).sum(axis=1)
    gain = pull / stiffness[:, None]
    if k > 1 and not stiffness.max() < STIFF:
        gain = _corrected(gain, np.einsum("wdks,wdls->wkls", pull, loadings), stiffness)
    return Wells(means, loadings, noise, axes, stiffness, gain, variance, log_peak, setting)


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
    unexplained = np.einsum("wsdn,wsdn,ds->wsn", residual, residual, 1 / wells.noise)
    return unexplained + np.einsum("wskn,wskn->wsn", x, x)


def offsets_from_means(wells: Wells, rows: np.ndarray) -> Array:
    """Return y − μ, of shape (m, S, d, n), for rows of shape (n, d)."""
    columns = np.ascontiguousarray(rows.T, dtype=np.float64)
    return np.subtract(columns, wells.means.transpose(0, 2, 1)[..., None], order="C")


def log_partition(wells: Wells, rows: np.ndarray) -> Array:
    """Return log Z_w(y), of shape (m, S, n), for rows of shape (n, d)."""
    distance = squared_distance(wells, offsets_from_means(wells, rows))
    return wells.log_peak[..., None] - wells.setting.beta / 2 * distance


def eigh(matrices: Array) -> tuple[Array, Array]:
    """Return eigenvalues (m, k, S) and eigenvectors (m, k, k, S) of symmetric (m, k, k, S)."""
    if matrices.shape[1] <= 1:
        return matrices.sum(axis=2), np.ones_like(matrices)
    if matrices.shape[1] == 2 and matrices.size > 256:
        return _by_one_rotation(matrices)
    # LAPACK would refuse the whole batch for one model that has overflowed.
    finite = np.where(np.isfinite(matrices), matrices, 0)
    values, vectors = np.linalg.eigh(finite.transpose(0, 3, 1, 2))
    return values.transpose(0, 2, 1).copy(), vectors.transpose(0, 2, 3, 1).copy()


def _by_one_rotation(matrices: Array) -> tuple[Array, Array]:
    """Diagonalise 2 × 2 matrices by Jacobi's rotation. For many, it is far quicker than LAPACK."""
    a, b, c = matrices[:, 0, 0], matrices[:, 1, 0], matrices[:, 1, 1]
    swapped, gap = a > c, np.abs(c - a) / 2
    tan = b / (gap + np.hypot(gap, b) + 1e-300)
    values = np.stack([np.minimum(a, c) - tan * b, np.maximum(a, c) + tan * b], axis=1)
    cos = 1 / np.sqrt(1 + tan**2)
    x, y = np.where(swapped, -tan, 1) * cos, np.where(swapped, 1, -tan) * cos
    return values, np.stack([x, -y, y, x], axis=1).reshape(matrices.shape)
