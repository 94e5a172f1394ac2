"""Reading the arguments that come in several forms: a seed, and labels to start from."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_random_state

RandomState = int | np.random.RandomState | np.random.Generator | None


def check_alignment(labels: Any, X: Any) -> None:
    """Refuse labels whose index says that they are in another order than the rows."""
    both = isinstance(labels, pd.Series) and isinstance(X, pd.DataFrame)
    if both and not labels.index.equals(X.index):
        raise ValueError(
            "start and X have different indexes. Pass start.loc[X.index] to match them, or "
            "start.to_numpy() if the labels are already in the order of the rows."
        )


def class_numbers(labels: Any, n: int, m: int) -> np.ndarray:
    """Number the m classes of n labels from 0, in sorted order. A missing label becomes −1."""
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


def generator(random_state: RandomState) -> np.random.Generator:
    """Return the generator that a `random_state` stands for."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    try:
        return np.random.default_rng(check_random_state(random_state).randint(2**31 - 1))
    except ValueError as error:
        raise ValueError(
            "random_state must be None, a generator, or an integer from 0 to 2**32 - 1; "
            f"got {random_state!r}."
        ) from error
