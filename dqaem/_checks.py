"""Checks of single arguments. Each raises a ValueError that names the argument."""

import math
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


def numeric_array(name: str, value: ArrayLike) -> np.ndarray:
    """Return `value` as an array of real numbers, without a copy if it already is one."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; drop or fill them first.")
    try:
        array = np.asarray(value)
        if array.dtype == object:
            array = array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a dense rectangular array of numbers ({error}); "
            "drop or encode whatever is not."
        ) from error
    if array.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}; convert it first.")
    return array


def frozen_array(name: str, value: ArrayLike) -> Array:
    """Return a finite, read-only float64 copy of `value`."""
    array = np.array(numeric_array(name, value), dtype=np.float64, order="C")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity; give finite values.")
    array.flags.writeable = False
    return array


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return `value` if it is an integer no smaller than `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}; got {value!r}.")
    return int(value)


def non_negative(name: str, value: object) -> float:
    """Return `value` if it is a finite number no smaller than zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number of at least 0; got {value!r}.")
    return float(value)


def bead_count(beads: object) -> int | None:
    """Return the number of beads, or None for the continuum limit."""
    return None if beads is None else whole_number("beads (None for the continuum)", beads, 1)
