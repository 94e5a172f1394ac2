"""Every warning about a finished fit.

To add one, write a check that yields its messages, and list it in `CHECKS`. A message states a
fact that the check has measured, and then what the user can do. No check silences another.
"""

from collections.abc import Callable, Container, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from dqaem._engine.data import Data
from dqaem._engine.e_step import expectation
from dqaem._engine.posterior import posterior
from dqaem._estimator import columns
from dqaem._estimator.clusters import labels_of, labels_without, rand_index, some_rows, tied_in
from dqaem._estimator.messages import listed, remedies, warn
from dqaem._estimator.outliers import IN_NO_COLUMN, Outliers, codes_in, find_outliers
from dqaem._estimator.search.candidates import AS_GOOD, SPARE_ROWS, flat_columns
from dqaem._estimator.search.refine import Outcome
from dqaem._estimator.shapes import Size
from dqaem._estimator.sizes import identifiable_factors
from dqaem._estimator.tables import column_name
from dqaem.model import MFA, Batch

DECIDES = 0.1  # of the rows: a column that moves more from cluster to cluster decides them
DIFFERENT = 0.5  # an adjusted Rand index below which two clusterings are quite different
MOST_FINDINGS = 3  # of outliers or piles, that one warning spells out

FEWER = {"n_components": "use fewer components"}
NOT_CONVERGED = {  # for each stop reason: the fact, and a remedy for each argument
    "max_iter": (
        "its steps ran out",
        {"max_iter": "raise max_iter", "tol": "raise tol", "n_factors": "use fewer factors"},
    ),
    "saddle": (
        "it rests on a saddle, with a collapsed factor or two merged components",
        {"start": "give another start", "schedule": "anneal less", **FEWER},
    ),
    "not_annealed": ("the schedule does not end at plain EM", {"schedule": "use Schedule.linear"}),
    "empty_component": ("a component is empty", {"start": "give another start", **FEWER}),
    "overflow": ("a step overflowed", {"start": "give a start that is nearer the data"}),
}


class Choice(NamedTuple):
    """What `select_model` knows beside its winner."""

    edges: Sequence[str] = ()  # the ways in which the winner lies at an edge of the grid
    factors: int = 0  # a number beyond the grid's, with which one component has a lower BIC
    left_out: bool = False  # one full Gaussian would have won, if the grid had held it
    passed_over: bool = False  # a size has a lower BIC, but misses clusters that the winner finds
    missed: Size | None = None  # of clusters with a common covariance, which the winner misses


class Case(NamedTuple):
    """What the checks look at."""

    data: Data
    outcome: Outcome
    labels: np.ndarray  # each row's cluster, or −1 if it is wholly missing
    header: list[Any] | None  # a frame's column labels
    choice: Choice | None  # None if the user chose the size

    @property
    def model(self) -> MFA:
        """The fitted model."""
        return self.outcome.winner.model

    def columns(self, which: ArrayLike) -> str:
        """Name the columns in a mask, or at some positions."""
        positions = np.atleast_1d(np.arange(len(self.data.centre))[np.asarray(which)])
        return listed("column", [column_name(self.header, j) for j in positions.tolist()])


def warn_about(case: Case, arguments: Container[str]) -> None:
    """Give every warning that a fit calls for. `arguments` are those that its caller has."""
    for check in CHECKS:
        for message in check(case):
            warn(message)
    if case.outcome.stop_reason in NOT_CONVERGED:
        fact, options = NOT_CONVERGED[case.outcome.stop_reason]
        advice = remedies(options, arguments)
        warn(ConvergenceWarning(f"The fit did not converge: {fact}. You can {advice}."))


# The table


def _odd_table(case: Case) -> Iterator[str]:
    if columns.is_symmetric(case.data.rows):
        yield (
            "X is square and symmetric, and each of its rows was fitted as one observation. If it "
            "is a correlation or covariance matrix, pass the data that it was computed from."
        )


def _identifiers(case: Case) -> Iterator[str]:
    """A row number bends the fit in many ways, most of which no test of the clusters would see."""
    found = [columns.is_identifier(column) for column in case.data.rows.T]
    if any(found) and len(found) > 1:
        yield (
            f"In {case.columns(found)}, no value repeats and most are evenly spaced, as with a row "
            "number or a date. It was fitted as a measurement. If it is not one, drop it."
        )


def _outliers(case: Case) -> Iterator[str]:
    found = list(find_outliers(case.data, case.outcome.winner, case.labels))
    sentences = [_about_outliers(case, each) for each in found[:MOST_FINDINGS]]
    rest = found[MOST_FINDINGS:]
    if where := sorted({each.column for each in rest if each.how != IN_NO_COLUMN}):
        sentences.append(f"More rows stand out in {case.columns(where)}.")
    elif rest:
        sentences.append("More rows stand out, though in no single column.")
    if sentences:
        yield " ".join(sentences)


def _about_outliers(case: Case, found: Outliers) -> str:
    where, column = f"X has outliers in {listed('row', found.rows)}", case.columns(found.column)
    if found.codes:
        codes = " or ".join(f"{code:.15g}" for code in found.codes)
        fact = f"{where}, where {column} holds {codes}, set apart from its other values."
        remedy = "If that is a code for a missing value, replace it with NaN."
    else:
        fact = f"{where}, far from the rest{found.how.format(column)}."
        remedy = "If such values are errors, correct them or replace them with NaN."
    taken = np.setdiff1d(case.labels[found.rows], np.delete(case.labels, found.rows))
    effect = f" Nothing else is in {listed('component', taken)}." if taken.size else ""
    return f"{fact}{effect} {remedy}"


def _unlinked_columns(case: Case) -> Iterator[str]:
    independent = len(case.model.weights) == 1 and not case.model.loadings.size
    if independent or not case.data.has_missing:
        return
    if not (linked := columns.linked_to_first(case.data.rows)).all():
        yield (
            f"No row of X links {case.columns(linked)} with {case.columns(~linked)}, so how the "
            "two sets go together, and what impute fills in, is a guess. Fit each set on its own."
        )


def _scarce_cells(case: Case) -> Iterator[str]:
    """In each column, a component's mean and loadings use up k + 1 of the cells that it has."""
    if not case.data.has_missing:
        return
    m, _, k = case.model.loadings.shape
    with np.errstate(all="ignore"):
        mass = expectation(case.data, Batch.of([case.model])).statistics.mass[..., 0]
    cells = mass[:, 1:]
    missing = mass[:, :1] - cells - np.sum(case.labels < 0) * case.model.weights[:, None]
    thin = (cells.sum(axis=0) < m * (k + 1) + SPARE_ROWS - 0.5) & (missing.sum(axis=0) > 0.5)
    if thin.any():
        yield (
            f"X has too few cells in {case.columns(thin)} for a model of this size: as few as "
            f"{cells.sum(axis=0)[thin].min():.0f}. They can decide the fit. Drop such a column."
        )
    guessed = (cells < k + 1.5) & (missing > cells + 0.5) & ~thin
    for components, where in _blocks(guessed):
        yield (
            f"The rows of {listed('component', components)} have next to no cells in "
            f"{case.columns(where)}, so the parameters there, and what impute fills in, are "
            "guesses. Do not rely on them."
        )


# The clusters


def _deciding_labels(case: Case) -> Iterator[str]:
    """The clusters depend on columns that sort the rows, and perhaps do not measure them."""
    if len(case.model.weights) == 1:
        return
    which = some_rows(case.labels >= 0)
    rows, labels = case.data.rows[which], case.labels[which]
    facts, named = [], set[int]()
    for hidden, without in _with_columns_hidden(rows, case.model):
        moved = without != labels
        if moved.mean() <= DECIDES or len(hidden) == rows.shape[1] or named.issuperset(hidden):
            continue
        cells, several = rows[:, hidden].T, len(hidden) > 1
        tied = sorted({w for column in cells for w in tied_in(column, labels)})
        if (moved & np.isin([labels, without], tied).any(axis=0)).mean() > DECIDES:
            there = "in at least one of them" if several else "there"
            kind = f"Nearly all of {listed('cluster', tied)} has a single value {there}."
        elif all(columns.is_counter(x) and not columns.is_identifier(x) for x in cells):
            kind = "The values repeat, and most are evenly spaced, as years are."
        else:
            continue
        what = case.columns(hidden) + ", which depend on one another," * several
        facts.append(
            f"Hiding {what} moves about {moved.mean():.0%} of the rows to another cluster. {kind}"
        )
        named.update(hidden)
    if facts:
        yield f"{' '.join(facts)} If you do not want the rows split by such columns, drop them."


def _with_columns_hidden(rows: np.ndarray, model: MFA) -> Iterator[tuple[list[int], np.ndarray]]:
    """Yield each category's columns, and then each single column, with the clusters without it."""
    for hidden in columns.categories(rows):
        rest = rows.astype(np.float64)
        rest[:, hidden] = np.nan
        yield hidden, posterior(rest, model).responsibilities.argmax(axis=1)
    for j, without in enumerate(labels_without(rows, model).T):
        yield [j], without


def _piles(case: Case) -> Iterator[str]:
    """A filled gap, a detection limit and a ceiling all put many cells on one value."""
    if len(case.model.weights) == 1:
        return
    found = {}
    for j, column in enumerate(case.data.rows.T):
        cells = column[~np.isnan(column)]
        value, count = columns.pile(cells)
        if count and value not in codes_in(cells):  # which have their own warning
            found[j] = f"{count:,} cells of {case.columns(j)} hold {value:.6g}"
    if found:
        facts, rest = list(found.values())[:MOST_FINDINGS], list(found)[MOST_FINDINGS:]
        more = f" There are more in {case.columns(rest)}." if rest else ""
        yield (
            f"X has cells piled on one value: {', and '.join(facts)}.{more} A pile can make a "
            "cluster. If it fills gaps, put NaN back. If it is a limit of the measurement, "
            "distrust a cluster that lies there."
        )


def _duplicates(case: Case) -> Iterator[str]:
    if not case.choice:
        return
    occupied = case.labels >= 0
    copies = columns.repeated_rows(case.data.rows[occupied], case.labels[occupied])
    if copies > occupied.sum() / 10:
        yield (
            f"{copies:,} of X's {len(occupied):,} rows are duplicates, and BIC counts each as new "
            "evidence. If they are copies, drop them."
        )


def _rival_clusters(case: Case) -> Iterator[str]:
    which = some_rows(case.labels >= 0)
    for rival in case.outcome.runners_up:
        index = rand_index(case.labels[which], labels_of(case.data.rows[which], rival))
        if index >= DIFFERENT:
            continue
        likelihood = -expectation(case.data, Batch.of([rival])).statistics.free_energy[0]
        if abs(likelihood - case.outcome.winner.log_likelihood) < AS_GOOD:
            yield (
                f"Quite different clusters fit about as well, to within {AS_GOOD:.0f} nats. Their "
                f"adjusted Rand index with these is {index:z.2f}. Do not read much into either."
            )
            return


# The model


def _restarted_components(case: Case) -> Iterator[str]:
    if case.outcome.restarted:
        yield (
            f"The start left {listed('component', case.outcome.restarted)} empty, so the fit "
            "restarted it on a row of X. Start every mean near the data."
        )


def _too_many_factors(case: Case) -> Iterator[str]:
    (m, d, k), shared = case.model.loadings.shape, case.model.noise.ndim == 1
    if k > (most := identifiable_factors(m, d, shared)) and (m, k) != (1, d - 1):
        given = _counted(m, "component") if shared else "shared_noise=False"
        yield (
            f"n_factors = {k} cannot be identified: with {given}, {_counted(d, 'column')} can "
            f"identify at most {_counted(most, 'factor')}. The density is still usable, but the "
            "loadings and the noise are not unique. If you need them, lower n_factors."
        )


def _degenerate_components(case: Case) -> Iterator[str]:
    which = np.flatnonzero(case.outcome.winner.degeneracy.components).tolist()
    if faults := [f"component {w} {_fault(case, w)}" for w in which]:
        yield f"In the best fit found, {', and '.join(faults)}. Try fewer components."


def _fault(case: Case, w: int) -> str:
    found, rows = case.outcome.winner.degeneracy, np.flatnonzero(case.labels == w)
    if found.empty[w] or not rows.size:
        return "is empty" if found.empty[w] else "is the likeliest for no row"
    if found.tiny[w] and case.model.noise.ndim == 2:
        return f"holds only {listed('row', rows)}, too few to estimate its own noise"
    if found.tiny[w] or rows.size == 1:
        return f"holds only {listed('row', rows)}, too near the others to be a cluster"
    where = case.columns(flat_columns(case.outcome.winner)[w])
    return f"gathers {_counted(rows.size, 'row')} that are tied or in line in {where}"


def _noise_floor(case: Case) -> Iterator[str]:
    """A few rows are flat in any column, and other checks speak of them."""
    found = case.outcome.winner.degeneracy
    ample = ~(found.tiny | found.empty) | found.tiny.all()
    flat = flat_columns(case.outcome.winner) & ample[:, None]
    in_all = flat[ample].all(axis=0)
    for components, where in _blocks(flat):
        if (where & in_all).any():
            remedy = (
                "If a column is constant or follows from others, drop it. Or choose a noise_floor "
                "yourself."
            )
        else:
            remedy = "Try fewer components, or choose a noise_floor yourself."
        yield (
            f"The noise floor was reached in {case.columns(where)}, and sets the width of "
            f"{listed('component', components)}, and so the likelihood. {remedy}"
        )


def _beyond_the_grid(case: Case) -> Iterator[str]:
    if not (choice := case.choice):
        return
    if choice.missed:
        m, k, _ = choice.missed
        yield (
            f"X shows {m} clusters that the best model does not find. They have a common full "
            "covariance, which takes more factors than a mixture in the grid has. To get them, "
            f"call estimator({m}, {k}) on the selection."
        )
    if choice.passed_over:
        yield (
            "Some sizes with a lower BIC were passed over, since they miss clusters that a common "
            "full covariance shows. The best model finds them, with fewer factors than that takes. "
            "If you need its density to fit well, raise n_factors."
        )
    if choice.factors:
        yield (
            f"The grid has too few factors: one component with {choice.factors} has a lower BIC "
            f"than any of its sizes. Pass n_factors=range({choice.factors + 2})."
        )
    elif choice.left_out:
        yield (
            "One Gaussian with a full covariance has a lower BIC than any size in your grid. To "
            "let it compete, include 1 in n_components, and leave n_factors at its default."
        )
    if choice.edges:
        yield (
            "The best model is at the edge of the grid. To see whether another has a lower BIC, "
            f"try {' and '.join(choice.edges)}."
        )


def _blocks(mask: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield the components that have the same columns in a mask (m, d), and those columns."""
    for where in np.unique(mask[mask.any(axis=1)], axis=0)[::-1]:
        yield np.flatnonzero((mask == where).all(axis=1)), where


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


CHECKS: list[Callable[[Case], Iterator[str]]] = [  # faults of the table come before their effects
    _odd_table,
    _identifiers,
    _outliers,
    _unlinked_columns,
    _scarce_cells,
    _deciding_labels,
    _piles,
    _duplicates,
    _rival_clusters,
    _restarted_components,
    _too_many_factors,
    _degenerate_components,
    _noise_floor,
    _beyond_the_grid,
]
