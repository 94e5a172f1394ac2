"""Checks of arguments. Each raises a ValueError that names the argument and the cause."""

import math
import os
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class NotNumbers(ValueError, TypeError):
    """A table holds something else. scikit-learn expects a TypeError for some such tables."""


def is_chunked(rows: object) -> bool:
    """Return whether `rows` is a Dask array."""
    return type(rows).__module__.startswith("dask.array")


def gathered(value: Any) -> Any:
    """Return `value`, or if it is a Dask array, its cells with any mask that they have."""
    return value.compute() if is_chunked(value) else value


def numeric_array(name: str, value: Any) -> np.ndarray:
    """Return real numbers, with NaN for each null or masked cell. A plain array is not copied."""
    if type(value) is np.ndarray and value.dtype.kind == "f":  # as each of a fit's many models is
        return value
    if hasattr(type(value), "columns"):
        import narwhals.stable.v2 as narwhals  # only a frame pays for the import

        frame = narwhals.from_native(value, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):  # as one array, its dates could pass for numbers
            columns = {f"Column {x.name!r} of {name}": x.to_numpy() for x in frame.iter_columns()}
            value = [_as_numbers(label, cells) for label, cells in columns.items()]
            return numeric_array(name, value).T
    try:
        cells = np.ma.array(gathered(value), subok=False)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers ({error}).") from error
    if cells.ndim == 0 and cells.dtype.kind in "OSU":
        raise NotNumbers(f"{name} must be numbers, in a dense array or a frame, not {type(value)}.")
    numbers = _as_numbers(name, cells.data)
    return np.where(cells.mask, np.nan, numbers) if np.ma.is_masked(cells) else numbers


def _as_numbers(name: str, cells: np.ndarray) -> np.ndarray:
    """Convert text and Python objects to floats, or name the first cell that is no number."""
    if cells.dtype.kind in "fiub":
        return cells
    if cells.dtype.kind not in "OSUT":
        note = " Complex data not supported." * (cells.dtype.kind == "c")  # scikit-learn's words
        raise NotNumbers(f"{name} must hold real numbers, not {cells.dtype}.{note}")
    from pandas import isna

    numbers = np.full(cells.shape, np.nan)
    for index, cell in np.ma.ndenumerate(np.ma.array(cells, object, mask=isna(cells))):
        try:
            numbers[index] = float(cell)
        except (TypeError, ValueError) as error:
            place = ", ".join(map("{} {}".format, ("row", "column"), index))
            reason = "" if isinstance(cell, str) else f" ({error})"
            raise NotNumbers(
                f"{name} holds {cell!r} in {place}, which is not a number{reason}. "
                "Correct it, mark it as missing with NaN, or drop its column."
            ) from None
    return numbers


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


def positive(name: str, value: object) -> float:
    """Return `value` if it is a finite number above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise ValueError(f"{name} must be a finite number above 0; got {value!r}.")
    return float(value)


def switch(name: str, value: object) -> bool:
    """Return `value` if it is True or False, or 1 or 0. Text such as "no" would count as true."""
    if not isinstance(value, Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False; got {value!r}.")
    return bool(value)


def bead_count(beads: object) -> int | None:
    """Return the number of beads, or None for the continuum limit."""
    return None if beads is None else whole_number("beads (None for the continuum)", beads, 1)


def check_memory(n_bytes: float, request: str) -> None:
    """Refuse a `request`, which names the argument, if it needs more than the machine has."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows does not say
        memory = 2**40
    if n_bytes > memory:
        raise ValueError(
            f"{request} would need about {n_bytes / 2**30:,.0f} GiB of memory, and this machine "
            f"has {memory / 2**30:,.0f}. Ask for less."
        )
