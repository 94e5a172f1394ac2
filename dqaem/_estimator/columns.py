"""What a table's columns are like, whatever model is fitted to them."""

import numpy as np
import pandas as pd

from dqaem._engine.data import row_blocks

FEWEST_ROWS = 20  # with fewer, any pattern could be chance
FEWEST_VALUES = 8  # with fewer, evenly spaced values are as likely a rating scale
MOST_LEVELS = 20  # a column with more values is not taken for a category
MOST_COMPARED = 20  # of the categories before a column: to try them all is slow on a wide table
LEAST_PILE = 0.03  # of a column's cells
FEWEST_AVOIDED = 5  # rows: where so many are expected, chance gives none once in 150 times


def is_counter(column: np.ndarray) -> bool:
    """Return whether its values are evenly spaced and about equally common, as years are."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < FEWEST_VALUES or counts.sum() < FEWEST_ROWS:
        return False
    steps = np.diff(values.astype(np.float64))
    even = np.mean(steps < 1.01 * steps.min()) >= 0.75
    return bool(even and counts.max() <= 1.5 * np.median(counts))


def is_identifier(column: np.ndarray) -> bool:
    """Return whether it is a counter that gives every row a value of its own."""
    return len(np.unique(column)) == len(column) and is_counter(column)


def pile(cells: np.ndarray) -> tuple[float, int]:
    """Return a value that is far commoner than rounding explains, and its count, or else 0.

    It must stand out from the values beside it. People also round to many favourite values, so
    unless it is the least or the greatest, it must stand out from the fourth commonest too.
    """
    values, counts = np.unique(cells, return_counts=True)
    if len(values) < FEWEST_VALUES:
        return 0, 0
    usual = np.maximum(np.r_[counts[1:], 0], np.r_[0, counts[:-1]])
    usual[1:-1] = np.maximum(usual[1:-1], np.sort(counts)[-4])
    times = np.r_[1.5, np.full(len(values) - 2, 2), 1.5]  # toward an end, counts usually fall
    limits = np.maximum(times * usual + 3 * np.sqrt(usual), LEAST_PILE * len(cells))
    piled = counts * (counts > limits)
    return float(values[piled.argmax()]), int(piled.max())


def categories(rows: np.ndarray) -> list[list[int]]:
    """Return the sets of several columns that hold one category, as one-hot columns do.

    Two unrelated columns with a and b values show up to a × b pairs. Columns of one category show
    fewer than a + b, since they exclude each other, or one follows from the other.
    """
    found: list[tuple[list[int], np.ndarray]] = []  # some columns, and each row's level in them
    for j, column in enumerate(rows.T):
        own = pd.factorize(column)[0]
        if not 2 <= own.max() + 1 <= min(MOST_LEVELS, len(own) / 5):
            continue
        for members, levels in reversed(found[-MOST_COMPARED:]):
            counts = _pair_counts(levels, own)
            if min(counts.shape) > 1 and np.count_nonzero(counts) < sum(counts.shape):
                members.append(j)
                levels[:] = _levels(rows[:, members])
                break
        else:
            found.append(([j], own))
    several = [members for members, _ in found if len(members) > 1]
    bound = [[j for j in members if _is_bound(rows, j, members)] for members in several]
    return [members for members in bound if len(members) > 1]


def _is_bound(rows: np.ndarray, j: int, members: list[int]) -> bool:
    """Return whether column j avoids pairs with the other members that chance would have made."""
    others = [each for each in members if each != j]
    counts = _pair_counts(_levels(rows[:, others]), _levels(rows[:, [j]]))
    by_chance = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
    return bool(by_chance[counts == 0].sum() >= FEWEST_AVOIDED)


def _levels(cells: np.ndarray) -> np.ndarray:
    """Number the distinct rows from 0. A row with a gap gets −1."""
    levels = np.zeros(len(cells), int)
    for column in cells.T:
        levels = pd.factorize(levels * len(cells) + pd.factorize(column)[0])[0]
    return np.where(np.isnan(cells).any(axis=1), -1, levels)


def _pair_counts(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Count the rows that have each pair of levels. Leave out the levels that are in no pair."""
    seen, width = (a >= 0) & (b >= 0), b.max() + 1
    pairs = (a * width + b)[seen]
    counts = np.bincount(pairs, minlength=(a.max() + 1) * width).reshape(-1, width)
    return counts[counts.any(axis=1)][:, counts.any(axis=0)]


def repeated_rows(rows: np.ndarray, labels: np.ndarray) -> int:
    """Count the copies of earlier rows, unless ties within the clusters explain half of them."""
    rng, filled = np.random.default_rng(0), np.nan_to_num(rows, nan=np.inf)
    shuffled = np.vstack([rng.permuted(filled[labels == w], axis=0) for w in np.unique(labels)])
    copies, by_chance = (len(x) - len(np.unique(x, axis=0)) for x in (filled, shuffled))
    return copies if copies > 2 * by_chance else 0


def is_symmetric(rows: np.ndarray) -> bool:
    """Return whether the table is a matrix of correlations, covariances or distances."""
    n, d = rows.shape
    return n == d > 2 and np.allclose(rows[0], rows[:, 0]) and np.allclose(rows, rows.T, atol=0)


def linked_to_first(rows: np.ndarray) -> np.ndarray:
    """Return which columns are joined to the first by a chain of rows that observe two at once."""
    linked, count = np.arange(rows.shape[1]) == 0, 0
    while count < linked.sum() < len(linked):
        count = linked.sum()
        for block in row_blocks(rows, len(linked)):
            seen = ~np.isnan(block)
            linked |= seen[(seen & linked).any(axis=1)].any(axis=0)
    return linked
