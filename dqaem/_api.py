"""The public functions. Each checks its arguments once and hands them to the engine."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from dqaem._algorithm import Statistics, Wells, find_wells, m_step
from dqaem._data import Data
from dqaem._engine.critical import gamma_for_variance, largest_correlation_eigenvalue
from dqaem._engine.e_step import e_step
from dqaem._engine.loop import Plan
from dqaem._engine.workers import check_jobs, run_all, work_of
from dqaem._model import MFA, Batch, size_of
from dqaem._reporting import seconds_for, warn_if_long
from dqaem._result import Fit
from dqaem._schedule import BEADS, Schedule, Setting, check_schedule
from dqaem._validation import bead_count, gathered, non_negative, whole_number

MAX_PATH_BYTES = 2**30
_OVERFLOW = (
    "The result overflows float64: model is too far from Y, or its noise or the annealing is too "
    "extreme. Give the model the same units as Y."
)


def log_likelihood(Y: ArrayLike, model: MFA) -> float:
    """Return the log likelihood of `model`, summed over the rows of `Y`, of shape (N, d)."""
    return -free_energy(Y, model)


def free_energy(
    Y: ArrayLike,
    model: MFA,
    *,
    beta: float = 1.0,
    gamma: float = 0.0,
    beads: int | None = BEADS,
    gamma_w: float = 0.0,
) -> float:
    """Return the free energy F of `model`. At the defaults it is minus the log likelihood.

    Parameters
    ----------
    Y : array of shape (N, d)
        The data, one observation in each row. NaN marks a missing cell. A Dask array stays on its
        cluster.
    model : MFA
        The parameters θ.
    beta : float
        The inverse temperature, 0 < β ≤ 1.
    gamma : float
        Γ ≥ 0, the strength of the quantum fluctuations of the factors.
    beads : int or None
        M, the beads of the path integral, or None for the continuum limit. It does not
        change the cost.
    gamma_w : float
        Γ_w ≥ 0, the transverse field on the component index.
    """
    _, _, statistics = _expect(Y, model, Setting.checked(gamma, beta, gamma_w), beads, to_fit=False)
    return float(statistics.free_energy[0])


def step(
    Y: ArrayLike,
    model: MFA,
    *,
    beta: float = 1.0,
    gamma: float = 0.0,
    beads: int | None = BEADS,
    gamma_w: float = 0.0,
) -> MFA:
    """Return the model after one E step and one M step. The arguments are `free_energy`'s.

    A component left with no share of the data gets weight 0 and keeps its mean and loadings.
    """
    data, wells, statistics = _expect(Y, model, Setting.checked(gamma, beta, gamma_w), beads)
    with np.errstate(all="ignore"):
        batch = m_step(wells, statistics, data.floor)
    if not all(np.isfinite(array).all() for array in batch):
        raise ValueError(_OVERFLOW)
    return batch.model(0)


def fit(
    Y: ArrayLike,
    start: MFA,
    schedule: Schedule | None = None,
    *,
    beads: int | None = BEADS,
    max_iter: int = 5000,
    tol: float = 1e-9,
    keep_path: bool = False,
    max_path_bytes: int = MAX_PATH_BYTES,
    progress: bool = False,
) -> Fit:
    """Run the paper's algorithm from one start.

    Parameters
    ----------
    Y : array of shape (N, d)
        The data, in which NaN marks a missing cell. An array or memory map of any real dtype
        is read in blocks and not copied, and a Dask array stays on its cluster.
    start : MFA
        The first parameters.
    schedule : Schedule or None
        How to anneal. None is plain EM.
    beads : int or None
        M, or None for the continuum limit.
    max_iter : int
        The most steps to take, annealing included.
    tol : float
        Once the schedule has reached its last values, stop when a step lowers the free energy
        by at most `tol` a row. With ``tol=0``, take exactly `max_iter` steps.
    keep_path : bool
        Whether to record the parameters at every step, in `Fit.path`.
    max_path_bytes : int
        Refuse to begin if the recorded paths could exceed this size, 1 GiB by default.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Fit
        The last model, its log likelihood, the free energy at each step, and why the run stopped.

    Examples
    --------
    >>> from dqaem import Schedule, fit
    >>> from dqaem.experiments import paper_data, paper_starts
    >>> (start,) = paper_starts(1)
    >>> result = fit(paper_data(), start, Schedule.linear(gamma=0.5))
    >>> sorted(round(x) for x in result.model.means[:, 0])
    [-1, 0, 1]
    """
    _check_model("start", start)
    return fit_many(
        Y,
        [start],
        schedule,
        beads=beads,
        max_iter=max_iter,
        tol=tol,
        keep_path=keep_path,
        max_path_bytes=max_path_bytes,
        progress=progress,
    )[0]


def fit_many(
    Y: ArrayLike,
    starts: Iterable[MFA],
    schedule: Schedule | None = None,
    *,
    beads: int | None = BEADS,
    max_iter: int = 5000,
    tol: float = 1e-9,
    keep_path: bool = False,
    max_path_bytes: int = MAX_PATH_BYTES,
    progress: bool = False,
    n_jobs: int | None = None,
) -> list[Fit]:
    """Run from many starts at once. Each result is what `fit` gives, to within rounding.

    A start that degenerates says so in its own `Fit.stop_reason`. The arguments that are not
    listed here are those of `fit`.

    Parameters
    ----------
    starts : iterable of MFA
        The first parameters, all of one size.
    n_jobs : int or None
        The number of joblib workers, or -1 for all. None means one, unless
        `joblib.parallel_config` says otherwise.
    """
    check_schedule("schedule", schedule)
    plan = Plan(
        schedule or Schedule(),
        bead_count(beads),
        whole_number("max_iter", max_iter, 0),
        non_negative("tol", tol),
        bool(keep_path),
    )
    check_jobs(n_jobs)
    models = check_starts(starts)
    limit = non_negative("max_path_bytes", max_path_bytes)
    if keep_path:
        fewer = "use fewer starts" * (len(models) > 1)
        remedy = "raise max_path_bytes or set keep_path=False"
        check_path_size(models[0], len(models), plan.max_iter, limit, fewer, remedy)
    data, fewer = _data_for(Y, models[0]), "rows or starts" if len(models) > 1 else "rows"
    work = work_of(len(models), size_of(models[0]), len(data.rows), plan)
    field, remedy = plan.schedule.gamma_w.any(), f"use fewer {fewer}, or lower max_iter"
    warn_if_long(seconds_for([work], len(data.centre), data.incomplete, bool(field)), remedy)
    return run_all(data, models, plan, n_jobs, progress)


def critical_gamma(Y: ArrayLike, *, beads: int | None = BEADS) -> float:
    """Return the Γ above which all the loadings of one factor analyser of `Y` vanish, at β = 1.

    It is about 4s², where s is the largest eigenvalue of the columns' correlation matrix, and
    it does not depend on their units. Constant columns are left out. If no two columns are
    correlated, it is 0. For a mixture it is a scale to anneal from, and not a threshold.

    Parameters
    ----------
    Y : array of shape (N, d)
        The data.
    beads : int or None
        M, or None for the continuum limit. It must exceed s, as any M above d does.

    Examples
    --------
    >>> Y = [[1, 2], [2, 1], [3, 5], [4, 4]]
    >>> schedule = Schedule.geometric(critical_gamma(Y))
    """
    beads = bead_count(beads)
    eigenvalue = largest_correlation_eigenvalue(Data.checked(gathered(Y)))
    gamma = gamma_for_variance(eigenvalue, beads)
    if math.isinf(gamma):
        raise ValueError(
            f"beads = {beads} is too few for any Γ to switch off the strongest factor of Y, "
            f"whose correlation matrix has the eigenvalue {eigenvalue:.4g}. Use more beads than "
            "that, or beads=None, both here and in fit."
        )
    return gamma


def _expect(
    Y: ArrayLike, model: MFA, setting: Setting, beads: int | None, to_fit: bool = True
) -> tuple[Data, Wells, Statistics]:
    _check_model("model", model)
    data = _data_for(Y, model, to_fit)
    with np.errstate(all="ignore"):
        wells = find_wells(Batch.of([model]), setting, bead_count(beads))
        statistics = e_step(data, wells)
    if not np.isfinite(statistics.free_energy[0]):
        raise ValueError(_OVERFLOW)
    return data, wells, statistics


def _data_for(Y: ArrayLike, model: MFA, to_fit: bool = True) -> Data:
    data = Data.checked(Y, to_fit=to_fit)
    if data.rows.shape[1] != (d := model.means.shape[1]):
        raise ValueError(
            f"Y has {data.rows.shape[1]} columns but the model has {d} features; "
            "give Y one row for each observation and one column for each feature."
        )
    return data


def _check_model(name: str, model: object) -> None:
    if not isinstance(model, MFA):
        raise ValueError(
            f"{name} must be an MFA(weights, means, loadings, noise), not {type(model).__name__}."
        )


def check_starts(starts: Iterable[MFA]) -> list[MFA]:
    """Return the starts as a list, if they are models of one size."""
    models = list(starts) if isinstance(starts, Iterable) else []
    if not models:
        raise ValueError("starts must hold at least one MFA; put a single one in a list.")
    for s, model in enumerate(models):
        _check_model(f"starts[{s}]", model)
        if model.loadings.shape != models[0].loadings.shape:
            raise ValueError(
                f"starts[{s}] has (m, d, k) = {model.loadings.shape} but starts[0] has "
                f"{models[0].loadings.shape}; make one call for each size."
            )
        if model.noise.shape != models[0].noise.shape:
            raise ValueError(
                f"starts[{s}] has noise of shape {model.noise.shape} but starts[0] has "
                f"{models[0].noise.shape}; make one call for each kind of noise."
            )
    return models


def check_path_size(start: MFA, count: int, max_iter: int, limit: float, *remedies: str) -> None:
    """Refuse to record `count` paths that could exceed `limit` bytes. Remedies may be empty."""
    model_bytes = sum(getattr(start, name).nbytes for name in Batch._fields)
    if (needed := count * (max_iter + 1) * model_bytes) > limit:
        options = ["Lower max_iter", *remedies]
        raise ValueError(
            f"The runs' paths could take {needed:,} bytes, and the limit is {limit:,.0f}. "
            f"{', or '.join(filter(None, options))}."
        )
