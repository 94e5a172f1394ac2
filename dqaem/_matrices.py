"""Linear algebra on a great many tiny symmetric matrices, whose batch axis comes last."""

from functools import cache

import numpy as np

from dqaem._checks import Array

BLOCK = 2**15  # numbers in a working array: a few of them fit in a core's cache


@cache
def triangle(k: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the indices i ≥ j of a k × k matrix, and each entry's place among them, (k, k)."""
    (i, j), places = np.tril_indices(k), np.empty((k, k), int)
    places[i, j] = places[j, i] = np.arange(len(i))
    return i, j, places


def invert(matrices: Array) -> tuple[Array, Array]:
    """Return the inverses of positive definite (..., k, k, S), and their pivots (..., k, S).

    The pivots multiply to the determinant. Each pass of the loop is Gauss and Jordan's sweep.
    """
    if matrices.shape[-2] == 1:
        return 1 / matrices, matrices[..., 0, :]
    swept, pivots = matrices.copy(), np.empty(matrices.shape[:-3] + matrices.shape[-2:])
    for i in range(matrices.shape[-2]):
        pivots[..., i, :] = swept[..., i, i, :]
        row = swept[..., i, :, :] / pivots[..., i, None, :]
        swept -= swept[..., :, i, None, :] * row[..., None, :, :]
        swept[..., i, :, :] = swept[..., :, i, :] = row
        swept[..., i, i, :] = -1 / pivots[..., i, :]
    return np.negative(swept, out=swept), pivots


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


def product(arrays: Array, matrix: Array) -> Array:
    """Return `arrays @ matrix` from one large product, and not from many small ones."""
    return (arrays.reshape(-1, len(matrix)) @ matrix).reshape(*arrays.shape[:-1], matrix.shape[1])
