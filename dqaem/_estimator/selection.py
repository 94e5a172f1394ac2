"""Choosing the number of components, the number of factors and what they share, by BIC."""

import copy
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqaem._checks import switch, whole_number
from dqaem._engine.workers import check_jobs
from dqaem._estimator import views
from dqaem._estimator.candidates import Grid
from dqaem._estimator.climb import UNFINISHED
from dqaem._estimator.clusters import rand_indexes
from dqaem._estimator.diagnostics import warn
from dqaem._estimator.family import Shared, in_standard_form, with_noise
from dqaem._estimator.mixture import MixtureOfFactorAnalyzers
from dqaem._estimator.pool import Pool
from dqaem._estimator.search import search_grid
from dqaem._estimator.tables import seeded
from dqaem._pickles import upgraded
from dqaem._progress import progress_bar
from dqaem.model import MFA
from dqaem.starts import RandomState

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Value = TypeVar("Value", bound=int)
MOST_VALUES = 1000  # of one option
OPTIONS = ("n_components", "n_factors", "shared_noise", "shared_loadings")


@dataclass(frozen=True, eq=False)
class Selection:
    """What `select_model` returns, and describes."""

    best: MixtureOfFactorAnalyzers
    _records: list[dict[str, Any]]  # plain, since a pickled frame needs its own pandas
    _models: list[MFA] | None  # one for each record; version 0.2 did not store them
    _endings: list[tuple[int, str]] | None  # the steps and the stop reason of each, since 0.8

    def __setstate__(self, state: dict[str, Any]) -> None:
        records = [dict.fromkeys(OPTIONS) | upgraded("row", x) for x in state["_records"]]
        vars(self).update(upgraded("Selection", state), _records=records)

    @property
    def table(self) -> pd.DataFrame:
        """One row for each candidate model, with the winner first."""
        return pd.DataFrame(self._records)

    def estimator(
        self,
        n_components: int,
        n_factors: int,
        shared_noise: bool | None = None,
        shared_loadings: bool | None = None,
    ) -> MixtureOfFactorAnalyzers:
        """Return a new estimator that holds one of the table's models."""
        given = zip(OPTIONS, (n_components, n_factors, shared_noise, shared_loadings), strict=True)
        size = {name: value for name, value in given if value is not None}
        records = self._records
        if not (rows := [i for i, x in enumerate(records) if x.items() >= size.items()]):
            raise ValueError(f"The table has no model with {size}; choose one of its rows.")
        row = max(rows, key=lambda i: records[i]["shared_noise"])
        model, record = copy.deepcopy(self.best), records[row]
        if row == 0:
            return model
        if self._models is None:
            raise ValueError("dqaem 0.2 stored no model but the best. Run select_model again.")
        if record["degenerate"]:
            warn("degenerate", "some component")
        model.set_params(**{name: record[name] for name in OPTIONS})
        ending = self._endings[row] if self._endings else (0, UNFINISHED)
        model._adopt(self._models[row], record["log_likelihood"], *ending)
        return model

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each sound model's BIC above the lowest, and return the axes."""
        return views.plot_bics(self.table, ax)

    def __repr__(self) -> str:
        best = ", ".join(f"{name}={getattr(self.best, name)}" for name in OPTIONS)
        return f"<Selection of {len(self._records)} models; the best has {best}>"


def select_model(
    X: ArrayLike,
    n_components: int | Iterable[int] | None = None,
    n_factors: int | Iterable[int] | None = None,
    shared_noise: bool | Iterable[bool] = (True, False),
    random_state: RandomState = None,
    *,
    shared_loadings: bool | Iterable[bool] = (True, False),
    noise_floor: ArrayLike | Literal["auto"] = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Fit many mixtures to X, and choose the one with the lowest BIC that is not degenerate.

    A model is skipped if X has too few columns or rows to determine it. Only the winner's
    warnings are given.

    Parameters
    ----------
    X : array or data frame of shape (N, d)
        The data, in which NaN or a null marks a missing cell.
    n_components : int, iterable of int or None
        The numbers of components to try. None is 1 to 6, and then up to 20 for as long as one of
        the two largest wins.
    n_factors : int, iterable of int or None
        The numbers of factors to try. None is 0 to 3, and then up to 30 for as long as that pays.
        With one component or with shared loadings it is also d − 1, which is a full covariance.
    shared_noise, shared_loadings : bool or iterable of bool
        The values to try. Loadings are shared only together with the noise, so
        ``shared_noise=False`` with ``shared_loadings=True`` is an error.
    random_state, noise_floor, n_jobs, progress
        As in `MixtureOfFactorAnalyzers`.

    Returns
    -------
    Selection
        ``best``
            The winner, a fitted `MixtureOfFactorAnalyzers`.
        ``table``
            A pandas frame with a row for each model, by rising BIC, with the degenerate ones last.
            Its columns are the four options, `log_likelihood`, `n_parameters`, `bic`,
            `degenerate`, `full_search` and `agreement`. `full_search` marks the models that were
            run to convergence, as the winner always is; another's BIC may be too high.
            `agreement` is the mean adjusted Rand index of a model's clusters with those of the
            other sound mixtures, or 0 if there are none. It favours the middle of the grid, and
            does not measure stability: for that, compare the clusters of several seeds.
        ``estimator(n_components, n_factors, shared_noise=None, shared_loadings=None)``
            Any model in the table, as a fitted estimator. Of several rows that match, it takes
            the best with a shared noise. It warns if that model was not run to convergence. Its
            `fit` searches afresh, so call that before you read such a model.
        ``plot(ax=None)``
            Draws the BICs against m, and returns the axes.
    """
    counts = partial(whole_number, minimum=1), partial(whole_number, minimum=0)
    noise = _values("shared_noise", shared_noise, switch)
    grid = Grid(
        None if n_components is None else _values("n_components", n_components, counts[0]),
        None if n_factors is None else _values("n_factors", n_factors, counts[1]),
        Shared.among(noise, _values("shared_loadings", shared_loadings, switch)),
    )
    check_jobs(n_jobs)
    options = {"noise_floor": noise_floor, "n_jobs": n_jobs, "random_state": random_state}
    best = MixtureOfFactorAnalyzers(**options)  # type: ignore[arg-type]
    data = best._read(X)
    with progress_bar(None, "run", progress) as tick:
        pool = search_grid(data, grid, best._options(), seeded(random_state), tick)
    if not pool.best:
        raise ValueError(
            f"No model in the grid can be identified from X's {data.n_rows} rows and "
            f"{len(data.centre)} columns; lower n_components or n_factors."
        )
    if (fit := pool.best[pool.ranked()[0]]).degenerate:
        raise ValueError(
            "Every model's fit is degenerate, with a component on too few rows or on tied "
            "values. Try fewer components, a higher noise_floor, or dropping nearly empty columns."
        )
    records, models, endings = _tabulated(pool, grid)
    best.set_params(**{name: records[0][name] for name in OPTIONS})
    best._conclude(data, fit._replace(model=models[0]), pool.descendants(fit.size))
    for name, value in grid.edges(fit.size, pool):
        warn("edge", name, value)
    return Selection(best, records, models, endings)


def _tabulated(pool: Pool, grid: Grid) -> tuple[list[Any], list[MFA], list[tuple[int, str]]]:
    """Return the table's rows, their models, and how the last run of each ended."""
    fits, records, models, endings = [pool.best[size] for size in pool.ranked()], [], [], []
    sound = np.array([x.size.m > 1 and not x.degenerate for x in fits])
    judges = sound & ~np.eye(len(fits), dtype=bool)
    indexes = rand_indexes(pool.data.rows, [fit.model for fit in fits])
    agreements = (indexes * judges).sum(axis=1) / np.maximum(judges.sum(axis=1), 1)
    for fit, agreement in zip(fits, agreements.tolist(), strict=True):
        for size in grid.listed_as(fit.size):
            options = size.m, size.k, size.shared_noise, size.shared == Shared.LOADINGS
            models.append(with_noise(in_standard_form(fit.model), size.shared_noise))
            endings.append((fit.n_iter, fit.stop_reason))
            records.append(
                dict(zip(OPTIONS, options, strict=True))
                | {
                    "log_likelihood": fit.log_likelihood,
                    "n_parameters": size.parameters(len(pool.data.centre)),
                    "bic": pool.bic(fit.size),
                    "degenerate": fit.degenerate,
                    "full_search": fit.stop_reason != UNFINISHED,
                    "agreement": agreement,
                }
            )
    return records, models, endings


def _values(name: str, given: object, check: Callable[[str, Any], Value]) -> list[Value]:
    """Return one value or several as a sorted list."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    several = list(islice(several, MOST_VALUES + 1))
    if not 0 < len(several) <= MOST_VALUES:
        raise ValueError(f"{name} must have from 1 to {MOST_VALUES} values.")
    return sorted({check(name, each) for each in several})
