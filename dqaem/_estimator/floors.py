"""The least noise that each column may have."""

from dataclasses import replace
from typing import Any

import numpy as np

from dqaem._checks import Array, frozen_array
from dqaem._engine.data import Data

FLOOR = 1e-6  # above `fit`'s, since a search seeks out what a single run only stumbles on
STRAYS = 0.05  # the share of a discrete column's rows that may be off its grid


def with_floor(rows: np.ndarray, noise_floor: Any, labels: list[Any] | None = None) -> Data:
    """Check the rows, and give them the estimator's `noise_floor`. `labels` are a frame's."""
    data = Data.of(rows, FLOOR, "X", labels=labels)
    if isinstance(noise_floor, str) and noise_floor == "auto":
        # With this much noise, density × step is at most 1: a tied value gains nothing unfair.
        wanted = np.array([recording_step(column) for column in rows.T]) ** 2 / (2 * np.pi)
        floor = np.maximum(wanted, data.floor)
    else:
        if hasattr(noise_floor, "keys"):  # a pandas Series, say
            noise_floor = _by_label(noise_floor, labels, rows.shape[1])
        wanted = _checked_floor(noise_floor, rows.shape[1])
        floor = np.where(wanted > 0, wanted, data.floor)
    return replace(data, floor=floor, ordinary=wanted >= data.floor)


def recording_step(column: np.ndarray) -> float:
    """Return the least gap between a column's values: 1 if it is constant, 0 if none repeats.

    Where few values cover all the rows, a few rare strays among them do not count.
    """
    column = column[~np.isnan(column)]
    values, counts = np.unique(column, return_counts=True)
    size = np.maximum(np.abs(values[1:]), np.median(np.abs(values)))
    values = values.astype(np.float64)
    # Rounding leaves a tiny gap between values that are meant to be equal.
    firsts = np.flatnonzero(np.r_[True, np.diff(values) > 4 * np.spacing(size)])
    values, counts = values[firsts], np.add.reduceat(counts, firsts)
    if len(values) in (1, len(column)):
        return float(len(values) == 1)
    rare = counts < np.sort(counts)[-2] / 4
    if 10 * len(values) <= len(column) and counts[rare].sum() <= STRAYS * len(column):
        values = values[~rare]
    return float(np.diff(values).min())


def _by_label(floors: Any, labels: list[Any] | None, d: int) -> Any:
    """Put labelled floors in the columns' order. Without labels on both sides, keep theirs."""
    keys, known = list(floors.keys()), list(range(d)) if labels is None else labels
    if set(known) <= set(keys):
        return [floors[label] for label in known]
    if labels is not None and keys != list(range(d)):
        raise ValueError(
            f"noise_floor must be labelled as the columns of X are, but it has {keys}, and lacks "
            f"{[label for label in known if label not in keys]}."
        )
    return floors


def _checked_floor(value: object, d: int) -> Array:
    problem = f'noise_floor must be "auto", a variance ≥ 0, or {d} of them; got {value!r}.'
    try:
        floor = np.broadcast_to(frozen_array("noise_floor", value), d)  # type: ignore[arg-type]
    except ValueError as error:
        raise ValueError(problem) from error
    if isinstance(value, bool) or floor.min() < 0:
        raise ValueError(problem)
    return floor
