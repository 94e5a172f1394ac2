"""The starts that the book advises."""

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import Array, check_memory, whole_number
from dqaem._engine.data import Data, occupied
from dqaem.model import MFA

RandomState = int | np.random.Generator | np.random.RandomState | None
CANDIDATES = 10_000  # rows of a large table, from which the means are drawn


def random_starts(
    Y: ArrayLike,
    n_components: int,
    n_factors: int = 1,
    n_starts: int = 5,
    random_state: RandomState = None,
) -> list[MFA]:
    """Draw starts for `fit_many`, whose noise is large relative to their loadings.

    A start has equal weights, and its means lie on different random rows, with the column's
    median in each missing cell. Its noise is each column's whole variance, or 1 for a constant
    column. Each loading is uniform within plus or minus its column's standard deviation.

    Parameters
    ----------
    Y : array of shape (N, d)
        The data, in any units. NaN marks a missing cell.
    n_components, n_factors : int
        m ≥ 1, and k from 0 to d.
    n_starts : int
        The number of starts. With one seed, a longer list begins with the shorter ones.
    random_state : int, numpy.random.Generator or None
        The seed.

    Examples
    --------
    >>> from dqaem import fit, fit_many, random_starts, responsibilities
    >>> from dqaem.experiments import EXAMPLE
    >>> Y = EXAMPLE.data()
    >>> short = fit_many(Y, random_starts(Y, 3, 1, n_starts=5, random_state=0), max_iter=20)
    >>> best = fit(Y, max(short, key=lambda run: run.log_likelihood).model, update="px-em")
    >>> responsibilities(Y, best.model).shape
    (300, 3)
    """
    m, k = whole_number("n_components", n_components, 1), whole_number("n_factors", n_factors, 0)
    n_starts, rng, data = (
        whole_number("n_starts", n_starts, 1),
        _generator(random_state),
        Data.of(Y),
    )
    if k > (d := len(data.centre)):
        raise ValueError(f"n_factors = {k} is more than Y's {d} columns; lower n_factors.")
    rows = distinct_rows(data, max(CANDIDATES, 10 * m), rng)
    if m > len(rows):
        raise ValueError(f"n_components = {m} is more than Y's {len(rows)} different rows.")
    check_memory(n_starts * (1000 + 8 * m * d * (k + 2)), f"n_starts = {n_starts}")

    noise, starts = np.where(data.variance > 0, data.variance, 1), []
    for _ in range(n_starts):
        means = rng.choice(rows, m, replace=False)
        loadings = np.sqrt(data.variance)[:, None] * rng.uniform(-1, 1, (m, d, k))
        starts.append(MFA(np.full(m, 1 / m), means, loadings, noise))
    return starts


def _generator(random_state: RandomState) -> np.random.Generator:
    """Return the generator that a `random_state` stands for."""
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"random_state must be None, a generator or an integer from 0; got {random_state!r}."
        ) from error


def distinct_rows(data: Data, most: int, rng: np.random.Generator) -> Array:
    """Return the different rows of a sample, in order. Two means on one row might never part."""
    n = len(data.rows)
    which = np.sort(rng.choice(n, most, replace=False)) if n > most else np.arange(n)
    rows = np.asarray(data.rows[which], dtype=np.float64)
    rows = np.where(np.isnan(rows), data.centre, rows)[occupied(rows)]
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]
