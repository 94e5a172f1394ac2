"""How β, Γ and Γ_w change from step to step, and when a run is nudged."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import (
    Array,
    check_memory,
    frozen_array,
    non_negative,
    numeric_array,
    whole_number,
)
from dqaem._pickles import upgraded


class Setting(NamedTuple):
    """The annealed quantities at one step. The defaults are plain EM's."""

    gamma: float = 0.0
    beta: float = 1.0
    gamma_w: float = 0.0

    @classmethod
    def checked(cls, gamma: float, beta: float, gamma_w: float) -> "Setting":
        """Build a setting from a user's arguments."""
        if isinstance(beta, bool) or not isinstance(beta, Real) or not 0 < float(beta) <= 1:
            raise ValueError(f"beta must be above 0 and at most 1; got {beta!r}.")
        return cls(non_negative("gamma", gamma), float(beta), non_negative("gamma_w", gamma_w))


EM = Setting()
BEADS = 128  # the paper's M
NUDGE, NUDGES = 0.3, 10  # a nudge's usual size, and their number


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Schedule:
    """The values of Γ, β and Γ_w at steps 0, 1, 2, …. The last values hold from then on.

    Each argument is a number, which stays fixed, or a sequence with one value for each step.
    The sequences must have one length, and become the read-only attributes of the same names.
    A fit can converge only if its schedule ends at plain EM's values, which are the defaults.
    A value that misses one of them only by rounding, as the end of ``np.arange(1, -0.1, -0.1)``
    does, is set to it.

    So a schedule of your own must end with Γ = 0. Its values are fixed before the run: for a Γ that
    adapts to the parameters, write a loop over `dqaem.step`.

    Parameters
    ----------
    gamma : float or sequence of float
        Γ ≥ 0, the strength of the quantum fluctuations of the factors.
    beta : float or sequence of float
        0 < β ≤ 1, the inverse temperature.
    gamma_w : float or sequence of float
        Γ_w ≥ 0, the transverse field on the component index.
    nudge : float or None
        A low β merges the components' means, and only a random push parts them again. So at ten
        evenly spaced steps, the last of which ends the annealing, each mean and loading moves
        at random by this share of the noise's standard deviation. None is 0.3 if β ever rises,
        and otherwise 0, which is no nudge.
    seed : int
        The seed of the nudges. They depend on it and on the start, and on nothing else.

    Examples
    --------
    >>> from dqaem import Schedule
    >>> Schedule(gamma=[1.0, 0.5, 0.25, 0.0]).beta
    array([1., 1., 1., 1.])
    """

    gamma: Array
    beta: Array
    gamma_w: Array
    nudge: float
    seed: int

    def __init__(
        self,
        gamma: ArrayLike = 0.0,
        beta: ArrayLike = 1.0,
        *,
        gamma_w: ArrayLike = 0.0,
        nudge: float | None = None,
        seed: int = 0,
    ) -> None:
        given = {"gamma": gamma, "beta": beta, "gamma_w": gamma_w}
        arrays = {name: _rounded_to_em(name, value) for name, value in given.items()}
        shapes = {array.shape for array in arrays.values() if array.ndim} or {(1,)}
        shape = shapes.pop()
        if shapes or len(shape) != 1 or shape == (0,):
            found = ", ".join(f"{name} {array.shape}" for name, array in arrays.items())
            raise ValueError(
                f"A schedule takes numbers, or non-empty sequences of one length; got {found}."
            )
        for extreme in (np.min, np.max):
            Setting.checked(*(float(extreme(array)) for array in arrays.values()))
        for name, array in arrays.items():
            object.__setattr__(self, name, np.broadcast_to(array, shape))
        if nudge is None:
            nudge = NUDGE if (np.diff(self.beta) > 0).any() else 0.0
        object.__setattr__(self, "nudge", non_negative("nudge", nudge))
        object.__setattr__(self, "seed", whole_number("seed", seed, 0))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Through the constructor, so that copies and unpickled schedules are read-only too.
        Schedule.__init__(self, **upgraded("Schedule", state))

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2):
            return f"Schedule({', '.join(f'{name}={x}' for name, x in vars(self).items())})"

    @classmethod
    def linear(
        cls,
        gamma: float = 0.5,
        beta: float = 1.0,
        steps: int = 200,
        *,
        gamma_w: float = 0.0,
        nudge: float | None = None,
        seed: int = 0,
    ) -> "Schedule":
        """Go in a straight line from these values, at step 0, to plain EM's at step `steps`."""
        first = Setting.checked(gamma, beta, gamma_w)
        values = np.linspace(first, EM, _step_count(steps) + 1)
        return cls(values[:, 0], values[:, 1], gamma_w=values[:, 2], nudge=nudge, seed=seed)

    @classmethod
    def geometric(
        cls,
        gamma: float,
        *,
        steps: int = 200,
        last: float = 0.01,
        nudge: float | None = None,
        seed: int = 0,
    ) -> "Schedule":
        """Shrink Γ by the same ratio at each step, from `gamma` to `last`, with β = 1.

        Γ is `last` at step ``steps - 1`` and 0 from step `steps`. A `gamma` below `last` is held
        until then. `dqaem.critical_gamma` gives a first value that suits the data.
        """
        first, steps = non_negative("gamma", gamma), _step_count(steps)
        if non_negative("last", last) == 0:
            raise ValueError("last must be above 0, which no factor reaches; try last=0.01.")
        falling = np.geomspace(first, last, steps) if first > last else np.full(steps, first)
        return cls(np.append(falling, 0.0), nudge=nudge, seed=seed)

    @classmethod
    def constant(
        cls,
        gamma: float = 0.0,
        beta: float = 1.0,
        *,
        gamma_w: float = 0.0,
        nudge: float | None = None,
        seed: int = 0,
    ) -> "Schedule":
        """Hold these values, as the convergence theorem assumes. A nudge comes once, at step 1."""
        held = Setting.checked(gamma, beta, gamma_w)
        return cls(held.gamma, held.beta, gamma_w=held.gamma_w, nudge=nudge, seed=seed)


def _rounded_to_em(name: str, value: ArrayLike) -> Array:
    """Check a schedule's argument, and give EM's value to whatever is within rounding of it."""
    given = numeric_array(name, value)
    values, plain = frozen_array(name, given), getattr(EM, name)
    epsilon = float(np.finfo(np.float32 if given.dtype == np.float32 else np.float64).eps)
    # Each step of a sequence can add an error, but half of the digits are always trusted.
    error = 2 * epsilon * values.size * float(np.abs(values).max(initial=1))
    return np.where(np.abs(values - plain) <= min(error, epsilon**0.5), plain, values)


def check_schedule(name: str, schedule: object) -> None:
    """Refuse anything but a schedule, or None for plain EM."""
    if schedule is not None and not isinstance(schedule, Schedule):
        raise ValueError(
            f"{name} must be a Schedule or None, not {type(schedule).__name__}; "
            "try Schedule.linear(gamma) or Schedule(gamma=values)."
        )


def _step_count(steps: int) -> int:
    check_memory(64 * whole_number("steps", steps, 1), f"steps = {steps}")
    return int(steps)


def setting_at(schedule: Schedule, t: int) -> Setting:
    """Return the values that step `t` uses."""
    t = min(t, len(schedule.gamma) - 1)
    return Setting(schedule.gamma.item(t), schedule.beta.item(t), schedule.gamma_w.item(t))


def ends_at_em(schedule: Schedule) -> bool:
    """Return whether the last values are plain EM's."""
    return setting_at(schedule, len(schedule.gamma)) == EM


def steady_from(schedule: Schedule) -> int:
    """Return the step from which the schedule holds its last values, and nudges no more."""
    changes = np.diff([schedule.gamma, schedule.beta, schedule.gamma_w]).any(axis=0)
    if changes.any():
        return int(np.flatnonzero(changes)[-1]) + 1
    return max(len(schedule.gamma) - 1, 1) if schedule.nudge else 0


def nudge_times(schedule: Schedule) -> set[int]:
    """Return the steps that begin with a nudge."""
    if not schedule.nudge:
        return set()
    last = steady_from(schedule)
    return {math.ceil(last * i / NUDGES) for i in range(1, NUDGES + 1)}
