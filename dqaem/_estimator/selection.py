"""Choosing the number of components, the number of factors and the kind of noise by BIC."""

import copy
import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from dqaem._checks import whole_number
from dqaem._engine.data import Data
from dqaem._engine.workers import check_jobs
from dqaem._estimator import views
from dqaem._estimator.clusters import agreements
from dqaem._estimator.contest import Contest, Entry
from dqaem._estimator.diagnostics import Choice, warn_about
from dqaem._estimator.gaussian import enough_factors
from dqaem._estimator.messages import warn
from dqaem._estimator.mixture import MixtureOfFactorAnalyzers, Unfinished
from dqaem._estimator.search.candidates import rows_for_own_noise
from dqaem._estimator.search.moves import with_noise
from dqaem._estimator.shapes import Size, largest_of
from dqaem._estimator.sizes import check_room, identifiable_factors
from dqaem._estimator.tables import RandomState, flag
from dqaem.model import MFA

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Value = TypeVar("Value", bound=int)
MOST_VALUES = 1000  # of one option
OPTIONS = ("n_components", "n_factors", "shared_noise")
FACTORS = range(4)  # by default


@dataclass(frozen=True, eq=False)
class Selection:
    """What `select_model` returns, and describes."""

    best: MixtureOfFactorAnalyzers
    _records: list[dict[str, Any]]  # plain, since a pickled frame needs its own pandas
    _models: list[MFA] | None = None  # one for each record; version 0.2 did not store them

    @property
    def table(self) -> pd.DataFrame:
        """One row for each size, with the winner first."""
        return pd.DataFrame(self._records)

    def estimator(
        self, n_components: int, n_factors: int, shared_noise: bool | None = None
    ) -> MixtureOfFactorAnalyzers:
        """Return a new estimator that holds the model of one of the table's sizes."""
        size: dict[str, object] = {"n_components": n_components, "n_factors": n_factors}
        if shared_noise is not None:
            size["shared_noise"] = shared_noise
        rows = [i for i, x in enumerate(self._records) if x.items() >= size.items()]
        if not rows:
            raise ValueError(f"The table has no size {size}; choose one of its rows.")
        row = max(rows, key=lambda i: self._records[i]["shared_noise"])  # shared, if there is one
        model, record = copy.deepcopy(self.best), self._records[row]
        if row == 0:
            return model
        if self._models is None:
            raise ValueError(
                "This selection was stored by dqaem 0.2, which kept no model but the best, so it "
                "lacks the other sizes. Run select_model again."
            )
        if record["degenerate"]:
            warn(
                "This size's fit is degenerate: a component is empty, or rests on a few or tied "
                "rows. Choose a size that the table does not mark as degenerate."
            )
        start = Unfinished(self._models[row], record["log_likelihood"])
        model.set_params(start=start, **{name: record[name] for name in OPTIONS})
        model.model_, model.log_likelihood_ = self._models[row], record["log_likelihood"]
        model.start_log_likelihoods_ = np.array([model.log_likelihood_])
        model.n_iter_, model.converged_ = 0, False
        return model

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each sound size's BIC above the lowest, and return the axes."""
        return views.plot_bics(self.table, ax)

    def __repr__(self) -> str:
        best = ", ".join(f"{name}={self._records[0][name]}" for name in OPTIONS)
        return f"<Selection of {len(self._records)} sizes; the best has {best}>"


def select_model(
    X: ArrayLike,
    n_components: int | Iterable[int] = range(1, 7),
    n_factors: int | Iterable[int] | None = None,
    shared_noise: bool | Iterable[bool] = (True, False),
    random_state: RandomState = None,
    *,
    noise_floor: ArrayLike | Literal["auto"] = "auto",
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Selection:
    """Fit mixtures of many sizes to X, and choose the one with the lowest BIC.

    Every size gets a brief search, which borrows from the sizes next to it, and goes on for as long
    as the size might still win. A size is skipped if X has too few columns to identify its
    factors, or too few rows for its components. Only the winner's warnings are given, and
    any that the grid is too small.

    One Gaussian with a full covariance is the size with one component and d − 1 factors. It keeps
    a single cloud of correlated columns from being cut into clusters, and it is tried whenever
    every column has more than d cells. If your grid leaves it out and it would have won, a warning
    says so. But it may not win if clusters with a common full covariance have a lower BIC. It is
    then left out, and the winner is the best size that finds those clusters. If the winner misses
    such clusters, a warning says how to get them.

    These are all the arguments. The estimator's others, such as `n_init`, keep their defaults. To
    change one, refit the winner: ``selection.best.set_params(n_init=200).fit(X)``.

    Parameters
    ----------
    X : array or data frame of shape (N, d)
        The data, in which NaN or a null marks a missing cell.
    n_components : int or iterable of int
        The numbers of components to try.
    n_factors : int, iterable of int or None
        The numbers of factors to try. None is 0 to 3, and for one component also d − 1.
    shared_noise : bool or iterable of bool
        The kinds of noise to try.
    random_state, noise_floor, n_jobs, progress
        As in `MixtureOfFactorAnalyzers`.

    Returns
    -------
    Selection
        ``best``
            The winner, a fitted `MixtureOfFactorAnalyzers`.
        ``table``
            A pandas frame with a row for each size: the winner, and then the others by rising BIC.
            Its columns are the three options, `log_likelihood`, `n_parameters`, `bic`,
            `degenerate`, `full_search` and `agreement`.
            A degenerate fit owes its likelihood to a few rows or to tied values; it is listed
            last, and never wins. `full_search` marks the sizes that tried every start and
            were run to convergence, as the winner always is. Another's BIC may be too high.
            `agreement` is the mean adjusted Rand index of a size's clusters with those of the
            other sound sizes that have several components, or 0 if there are none. It favours the
            middle of the grid, so it does not say how many clusters there are.
        ``estimator(n_components, n_factors, shared_noise=None)``
            Any size in the table, as a fitted estimator. None is the shared noise if the table has
            it, and otherwise the components' own. For all but the winner, `converged_` is false
            and `start` is the table's model, so that `fit(X)` runs it to convergence. On other
            rows, or at another size, `fit` searches afresh.
        ``plot(ax=None)``
            Draws the BICs against m, and returns the axes.
    """
    components = _values("n_components", n_components, partial(whole_number, minimum=1))
    given = FACTORS if n_factors is None else n_factors
    factors = _values("n_factors", given, partial(whole_number, minimum=0))
    kinds = _values("shared_noise", shared_noise, flag)[::-1]
    check_jobs(n_jobs)
    model = MixtureOfFactorAnalyzers(
        noise_floor=noise_floor, n_jobs=n_jobs, random_state=random_state
    )
    data = model._read(X)
    grid = itertools.starmap(Size, itertools.product(components, factors, kinds))
    # One component's own noise is also shared, so that model is fitted once, and listed twice.
    sizes = [x for x in grid if _is_possible(data, x) and (x.m > 1 or x.shared_noise == kinds[0])]
    contest, entries = Contest(data, model), []
    if sizes:
        _check_cost(data, sizes, model.n_init)
        entries = contest.searched(sizes, progress)

    full = Size(1, len(data.centre) - 1, kinds[0])
    in_grid = 1 in components and (n_factors is None or full.k in factors)
    entries, choice = _with_full_covariances(contest, entries, full, in_grid, factors[-1])
    if not entries:
        raise ValueError(
            f"No size in the grid can be identified from X's {data.n_rows} rows and "
            f"{len(data.centre)} columns; lower n_components or n_factors."
        )
    winner, _, outcome = entries[0]
    if outcome is None or outcome.winner.degeneracy.found:
        raise ValueError(
            "Every size gave a degenerate fit, with a component on too few rows or on tied "
            "values. Try fewer components, a higher noise_floor, or dropping nearly empty columns."
        )
    model.set_params(**dict(zip(OPTIONS, winner, strict=True)))._adopt(outcome)
    choice = choice._replace(edges=_edges(data, winner, components, factors))
    warn_about(model._case(data, outcome, choice), OPTIONS)
    return _tabulated(contest, entries, kinds)


def _check_cost(data: Data, sizes: list[Size], n_starts: int) -> None:
    d, largest = len(data.centre), largest_of(sizes)
    request = f"n_components = {largest.m}, with n_factors = {largest.k},"
    check_room(largest, d, n_starts, request)


def _with_full_covariances(
    contest: Contest, entries: list[Entry], full: Size, in_grid: bool, most_factors: int
) -> tuple[list[Entry], Choice]:
    """Let one Gaussian compete. If one cluster then leads, see if a common covariance finds more.

    Where it does and the Gaussian leads, the grid lacks factors, and its BICs favour components
    that stand in for them. So the first size that finds those clusters wins.
    """
    if not (one := contest.one_gaussian(full, entries)):
        return entries, Choice()
    with_one = sorted([*entries, one], key=contest.order)
    leads = with_one[0] is one
    tied = contest.tied(full, entries) if with_one[0].size.m == 1 else None
    needed = enough_factors(one.fit.model, contest.data.n_rows) if leads else 0
    choice = Choice(factors=needed if needed > most_factors else 0)
    if not tied:
        return with_one if in_grid else entries, choice._replace(left_out=leads and not in_grid)
    if leads and (winner := contest.first_to_find(tied, entries)):
        others = [x for x in entries if x.size != winner.size]
        return [winner, *others], choice._replace(passed_over=winner.size != entries[0].size)
    if tied.size in [x.size for x in entries]:  # the grid has the factors that they take
        return entries, choice
    others = sorted([*entries[1:], tied], key=contest.order)
    return [entries[0], *others], choice._replace(missed=tied.size)


def _tabulated(contest: Contest, entries: list[Entry], kinds: list[bool]) -> Selection:
    judges = [x.size.m > 1 and not x.fit.degeneracy.found for x in entries]
    scores = agreements(contest.data.rows, [x.fit.model for x in entries], judges)
    records, models = [], []
    for entry, agreement in zip(entries, scores, strict=True):
        (m, k, shared_noise), fit, outcome = entry
        for shared in kinds if m == 1 else [shared_noise]:
            models.append(with_noise(fit.model, shared))
            records.append(
                dict(zip(OPTIONS, (m, k, shared), strict=True))
                | {
                    "log_likelihood": fit.log_likelihood,
                    "n_parameters": contest.parameters(entry.size),
                    "bic": contest.bic(entry),
                    "degenerate": fit.degeneracy.found,
                    "full_search": outcome is not None,
                    "agreement": agreement,
                }
            )
    return Selection(contest.options, records, models)


def _values(name: str, given: object, check: Callable[[str, Any], Value]) -> list[Value]:
    """Return one value or several as a sorted list."""
    given = given.tolist() if isinstance(given, np.ndarray) else given
    several = given if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    several = list(itertools.islice(several, MOST_VALUES + 1))
    if len(several) > MOST_VALUES:
        raise ValueError(f"{name} has more than {MOST_VALUES} values; try a coarser grid first.")
    values = sorted({check(name, each) for each in several})
    if not values:
        raise ValueError(f"{name} is empty; give at least one value.")
    return values


def _is_possible(data: Data, size: Size) -> bool:
    m, k, shared = size
    rows = 2 * (k + 1) if shared or m == 1 else rows_for_own_noise(k)
    return k <= identifiable_factors(m, len(data.centre), shared) and m * rows <= data.n_rows


def _edges(data: Data, winner: Size, components: list[int], factors: list[int]) -> list[str]:
    """Say in which directions the grid ends at the winner. A single value is no edge."""
    edges = []
    for name, field, values, least in (
        ("n_components", "m", components, 1),
        ("n_factors", "k", factors, 0),
    ):
        value = getattr(winner, field)
        if len(values) > 1 and value == values[0] > least:
            edges.append(f"{name} below {value}")
        larger = winner._replace(**{field: value + 1})
        if len(values) > 1 and value == values[-1] and _is_possible(data, larger):
            edges.append(f"{name} above {value}")
    return edges
