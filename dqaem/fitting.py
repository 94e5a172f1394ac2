"""Evaluating and fitting a model. Each function checks its arguments, and calls the engine."""

from collections.abc import Iterable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import (
    Array,
    bead_count,
    check_memory,
    gathered,
    non_negative,
    switch,
    whole_number,
)
from dqaem._engine.data import Data
from dqaem._engine.e_step import expectation
from dqaem._engine.loop import Plan, checked_update
from dqaem._engine.posterior import posterior
from dqaem._engine.workers import check_jobs, run_all
from dqaem.algorithm import Rule, ring
from dqaem.model import MFA, Batch
from dqaem.result import Fit
from dqaem.schedule import BEADS, Schedule, Setting, check_schedule, steady_from
from dqaem.variants import UPDATES, Update

MAX_PATH_BYTES = 2**30


def log_likelihood(Y: ArrayLike, model: MFA) -> float:
    """Return the log likelihood of `model`, summed over the rows of `Y`, of shape (N, d)."""
    return -free_energy(Y, model)


def responsibilities(Y: ArrayLike, model: MFA) -> Array:
    """Return each row's probability of belonging to each component, in shape (N, m).

    A row with missing cells is judged by the cells that it has.
    """
    _check_model("model", model)
    rows = _data_for(gathered(Y), model, to_fit=False).rows
    with np.errstate(all="ignore"):
        probabilities = posterior(rows, model).responsibilities
    _check_finite(probabilities)
    return probabilities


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
    _check_model("model", model)
    data, setting = _data_for(Y, model, to_fit=False), Setting.checked(gamma, beta, gamma_w)
    with np.errstate(all="ignore"):
        expected = expectation(data, Batch.of([model]), setting, _rule(ring, beads))
    _check_finite(expected.statistics.free_energy)
    return float(expected.statistics.free_energy[0])


def step(
    Y: ArrayLike,
    model: MFA,
    *,
    beta: float = 1.0,
    gamma: float = 0.0,
    beads: int | None = BEADS,
    gamma_w: float = 0.0,
    update: str | Update = "em",
    rule: Rule = ring,
) -> MFA:
    """Return the model after one step. The arguments are those of `free_energy` and `fit`.

    A component left with no share of the data gets weight 0 and keeps its mean and loadings.
    """
    _check_model("model", model)
    setting, rule = Setting.checked(gamma, beta, gamma_w), _rule(rule, beads)
    e_step = partial(expectation, _data_for(Y, model), setting=setting, rule=rule)
    with np.errstate(all="ignore"):
        expected = e_step(Batch.of([model]))
        batch = checked_update(_update(update)(expected, e_step))
    _check_finite(expected.statistics.free_energy, *batch)
    return batch.model(0)


def fit(
    Y: ArrayLike,
    start: MFA,
    schedule: Schedule | None = None,
    *,
    update: str | Update = "em",
    rule: Rule = ring,
    beads: int | None = BEADS,
    max_iter: int = 5000,
    tol: float = 1e-9,
    keep_path: bool = False,
    max_path_bytes: int = MAX_PATH_BYTES,
    progress: bool | None = None,
) -> Fit:
    """Run the paper's algorithm, or a variant of it, from one start.

    Parameters
    ----------
    Y : array of shape (N, d)
        The data, in which NaN marks a missing cell. An array or memory map of any real dtype
        is read in blocks and not copied, and a Dask array stays on its cluster.
    start : MFA
        The first parameters.
    schedule : Schedule or None
        How to anneal. None is no annealing.
    update : {"em", "aecm", "px-em"} or function
        How a step moves the parameters. ``"em"`` is the paper's M step. ``"aecm"`` first puts
        each mean at the centre of its rows, and so takes two E steps. ``"px-em"`` is
        parameter-expanded EM. Without annealing, none of them lowers the likelihood. At a fixed
        Γ > 0 the first two never raise the free energy, but PX-EM can.

        :ref:`Your own <new-variant>` ``update(expected, e_step)`` is given an
        :class:`~dqaem.algorithm.Expectation`, and a function that takes another E step from any
        :class:`~dqaem.model.Batch`. It returns a batch of the same shapes, and treats each model
        along the last axis on its own. It must keep no state, such as a momentum, since `fit_many`
        drops each start from the batch as it finishes. Its models are not checked, and an invalid
        one usually ends the run as ``"overflow"``.
    rule : function
        What Γ does. ``rule(a, gamma)`` is given an array of stiffnesses, which are the factors'
        posterior precisions. It returns each factor's variance v, and the log of the multiplier
        q on its component's responsibility. The default is the paper's ring, and
        `variance_inflation` is another. A rule is used only while Γ > 0, and at β < 1 it is
        given β a and β Γ. It must work element by element: the array holds many starts at once,
        and with missing cells many rows, so that ``a.max()``, say, would mix them.
    beads : int or None
        M, or None for the continuum limit. Only the paper's ring has beads.
    max_iter : int
        The most steps to take, annealing included.
    tol : float
        Once the schedule has reached its last values, stop when a step changes the free energy
        by at most `tol` a row. With ``tol=0``, take exactly `max_iter` steps.
    keep_path : bool
        Whether to record the parameters at every step, in `Fit.path`.
    max_path_bytes : int
        Refuse to begin if the recorded paths could exceed this size, 1 GiB by default.
    progress : bool or None
        Whether to show a progress bar. None shows one in a terminal, after three seconds.

    Returns
    -------
    Fit
        The last model, its log likelihood, the free energy at each step, and why the run stopped.

    Examples
    --------
    >>> from dqaem import Schedule, fit
    >>> from dqaem.experiments import EXAMPLE
    >>> result = fit(EXAMPLE.data(), EXAMPLE.starts()[0], Schedule.linear(gamma=0.5))
    >>> sorted(round(x) for x in result.model.means[:, 0])
    [-1, 0, 1]
    """
    _check_model("start", start)
    return fit_many(
        Y,
        [start],
        schedule,
        update=update,
        rule=rule,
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
    update: str | Update = "em",
    rule: Rule = ring,
    beads: int | None = BEADS,
    max_iter: int = 5000,
    tol: float = 1e-9,
    keep_path: bool = False,
    max_path_bytes: int = MAX_PATH_BYTES,
    progress: bool | None = None,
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

    Returns
    -------
    list of Fit
        One for each start, in the order of `starts`.
    """
    check_schedule("schedule", schedule)
    plan = Plan(
        schedule or Schedule(),
        _rule(rule, beads),
        _update(update),
        whole_number("max_iter", max_iter, 0),
        non_negative("tol", tol),
        switch("keep_path", keep_path),
    )
    check_jobs(n_jobs)
    models = check_starts(starts)
    _check_records(models, plan, non_negative("max_path_bytes", max_path_bytes))
    return run_all(_data_for(Y, models[0]), models, plan, n_jobs, progress)


def _update(update: object) -> Update:
    if callable(update):
        return update
    if not isinstance(update, str) or update not in UPDATES:
        raise ValueError(f"update must be one of {list(UPDATES)}, or a function; got {update!r}.")
    return UPDATES[update]


def _rule(rule: Rule, beads: int | None) -> Rule:
    beads = bead_count(beads)
    if not callable(rule):
        raise ValueError(f"rule must be a function, such as variance_inflation; got {rule!r}.")
    return partial(ring, beads=beads) if rule is ring else partial(_checked_rule, rule)


def _checked_rule(rule: Rule, stiffness: Array, gamma: float) -> tuple[Array, Array]:
    """Call a user's rule, which may return a number in place of an array."""
    result = rule(stiffness, gamma)
    try:
        variance, log_q = (np.broadcast_to(np.asarray(x, float), stiffness.shape) for x in result)
    except (TypeError, ValueError) as error:
        raise ValueError(f"rule must return (v, log q), each shaped like a ({error}).") from error
    sound = (variance >= 0) & ~np.isnan(log_q) | ~np.isfinite(stiffness)  # a start may overflow
    if not isinstance(result, tuple | list) or not sound.all():
        raise ValueError("rule must return the pair (v, log q), with no NaN and no negative v.")
    return variance, log_q


def _check_finite(*arrays: Array) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise ValueError(
            "The result overflows float64: model is too far from Y, or its noise or the annealing "
            "is too extreme. Give the model the same units as Y."
        )


def _data_for(Y: ArrayLike, model: MFA, to_fit: bool = True) -> Data:
    data = Data.of(Y, to_fit=to_fit)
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


def _check_records(starts: list[MFA], plan: Plan, max_path_bytes: float) -> None:
    """Refuse runs whose paths could pass the limit, or whose records are sure not to fit."""
    path_bytes = plan.keep_path * sum(array.nbytes for array in vars(starts[0]).values())
    if (needed := len(starts) * (plan.max_iter + 1) * path_bytes) > max_path_bytes:
        raise ValueError(
            f"The runs' paths could take {needed:,} bytes, and the limit is {max_path_bytes:,.0f}. "
            "Lower max_iter, use fewer starts, raise max_path_bytes or set keep_path=False."
        )
    steps = min(plan.max_iter, steady_from(plan.schedule)) if plan.tol else plan.max_iter
    request = f"Recording {len(starts)} starts up to max_iter = {plan.max_iter}"
    check_memory(2 * len(starts) * steps * (8 + path_bytes), request)
