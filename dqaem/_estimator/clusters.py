"""A model's clusters: who is in them, what decides them, and how far two models agree."""

from collections.abc import Sequence

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import occupied, row_blocks
from dqaem._engine.missing import explain, masked
from dqaem._engine.posterior import of_block, posterior
from dqaem.algorithm import find_wells
from dqaem.model import MFA, Batch

MOST_ROWS = 3000  # enough for a share or an index to two decimals
TIED, FEWEST_TIED = 0.9, 5  # a cluster sits on a value that more than this share, and count, hold


def labels_of(rows: np.ndarray, model: MFA) -> np.ndarray:
    """Return each row's most probable component, or −1 if the row is wholly missing."""
    if (m := len(model.weights)) == 1:  # it may have very many factors
        return np.where(occupied(rows), 0, -1)
    labels = [posterior(x, model).responsibilities.argmax(axis=1) for x in row_blocks(rows, m)]
    return np.where(occupied(rows), np.concatenate(labels), -1)


def some_rows(chosen: np.ndarray, most: int = MOST_ROWS) -> np.ndarray:
    """Return the positions in a mask, or a fixed random sample of `most` of them."""
    return np.sort(np.random.default_rng(0).permutation(np.flatnonzero(chosen))[:most])


def imputed(rows: np.ndarray, model: MFA) -> np.ndarray:
    """Return a copy of the rows, with each missing cell's mean given the rest of its row."""
    wells, filled = find_wells(Batch.of([model])), np.array(rows)
    for block in row_blocks(filled, model.means.size, least=64):
        if (missing := np.isnan(block)).any():
            _, r, x = of_block(wells, block)
            expected = wells.means + wells.loadings[..., 0] @ x
            block[missing] = np.einsum("wn,wdn->nd", r, expected)[missing]
    return filled


def is_tied(column: np.ndarray, labels: np.ndarray) -> bool:
    """Return whether nearly all of the column's cells in some cluster hold one value."""
    seen = ~np.isnan(column)
    tallies = (np.unique_counts(column[seen & (labels == w)]).counts for w in np.unique(labels))
    return any(x.max(initial=0) > max(TIED * x.sum(), FEWEST_TIED) for x in tallies)


def deciding_shares(rows: np.ndarray, model: MFA) -> Array:
    """Return the share of the rows that change cluster when each column in turn is hidden.

    Hiding a cell divides a component's density by that of the cell given the rest of its row. For
    the inverse covariance P, that has the precision P_jj and the error (P (y − μ))_j / P_jj.
    """
    wells, moved = find_wells(Batch.of([model])), np.zeros(rows.shape[1])
    loadings, noise = wells.loadings[..., 0], model.noise[..., None]
    for block in row_blocks(rows, model.means.size, least=64) if len(model.weights) > 1 else []:
        columns, seen = masked(block)
        log_z, _, variance, residual = (x[:, 0] for x in explain(wells, columns, seen))
        shared = np.einsum("wdk,wkln,wdl->wdn", loadings, variance, loadings, optimize=True)
        precision = np.where(seen, np.maximum(1 - shared / noise, 1e-15) / noise, 1)
        hidden = log_z[:, None] - (np.log(precision) - (residual / noise) ** 2 / precision) / 2
        moved += (hidden.argmax(axis=0) != log_z.argmax(axis=0)).sum(axis=1)
    return moved / max(len(rows), 1)


def rand_indexes(rows: np.ndarray, models: Sequence[MFA]) -> Array:
    """Return the adjusted Rand index of each pair of the models' clusterings."""
    rows = rows[some_rows(occupied(rows))]
    members = np.hstack([np.eye(len(x.weights), dtype="f4")[labels_of(rows, x)] for x in models])
    counts = (members.T @ members).astype(float)
    firsts = np.cumsum([0] + [len(x.weights) for x in models[:-1]])
    both = np.add.reduceat(np.add.reduceat(counts * (counts - 1), firsts), firsts, axis=1)
    own = both.diagonal()
    chance, most = (
        np.outer(own, own) / max(len(rows) * (len(rows) - 1), 1),
        (own + own[:, None]) / 2,
    )
    return np.divide(both - chance, most - chance, out=np.ones_like(both), where=most != chance)
