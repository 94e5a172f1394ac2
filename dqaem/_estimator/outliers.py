"""Finding the rows that take a component, or bend one, without being a cluster."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dqaem._engine.data import Data
from dqaem._estimator.clusters import surprises
from dqaem._estimator.search.candidates import Candidate
from dqaem._estimator.shapes import imputed, variances
from dqaem.model import MFA

GROSS = 30.0  # times the distance from a column's median within which nine rows in ten lie
BREAK = 4.0  # times the next furthest cell's distance from that median
CODE_GAP = 4.0  # times the deviation of the other rows, or their range if they are discrete
MOST_CODES = 3  # at one end of a column
CODE_SHARE = 0.25  # of the rows, at most
FEWEST_CODED = 3  # rows, for each code
FEWEST_CELLS = 10  # of a column with gaps: with fewer, there is no "rest" to be far from
LOOSE = 5.0  # times the other components' deviation: a tiny component this wide is scattered
IN_NO_COLUMN = ", though in no single column"


class Outliers(NamedTuple):
    """Some rows, the column in which they stand out most, and any codes that they hold there."""

    rows: np.ndarray
    column: int
    codes: tuple[float, ...] = ()
    how: str = " in {}"  # they stand out, with a place for the column


def find_outliers(data: Data, fit: Candidate, labels: np.ndarray) -> Iterator[Outliers]:
    """Yield codes, gross errors, and the rows of tiny components that are no cluster."""
    named = np.zeros(len(labels), bool)
    codes, errors = list[Outliers](), list[Outliers]()
    for j, cells in enumerate(data.rows.T):
        seen = np.flatnonzero(~np.isnan(cells))
        if len(seen) < min(FEWEST_CELLS, len(cells)):
            continue
        column = cells[seen].astype(np.float64)
        if found := codes_in(column):
            codes.append(Outliers(seen[np.isin(column, found)], j, found))
        else:
            errors += [x._replace(rows=seen[x.rows]) for x in _gross_errors(column, j)]
    strays, clusters = _in_tiny_components(data, fit, labels)
    for each in (*codes, *strays, *errors):
        new = ~named[each.rows] & ~clusters[each.rows]
        if new.any() or each.codes:
            named[each.rows] = True
            yield each


def codes_in(column: np.ndarray) -> tuple[float, ...]:
    """Return the values that look like codes for a missing cell. The column has no gaps."""
    codes: list[float] = []
    for find in (_negative_codes, _low_codes, _high_codes, _nines):
        found = find(column)
        codes += found.tolist()
        column = column[~np.isin(column, found)]  # so that one code does not hide another
    return tuple(sorted(codes))


def _negative_codes(column: np.ndarray) -> np.ndarray:
    """Look for a few negative whole numbers, set apart from values that are not negative."""
    codes, counts = np.unique(column[column < 0], return_counts=True)
    if counts.max(initial=0) < FEWEST_CODED or (codes % 1).any():
        return np.empty(0)
    others = np.unique(column[column >= 0])
    few = len(codes) <= min(MOST_CODES + 1, len(others) - 2) and counts.sum() < len(column) / 2
    apart = few and others[0] - codes[-1] > np.median(np.diff(others))
    return codes if apart else np.empty(0)


def _low_codes(column: np.ndarray) -> np.ndarray:
    """Look for a few tied values, far below all the others."""
    values, counts = np.unique(column, return_counts=True)
    for n in range(min(MOST_CODES, len(values) - 2), 0, -1):
        coded = column < values[n]
        if not FEWEST_CODED * n <= coded.sum() <= CODE_SHARE * len(column):
            continue
        discrete = len(values) - n <= 10 or 2 * counts[n:].max() > counts[n:].sum()
        width = values[-1] - values[n] if discrete else column[~coded].std()
        if values[n] - values[n - 1] > CODE_GAP * width:
            return values[:n]
    return np.empty(0)


def _high_codes(column: np.ndarray) -> np.ndarray:
    return 0 - _low_codes(-column)  # unlike a bare minus, this makes no −0


def _nines(column: np.ndarray) -> np.ndarray:
    """Look for 9, perhaps with 8 and 7, beyond a gap at the top of a scale such as 1 to 5."""
    values, counts = np.unique(column, return_counts=True)
    breaks = np.flatnonzero(np.diff(values) != 1) + 1
    if len(breaks) != 1 or values[0] not in (0, 1) or values[-1] != 9:
        return np.empty(0)
    (n,) = breaks
    scale = n >= 3 and values[n] >= 7
    coded = counts[-1] >= FEWEST_CODED and counts[n:].sum() <= CODE_SHARE * len(column)
    return values[n:] if scale and coded else np.empty(0)


def _gross_errors(column: np.ndarray, j: int) -> list[Outliers]:
    """Look for scattered cells so far out that they make most of the column's variance."""
    offset = column - np.median(column)
    lengths = np.sort(np.abs(offset))
    limit = GROSS * np.quantile(lengths, 0.9, method="lower")
    apart = (lengths[1:] > limit) & (lengths[1:] > BREAK * lengths[:-1])  # a long tail has no break
    limit = max(limit, lengths[apart.argmax()]) if apart.any() else np.inf
    gross = np.zeros(len(column), bool)
    for beyond in (offset < -limit, offset > limit):
        if beyond.sum() <= 2 or np.ptp(column[beyond]) >= limit:  # and so not a far cluster
            gross |= beyond
    if limit == 0 or 2 * (offset[gross] ** 2).sum() <= (offset**2).sum():
        return []
    return [Outliers(np.flatnonzero(gross), j)]


def _in_tiny_components(
    data: Data, fit: Candidate, labels: np.ndarray
) -> tuple[list[Outliers], np.ndarray]:
    """Return those that hold outliers, and a mask of the rows in those that are clusters."""
    model, tiny, far = fit.model, fit.degeneracy.tiny, fit.degeneracy.far
    widest = variances(model)[~tiny].max(axis=0, initial=0)
    strays, clusters = list[Outliers](), np.zeros(len(labels), bool)
    for w in np.flatnonzero(far):
        which = np.flatnonzero(labels == w)
        squares = (data.rows[which, None] - model.means[~tiny]) ** 2 / widest
        if np.isnan(squares).any():  # a row can join by having a gap just where the others stray
            which = which[np.nansum(squares, axis=2).min(axis=1) > LOOSE**2 + len(widest)]
        rows = imputed(data.rows[which], model)
        if len(rows) > 2 and (rows.var(axis=0) < LOOSE**2 * widest).all():
            clusters[which] = True
        elif len(rows):
            strays += _by_column(data.rows[which], which, model, ~tiny)
    return strays, clusters


def _by_column(
    rows: np.ndarray, which: np.ndarray, model: MFA, hosts: np.ndarray
) -> Iterator[Outliers]:
    """Group rows by the cell that lies furthest from all the components `hosts`."""
    alone = np.nan_to_num((rows[:, None] - model.means) ** 2 / variances(model))
    alone, given = alone[:, hosts].min(axis=1), surprises(rows, model)[2][hosts].min(axis=0).T
    groups: dict[tuple[int, str], list[int]] = {}
    for row, first, second in zip(which, alone, given, strict=True):
        if first.max() > LOOSE**2:
            key = first.argmax(), " in {}"
        elif second.max() > LOOSE**2:
            key = second.argmax(), " in {}, given the other columns"
        else:
            key = first.argmax(), IN_NO_COLUMN
        groups.setdefault(key, []).append(row)
    return (Outliers(np.array(found), int(j), (), how) for (j, how), found in groups.items())
