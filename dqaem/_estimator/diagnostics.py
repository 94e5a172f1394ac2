"""The estimator's warnings. Each states a measured fact, and then what the user can do."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from dqaem._engine.data import Data, row_blocks
from dqaem._estimator.climb import BORROWED, Trial
from dqaem._estimator.clusters import deciding_shares, is_tied, labels_of, rand_indexes, some_rows
from dqaem._estimator.degeneracy import FEW_ROWS, at_floor, degenerate_components, flat_directions
from dqaem._estimator.family import SPARE_ROWS, Size

FAR = 20  # times the distance from a column's median within which three cells in four lie
EVEN, FEWEST_EVEN = 0.75, 15  # the share and the count of a row number's steps that are equal
DECIDES = 0.1  # of the rows: a column that moves more from cluster to cluster decides them
AS_GOOD, DIFFERENT = 3.0, 0.5  # a lead in log likelihood, and an adjusted Rand index
ALIKE = 0.9  # the index of much the same clusters

MESSAGES = {
    "row numbers": "In {}, no value repeats and most are evenly spaced, as with a row number or a "
    "date. If such a column is no measurement, drop it.",
    "far cells": "In {}, some cells lie over 20 times as far from the median as most do, such as "
    "{:g} in row {}. If they are errors or codes for missing values, replace them with NaN. For "
    "a long tail, try the column's logarithm.",
    "few cells": "X has as few as {:.0f} cells in {}, which is too few for a model of this size. "
    "Drop such a column.",
    "never together": "No row of X links {} with {}, so how they vary together, and what impute "
    "fills in, is a guess. Fit each set on its own, or add rows that have both.",
    "flag": "Hiding {} moves up to {:.0%} of the rows to another cluster, and a cluster sits on a "
    "single value there. If you do not want the rows split by such a column, drop it.",
    "few rows": "Only {} {} in {}, far from all the others. Check for an error in the data.",
    "other clusters": "Other clusters fit about as well, and their adjusted Rand index with these "
    "is only {:z.2f}. Do not read much into either.",
    "one start": "Only one start reached this fit. The next best ends {:.1f} lower in log "
    "likelihood, and its adjusted Rand index with these clusters is {:z.2f}. A better fit may "
    "exist, so try other values of random_state.",
    "noise floor": "The noise is at its floor in {}, which sets a component's width and so the "
    "likelihood. Drop any column that follows from others, or choose a noise_floor.",
    "degenerate": "The fit is degenerate: it has too few rows, or only tied ones, in {}. Use fewer "
    "components or factors.",
    "unidentified": "{} columns cannot identify {} factors, so the loadings and the noise are not "
    "unique. If you need them, and not just the density, lower n_factors.",
    "edge": "The best model has {} = {}, the most that was tried. Pass larger values, to see "
    "whether they have a lower BIC.",
    "not converged": "The fit did not converge, but stopped for the reason {!r}. For 'max_iter' "
    "raise that option, for 'unfinished' call fit, and otherwise use another start or fewer "
    "components.",
}


def warn(name: str, *facts: object) -> None:
    """Give a warning that points at the user's own line, however it reached the package."""
    frame, level, ours = inspect.currentframe(), 1, ("dqaem", "sklearn", "joblib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    kind = ConvergenceWarning if name == "not converged" else UserWarning
    warnings.warn(MESSAGES[name].format(*facts), kind, stacklevel=level)


def warn_about(data: Data, fit: Trial, ends: Iterable[Trial], header: list[Any] | None) -> None:
    """Warn of the table's faults, and then of the fit's. `ends` holds a fit from each start."""
    names = np.fromiter(map(repr, header or range(len(data.centre))), object)
    for finding in *_of_the_columns(data, fit, names), *_of_the_fit(data, fit, ends, names):
        warn(*finding)


def listed(noun: str, items: Sequence[object] | np.ndarray) -> str:
    """Write "row 3", or "rows 3, 5 and 12 more"."""
    more = f" and {len(items) - 10} more" if len(items) > 10 else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:10]))}{more}"


def _of_the_columns(data: Data, fit: Trial, names: np.ndarray) -> Iterator[tuple[Any, ...]]:
    counters, far = [], {}
    for name, column, median in zip(names, data.rows.T, data.centre, strict=True):
        if len(names) > 1 and _counts_rows(column):
            counters.append(name)
        distances = np.abs(column - median)
        row, usual = np.nanargmax(distances), distances[distances > 0]
        if usual.size and distances[row] > FAR * np.quantile(usual, 0.75, method="lower"):
            far[name] = column[row], row
    if counters:
        yield "row numbers", listed("column", counters)
    if far:
        yield "far cells", listed("column", list(far)), *next(iter(far.values()))
    needed = fit.size.rows_fitted_exactly() + SPARE_ROWS
    if (thin := data.counts < min(needed, data.n_rows)).any():
        yield "few cells", data.counts.min(), listed("column", names[thin])
    if data.has_missing and (fit.size.m > 1 or fit.size.k > 0):  # or else they are independent
        some, others = _never_together(data, fit.size)
        if others.any():
            yield "never together", listed("column", names[some]), listed("column", names[others])


def _counts_rows(column: np.ndarray) -> bool:
    """Return whether most steps between a column's values are its least, if no cell is skipped."""
    seen = ~np.isnan(column)
    steps = np.diff(np.sort(column[seen]))
    even = np.sum(steps < 1.01 * steps.min(initial=np.inf))
    return even >= max(FEWEST_EVEN, EVEN * seen.mean() * len(steps))


def _never_together(data: Data, size: Size) -> tuple[np.ndarray, np.ndarray]:
    """Return two sets of columns whose covariance no row determines. The second may be empty.

    Factors tie two columns together through a chain of others, but a full covariance does not.
    """
    d = len(data.centre)
    if size.is_full(d):
        blocks = (1.0 - np.isnan(x) for x in row_blocks(data.rows, d))
        apart = reduce(np.add, (x.T @ x for x in blocks)) == 0
        return np.arange(d) == (j := apart.sum(axis=1).argmax()), apart[j]
    linked, count = np.arange(d) == 0, 0
    while count < linked.sum() < d:
        count = linked.sum()
        for seen in (~np.isnan(x) for x in row_blocks(data.rows, d)):
            linked |= seen[(seen & linked).any(axis=1)].any(axis=0)
    return linked, ~linked


def _of_the_fit(
    data: Data, fit: Trial, ends: Iterable[Trial], names: np.ndarray
) -> Iterator[tuple[Any, ...]]:
    labels, d = labels_of(data.rows, fit.model), len(names)
    which = some_rows(labels >= 0)
    shares = deciding_shares(data.rows[which], fit.model)
    deciding = np.flatnonzero((shares > DECIDES) & (d > 1))
    if flags := [j for j in deciding if is_tied(data.rows[which, j], labels[which])]:
        yield "flag", listed("column", names[flags]), shares[flags].max()

    degenerate = degenerate_components(data, fit.model, fit.size)
    few = fit.model.weights * data.n_rows < min(FEW_ROWS + 0.5, data.n_rows / (2 * fit.size.m))
    if (small := np.flatnonzero(few & ~degenerate)).size:
        rows = np.flatnonzero(np.isin(labels, small))
        verb = "lies" if len(rows) == 1 else "lie"
        yield "few rows", listed("row", rows), verb, listed("component", small)

    yield from _of_the_starts(data, fit, ends)
    if (flat := (flat_directions(data, fit.model) > 0) & ~few).any():
        yield "noise floor", listed("column", names[at_floor(data, fit.model)[flat].any(axis=0)])
    if degenerate.any():
        yield "degenerate", listed("component", np.flatnonzero(degenerate))
    if not fit.size.is_identified(d):
        yield "unidentified", d, fit.size.k


def _of_the_starts(data: Data, fit: Trial, ends: Iterable[Trial]) -> Iterator[tuple[Any, ...]]:
    """Compare the fit with that of each start. One far above it was about to collapse."""
    starts = [x for x in sorted(ends, key=Trial.rank) if x.origin != BORROWED and not x.degenerate]
    starts = [x for x in starts if x.log_likelihood < fit.log_likelihood + AS_GOOD]
    if fit.degenerate or len(starts) < 2:
        return
    n_as_good = sum(x.log_likelihood > fit.log_likelihood - AS_GOOD for x in starts)
    models = [x.model for x in (fit, *starts[: n_as_good + 1])]
    indexes = rand_indexes(data.rows, models)[0]
    if (least := indexes[: 1 + n_as_good].min()) < DIFFERENT:
        yield "other clusters", least
    if n_as_good < 2 and indexes[-1] < ALIKE:
        yield "one start", fit.log_likelihood - starts[n_as_good].log_likelihood, indexes[-1]
