"""Turning a user's table into an array, with errors that name the column at fault."""

from typing import Any

import narwhals.stable.v2 as narwhals
import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from dqaem._checks import nulls_as_nan, refuse_column, refuse_text, unboxed


def checked_table(estimator: BaseEstimator, X: Any, reset: bool) -> np.ndarray:
    """Return X as a 2-D array, with NaN for gaps. With `reset`, record its columns for a fit."""
    numbers = nulls_as_nan("X", X)
    options = {
        "dtype": [np.float64, np.float32],
        "order": "C",  # the layout would otherwise change the rounding
        "ensure_all_finite": False,
        "ensure_min_samples": 2 if reset else 1,
    }
    try:
        rows = check_array(numbers, estimator=estimator, input_name="X", **options)
    except (TypeError, ValueError):
        cells = np.asarray(numbers, dtype=object)
        for j in range(cells.shape[1] if cells.ndim == 2 else 0):
            if any(isinstance(cell, str | bytes) for cell in cells[:, j]):
                refuse_text("X", cells[:, j], str(j))
        if not any(type(cell).__name__ == "NAType" for cell in cells.flat):
            raise
        rows = check_array(unboxed(cells), estimator=estimator, input_name="X", **options)
    is_frame = hasattr(type(X), "columns")
    validate_data(estimator, X if is_frame else rows, reset=reset, skip_check_array=True)
    # fmin and fmax pass over NaN, and need no array of the table's size.
    finite = np.isfinite(np.fmin.reduce(rows)) & np.isfinite(np.fmax.reduce(rows))
    for j in np.flatnonzero(~finite).tolist():
        column = repr(narwhals.from_native(X, eager_only=True).columns[j] if is_frame else j)
        refuse_column("X", rows[:, j], column, empty_too=reset)
    return rows


def like_table(X: Any, rows: np.ndarray, changed: np.ndarray) -> Any:
    """Return `rows`, or if X is a data frame, a copy of it with the `changed` columns of `rows`."""
    frame = narwhals.from_native(X, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        return rows
    new = [
        narwhals.new_series(frame.columns[j], rows[:, j], backend=frame.implementation)
        for j in np.flatnonzero(changed)
    ]
    return frame.clone().with_columns(*new).to_native()


def column_name(estimator: BaseEstimator, j: int) -> str:
    """Return column j's name in quotes, or its position if the table had no names."""
    names = getattr(estimator, "feature_names_in_", None)
    return str(j) if names is None else repr(names[j])
