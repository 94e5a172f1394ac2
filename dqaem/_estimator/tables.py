"""Reading the estimator's input: a table, labels to start from, and a seed."""

from typing import Any

import narwhals.stable.v2 as narwhals
import numpy as np
import pandas as pd
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_array, validate_data

from dqaem._checks import gathered, numeric_array
from dqaem.starts import RandomState


def checked_table(estimator: Any, X: Any, reset: bool) -> np.ndarray:
    """Return X as a 2-D array, with NaN where missing. With `reset`, record its columns."""
    rows = check_array(
        numeric_array("X", X),
        dtype=[np.float64, np.float32],
        order="C",  # the layout would otherwise change the rounding
        ensure_all_finite=False,
        ensure_min_samples=2 if reset else 1,
        estimator=estimator,
        input_name="X",
    )
    labels, known = column_labels(X), estimator._labels
    validate_data(estimator, rows if labels is None else X, reset=reset, skip_check_array=True)
    if reset:
        estimator._labels = labels
    elif rows.shape[1] != (d := estimator.means_.shape[1]):  # the model may have been assigned
        raise ValueError(f"X has {rows.shape[1]} features, but the model is expecting {d}.")
    elif known and labels and _contradict(known, labels):  # scikit-learn compares only text
        raise ValueError(f"X has the columns {labels}, but the model was fitted to {known}.")
    return rows


def column_labels(X: Any) -> list[Any] | None:
    """Return a frame's column labels, of whatever type, or None if X is no frame."""
    frame = narwhals.from_native(X, pass_through=True)
    return frame.columns if isinstance(frame, narwhals.DataFrame) else None


def _contradict(first: list[Any], second: list[Any]) -> bool:
    """Return whether two lists of labels differ. Plain 0, 1, … is pandas' way to have none."""
    unlabelled = list(range(len(first))) in (first, second) and set(first) != set(second)
    return first != second and not unlabelled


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


def class_numbers(labels: Any, X: Any, n: int, m: int) -> np.ndarray:
    """Number the m classes of X's n rows from 0, in sorted order. A missing label becomes −1."""
    indexed = isinstance(labels, pd.Series) and isinstance(X, pd.DataFrame)
    if indexed and not labels.index.equals(X.index):
        raise ValueError("start and X have different indexes; pass start.loc[X.index].")
    labels = gathered(labels)
    cells = np.asarray(labels, dtype=object)
    if cells.shape != (n,):
        got = f"shape {cells.shape}" if cells.ndim else repr(labels)
        raise ValueError(
            f"start must be an MFA, or one label for each of the {n} rows of X; got {got}."
        )
    # A Series keeps a mask, and the order of categories.
    keeps = isinstance(labels, pd.Series | pd.Categorical | np.ma.MaskedArray)
    try:
        numbers, classes = pd.factorize(pd.Series(labels if keeps else cells), sort=True)
    except TypeError as error:
        raise ValueError(f"start's labels must be numbers or text ({error}).") from error
    if len(classes) != m:
        raise ValueError(
            f"start holds {len(classes)} different labels, but n_components = {m}; make them "
            "agree. Mark a row whose class is unknown with None or NaN."
        )
    return numbers


def seeded(random_state: RandomState) -> np.random.Generator:
    """Return the generator that a `random_state` stands for, by scikit-learn's rules."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    try:
        return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    except ValueError as error:
        raise ValueError(f"random_state must be None, a generator or a seed ({error}).") from error
