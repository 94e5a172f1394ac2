"""A model's clusters: who is in them, what decides them, and how far two models agree."""

from collections.abc import Sequence

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import occupied, row_blocks
from dqaem._engine.missing import explain, masked
from dqaem._engine.posterior import posterior
from dqaem._estimator.shapes import each_noise
from dqaem.algorithm import find_wells
from dqaem.model import MFA, Batch

MOST_ROWS = 3000  # enough for a share or an index to two decimals
TIED, FEWEST_TIED = 0.9, 5  # a cluster sits on a value that more than this share, and count, hold


def labels_of(rows: np.ndarray, model: MFA) -> np.ndarray:
    """Return each row's most probable component, or −1 if the row is wholly missing."""
    if len(model.weights) == 1:  # it may have very many factors
        return np.where(occupied(rows), 0, -1)
    return np.concatenate(
        [
            np.where(occupied(x), posterior(x, model).responsibilities.argmax(axis=1), -1)
            for x in row_blocks(rows, len(model.weights))
        ]
    )


def some_rows(chosen: np.ndarray, most: int = MOST_ROWS) -> np.ndarray:
    """Return the positions in a mask, or a fixed random sample of `most` of them."""
    which = np.flatnonzero(chosen)
    if len(which) <= most:
        return which
    return np.sort(np.random.default_rng(0).choice(which, most, replace=False))


def tied_in(column: np.ndarray, labels: np.ndarray) -> list[int]:
    """Return the clusters in which nearly all of the column's cells hold one value."""

    def is_tied(w: int) -> bool:
        _, counts = np.unique(column[(labels == w) & ~np.isnan(column)], return_counts=True)
        return counts.max(initial=0) > max(TIED * counts.sum(), FEWEST_TIED)

    return list(filter(is_tied, np.unique(labels).tolist()))


def surprises(rows: np.ndarray, model: MFA) -> tuple[Array, Array, Array]:
    """Compare each cell with what each component expects of it, given the rest of its row.

    For the inverse covariance P, that has the precision P_jj and the error (P (y − μ))_j / P_jj.
    Returns log p_w(y), of shape (m, n), and then P_jj and the squared error times P_jj, of shape
    (m, d, n). At a missing cell they are 1 and 0.
    """
    wells, noise = find_wells(Batch.of([model])), each_noise(model)[..., None]
    loadings, (columns, seen) = wells.loadings[..., 0], masked(rows)
    log_z, _, variance, residual = (x[:, 0] for x in explain(wells, columns, seen))
    shared = np.einsum("wdk,wkln,wdl->wdn", loadings, variance, loadings, optimize=True)
    precision = np.where(seen, np.maximum(1 - shared / noise, 1e-15) / noise, 1)
    return log_z, precision, (residual / noise) ** 2 / precision


def labels_without(rows: np.ndarray, model: MFA) -> np.ndarray:
    """Return each row's cluster when each column in turn is hidden, in the shape of `rows`.

    Hiding a cell divides a component's density by that of the cell given the rest of its row.
    """
    if len(model.weights) == 1:
        return np.zeros(rows.shape, int)
    labels = [np.empty((0, rows.shape[1]), int)]
    for block in row_blocks(rows, model.means.size, least=64):
        log_z, precision, errors = surprises(block, model)
        labels.append((log_z[:, None] - (np.log(precision) - errors) / 2).argmax(axis=0).T)
    return np.vstack(labels)


def rand_index(a: np.ndarray, b: np.ndarray) -> float:
    """Return the adjusted Rand index. scikit-learn's is too slow for every pair of 48 sizes."""

    def pairs(labels: np.ndarray) -> float:
        counts = np.bincount(labels)
        return float(counts @ (counts - 1))

    both, first, second = pairs(a * (b.max() + 1) + b), pairs(a), pairs(b)
    chance, most = first * second / max(len(a) * (len(a) - 1), 1), (first + second) / 2
    return 1.0 if most == chance else (both - chance) / (most - chance)


def agreements(rows: np.ndarray, models: Sequence[MFA], judges: Sequence[bool]) -> list[float]:
    """Return each model's mean index with the other models that are `judges`, or 0 if none is."""
    rows = rows[some_rows(occupied(rows))]
    labels, scores = [labels_of(rows, model) for model in models], []
    for i, own in enumerate(labels):
        indexes = [rand_index(own, x) for j, x in enumerate(labels) if judges[j] and j != i]
        scores.append(sum(indexes) / max(len(indexes), 1))
    return scores
