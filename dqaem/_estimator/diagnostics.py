"""The estimator's warnings. Each states a measured fact, and then what the user can do."""

import inspect
import warnings
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from dqaem._engine.data import Data
from dqaem._estimator.climb import Trial
from dqaem._estimator.clusters import deciding_shares, is_tied, labels_of, rand_indexes, some_rows
from dqaem._estimator.degeneracy import FEW_ROWS, at_floor, degenerate_components, flat_directions
from dqaem._estimator.family import SPARE_ROWS

FAR = 20  # times the distance from a column's median within which three cells in four lie
DECIDES = 0.1  # of the rows: a column that moves more from cluster to cluster decides them
AS_GOOD, DIFFERENT = 3.0, 0.5  # a lead in log likelihood, and an adjusted Rand index

MESSAGES = {
    "row numbers": "In {}, no value repeats and most are evenly spaced, as with a row number or a "
    "date. If such a column is no measurement, drop it.",
    "far cells": "In {}, some cells lie over 20 times as far from the median as most do, such as "
    "{:g} in row {}. If they are errors or codes for missing values, replace them with NaN.",
    "few cells": "X has as few as {:.0f} cells in {}, which is too few for a model of this size. "
    "Drop such a column.",
    "flag": "Hiding {} moves up to {:.0%} of the rows to another cluster, and a cluster sits on a "
    "single value there. If you do not want the rows split by such a column, drop it.",
    "few rows": "Only {} lie in {}, far from all the others. Check whether they are errors.",
    "other clusters": "Other clusters fit about as well, and their adjusted Rand index with these "
    "is only {:z.2f}. Do not read much into either.",
    "noise floor": "The noise is at its floor in {}, which sets a component's width and so the "
    "likelihood. Drop any column that follows from others, or choose a noise_floor.",
    "degenerate": "The fit is degenerate: it has too few rows, or only tied ones, in {}. Use fewer "
    "components or factors.",
    "unidentified": "{} columns cannot identify {} factors, so the loadings and the noise are not "
    "unique. If you need them, and not just the density, lower n_factors.",
    "edge": "The best model has {} = {}, the most that was tried. Pass larger values, to see "
    "whether they have a lower BIC.",
    "not converged": "The fit did not converge, but stopped for the reason {!r}. Raise max_iter if "
    "that is the reason, and otherwise use another start or fewer components.",
}


def warn(name: str, *facts: object) -> None:
    """Give a warning that points at the user's own line, however it reached the package."""
    frame, level, ours = inspect.currentframe(), 1, ("dqaem", "sklearn", "joblib")
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    kind = ConvergenceWarning if name == "not converged" else UserWarning
    warnings.warn(MESSAGES[name].format(*facts), kind, stacklevel=level)


def warn_about(data: Data, fit: Trial, others: Iterable[Trial], header: list[Any] | None) -> None:
    """Warn of the table's faults, and then of the fit's. `others` are fits of the same size."""
    names = np.fromiter(map(repr, header or range(len(data.centre))), object)
    for finding in *_of_the_columns(data, fit, names), *_of_the_fit(data, fit, others, names):
        warn(*finding)


def listed(noun: str, items: Sequence[object] | np.ndarray) -> str:
    """Write "row 3", or "rows 3, 5 and 12 more"."""
    more = f" and {len(items) - 10} more" if len(items) > 10 else ""
    return f"{noun}{'s' * (len(items) > 1)} {', '.join(map(str, items[:10]))}{more}"


def _of_the_columns(data: Data, fit: Trial, names: np.ndarray) -> Iterator[tuple[Any, ...]]:
    counters, far = [], {}
    for name, column, median in zip(names, data.rows.T, data.centre, strict=True):
        steps = np.diff(np.sort(column))
        if len(steps) >= 19 and np.mean(steps < 1.01 * steps.min()) >= 0.75 and len(names) > 1:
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


def _of_the_fit(
    data: Data, fit: Trial, others: Iterable[Trial], names: np.ndarray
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
        yield "few rows", listed("row", rows), listed("component", small)

    close = [x for x in others if abs(x.log_likelihood - fit.log_likelihood) < AS_GOOD]
    index = rand_indexes(
        data.rows, [x.model for x in (fit, *close) if not x.degenerate] or [fit.model]
    )
    if index[0].min() < DIFFERENT:
        yield "other clusters", index[0].min()
    if (flat := (flat_directions(data, fit.model) > 0) & ~few).any():
        yield "noise floor", listed("column", names[at_floor(data, fit.model)[flat].any(axis=0)])
    if degenerate.any():
        yield "degenerate", listed("component", np.flatnonzero(degenerate))
    if not fit.size.is_identified(d):
        yield "unidentified", d, fit.size.k
