"""Checks of the model that a reader puts into the template. Each raises a `ValueError`."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import is_dataclass
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from dqaem._checks import Array

Energy = Callable[[Any], Array]
MStep = Callable[[Array, Any], Any]
RandomStart = Callable[[np.random.Generator], Any]

STARTS = 3
STEPS = 30
SLACK = 0.01  # nats that a climb may lose, to rounding or to a tiny ridge
SHAKES = 0.5, 0.9, 1.1, 2  # powers of the posterior


def check_model(energy: Energy, m_step: MStep, random_start: RandomStart) -> None:
    """Try the three functions from a few starts, and name the first fault."""
    try:
        inspect.signature(m_step).bind("r", "theta")
    except TypeError:
        raise ValueError(
            "m_step must take two arguments: write m_step(r, theta), where r holds the "
            "probabilities and theta the old parameters, which it may ignore."
        ) from None
    starts = [random_start(np.random.default_rng(seed)) for seed in range(STARTS)]
    firsts = [_checked(energy(start), "from random_start") for start in starts]
    if all(np.array_equal(H, firsts[0]) for H in firsts):
        raise ValueError("random_start gives the same energies each time; draw with its rng.")
    if all(np.allclose(H - H[:, :1], H[0] - H[0, 0]) for H in firsts):
        raise ValueError(
            "From random_start, every row has the same posterior, so EM cannot tell the hidden "
            "values apart. Draw different parameters for each of them."
        )
    ends = [_check_em(energy, m_step, deepcopy(start)) for start in starts]
    _check_updates([_parts(x) for x in starts], [_parts(x) for x in ends])


def check_climb(logliks: Sequence[float]) -> None:
    """Refuse a run of plain EM whose log likelihood has just fallen, or is not finite."""
    if not np.isfinite(logliks[-1]):
        raise ValueError(
            "In a run of plain EM, the log likelihood stopped being finite. Make m_step keep "
            "every weight, chance and variance above a small floor."
        )
    # A run may be long, so compare only with steps that lie ever further back.
    earlier = [logliks[-(2**n)] for n in range(len(logliks).bit_length())]
    if (fall := max(earlier) - logliks[-1]) > SLACK:
        raise ValueError(
            f"Plain EM lowered the log likelihood by {fall:.2g} nats, so m_step and energy do not "
            "describe one model. energy must be −log p(y, g), with every term that depends on "
            "theta, and m_step must lower the sum of r × energy. If m_step has a prior, add "
            "−log prior / N to every energy, where N is the number of rows."
        )


def _check_em(energy: Energy, m_step: MStep, start: Any) -> Any:
    """Climb from a start, and again from points about its end. Return that end.

    A wrong M step may rise all the way to the wrong place, but it falls there from a better one.
    """
    end, logliks = _climb(energy, m_step, start)
    if np.ptp(logliks) == 0:
        raise ValueError("Plain EM gains nothing from a start; make m_step return new parameters.")
    for power in SHAKES:
        shaken = m_step(softmax(-power * energy(end), axis=1), deepcopy(end))
        _climb(energy, m_step, shaken)
    return end


def _check_updates(starts: list[dict[str, Any]], ends: list[dict[str, Any]]) -> None:
    """Refuse a parameter that EM never moved, whole or in an entry that is drawn at random.

    An entry that is always the same, such as a reference level of 0, is fixed on purpose.
    """
    for name in starts[0]:
        before, after = (np.array([x.get(name) for x in each]) for each in (starts, ends))
        if before.shape != after.shape:
            continue
        unmoved, drawn = (before == after).all(axis=0), (before != before[0]).any(axis=0)
        if unmoved.all() or (unmoved & drawn).any():
            raise ValueError(
                f"m_step never updates {'' if unmoved.all() else 'a part of '}{name}. Update it, "
                "or if it is meant to be fixed, make it a constant outside theta."
            )


def _parts(theta: Any, name: str = "theta") -> dict[str, Any]:
    """Name each array or number in a nest of tuples, lists, dictionaries and dataclasses."""
    if is_dataclass(theta):
        theta = vars(theta)
    if isinstance(theta, tuple | list):
        theta = dict(enumerate(theta))
    if not isinstance(theta, Mapping):
        return {name: theta}
    nested = (_parts(part, f"{name}[{key!r}]") for key, part in theta.items())
    return {label: part for parts in nested for label, part in parts.items()}


def _climb(energy: Energy, m_step: MStep, theta: Any) -> tuple[Any, list[float]]:
    H = _checked(energy(theta), "after m_step")
    logliks = [logsumexp(-H, axis=1).sum()]
    for _ in range(STEPS):
        theta = m_step(softmax(-H, axis=1), theta)
        if theta is None:
            raise ValueError("m_step returned None; make it return the new parameters.")
        H = _checked(energy(theta), "after m_step", H.shape)
        logliks.append(logsumexp(-H, axis=1).sum())
        check_climb(logliks)
    return theta, logliks


def _checked(H: object, when: str, shape: tuple[int, ...] | None = None) -> Array:
    """Return the energies, if they have a proper shape and are finite."""
    if not isinstance(H, np.ndarray):
        raise ValueError(f"energy must return a numpy array, not {type(H).__name__}.")
    if H.ndim != 2 or not 2 <= H.shape[1] <= H.shape[0]:
        raise ValueError(
            f"energy has the shape {H.shape} {when}. Give it a row for each row of your data, and "
            "a column for each hidden value: at least two columns, and no more than its rows."
        )
    if shape and H.shape != shape:
        raise ValueError(
            f"energy had the shape {shape}, and {when} it has {H.shape}. Make m_step return "
            "parameters of the shapes that random_start does."
        )
    if not np.isfinite(H).all():
        row, value = np.argwhere(~np.isfinite(H))[0]
        raise ValueError(
            f"energy[{row}, {value}] is {H[row, value]} {when}, and every energy must be finite. "
            "Look for a missing value in that row of the data, and keep every weight, chance "
            "and variance above a small floor. For a value that a row cannot take, use a "
            "large number."
        )
    return H
