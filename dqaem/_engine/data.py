"""The observations: checked once, never copied whole, and read in blocks of rows.

They lie in this process, or in the chunks of a Dask array. Dask is imported only for the latter.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import Array, is_chunked, numeric_array
from dqaem._matrices import BLOCK
from dqaem.model import Batch

PART = 2**19  # numbers that are copied at a time, to sort complete rows from the others
SAMPLE = 1024  # rows that set the centre and the scale
FLOOR = 1e-10  # the least noise variance, as a share of a column's squared scale
Result = TypeVar("Result")
FAN = 8  # results that one task combines


@dataclass(frozen=True)
class Data:
    """N rows of d features, with what the steps need to know about each column."""

    rows: np.ndarray  # (N, d), the caller's own array, perhaps Dask's; NaN is missing
    counts: Array  # (d,), the cells that are not missing
    centre: Array  # (d,), near the median
    mean_square: Array  # (d,), about the centre
    variance: Array  # (d,)
    scale: Array  # (d,), the standard deviation, unless outliers or far clusters account for it
    floor: Array  # (d,), the least noise variance
    ordinary: np.ndarray  # (d,), whether the floor is the column's precision, and so no fault
    has_missing: bool

    @classmethod
    def of(
        cls,
        Y: ArrayLike,
        floor: float = FLOOR,
        name: str = "Y",
        to_fit: bool = True,
        labels: Any = None,
    ) -> "Data":
        """Check a user's array and measure its columns. Only `to_fit` must each have a cell."""
        rows = in_whole_rows(name, Y) if is_chunked(Y) else numeric_array(name, Y)
        if rows.ndim != 2 or rows.size == 0:
            raise ValueError(
                f"{name} must have shape (N, d), with N and d at least 1; got {rows.shape}. "
                f"For a single feature use {name}.reshape(-1, 1)."
            )
        centre, width = where_it_lies(
            _landmarks, rows[_spaced(len(rows))] if is_chunked(rows) else rows
        )
        total, squares, counts, varied = over_chunks(partial(_column_sums, centre), add, rows)
        with np.errstate(all="ignore"):
            mean, mean_square = np.divide([total, squares], np.maximum(counts, 1))
        extreme = ~(mean_square < 1e280) | ((varied > 0) & (mean_square < 1e-280))
        for j in np.flatnonzero(extreme | (to_fit & (counts == 0))):
            label = list(labels or getattr(Y, "columns", range(len(centre))))[j]
            where_it_lies(partial(_refuse, f"Column {label!r} of {name}"), rows[:, j])
        variance = np.maximum(mean_square - mean**2, 0)
        scale = np.where(np.sqrt(variance) <= width, np.sqrt(variance), width / 10)
        scale[scale == 0] = 1.0  # a constant column has no units to respect
        ordinary, has_missing = np.zeros(len(scale), bool), bool(counts.min() < len(rows))
        return cls(
            rows,
            counts,
            centre,
            mean_square,
            variance,
            scale,
            floor * scale**2,
            ordinary,
            has_missing,
        )

    @cached_property
    def n_rows(self) -> int:
        """The number of rows that say anything: a wholly missing one does not."""
        return int(occupied(self.rows).sum()) if self.has_missing else len(self.rows)

    def lifted(self, batch: Batch) -> Batch:
        """Raise the noise to the floors that are ordinary. No step then lowers it past them."""
        return batch._replace(noise=np.maximum(batch.noise, (self.ordinary * self.floor)[:, None]))

    def subset(self, which: np.ndarray | slice) -> "Data":
        """Return a copy of some rows, which keeps the counts, centre and scale of them all."""
        rows = self.rows[which].astype(np.float64, copy=False)
        centred = rows - self.centre
        mean_square = np.einsum("nd,nd->d", centred, centred) / len(rows)
        has_missing = bool(np.isnan(mean_square).any())
        mean_square = self.mean_square if has_missing else mean_square  # there, a guide is enough
        return replace(self, rows=rows, mean_square=mean_square, has_missing=has_missing)

    def without_rows(self) -> "Data":
        """Return what is known about the columns, which is small enough to send with a task."""
        return replace(self, rows=np.empty((0, len(self.centre))))

    def parts(self) -> Iterable["Data"]:
        """Return the rows in parts of bounded size, those that are complete apart from the rest."""
        return self._kept_parts if self.rows.size <= PART else self._parts()

    @cached_property
    def _kept_parts(self) -> list["Data"]:
        return list(self._parts())

    def _parts(self) -> Iterator["Data"]:
        for rows in row_blocks(self.rows, max(1, len(self.centre) * BLOCK // PART), least=512):
            missing = np.isnan(rows).any(axis=1)
            if not missing.all():
                yield replace(self, rows=rows).subset(~missing)
            if missing.any():
                yield replace(self, rows=rows[missing])


def row_blocks(rows: np.ndarray, width: int, least: int = 1) -> Iterator[np.ndarray]:
    """Yield views of consecutive rows, sized for work that needs `width` numbers a row."""
    size = max(least, BLOCK // width)
    for first in range(0, len(rows), size):
        yield rows[first : first + size]


def occupied(rows: np.ndarray) -> np.ndarray:
    """Return whether each row has at least one cell."""
    return np.concatenate([~np.isnan(x).all(axis=1) for x in row_blocks(rows, rows.shape[1])])


def _refuse(column: str, cells: np.ndarray) -> None:
    """Say what is wrong with a column whose squares cannot be summed."""
    if (infinite := np.flatnonzero(np.isinf(cells))).size:
        raise ValueError(
            f"{column} holds infinity in row {infinite[0]}; correct it, or mark it as missing "
            "with NaN."
        )
    if np.isnan(cells).all():
        raise ValueError(f"{column} is wholly missing; drop it.")
    raise ValueError(f"{column} is too large or too small to square; rescale it.")


def _spaced(n: int, count: int | None = None) -> np.ndarray:
    return np.linspace(0, n - 1, count or min(n, SAMPLE)).astype(int)


def _landmarks(rows: np.ndarray) -> tuple[Array, Array]:
    """Return each column's median and occupied width, from a sample of the cells that it has."""
    sample = rows[_spaced(len(rows))].astype(np.float64)
    for j in np.flatnonzero(np.isnan(sample).any(axis=0)):
        seen = sample[~np.isnan(sample[:, j]), j]
        for cells in row_blocks(rows[:, j], 1):
            if len(seen) < SAMPLE // 8:  # so few that we look for more
                seen = np.r_[seen, cells[~np.isnan(cells)]]
        sample[:, j] = seen[_spaced(len(seen), len(sample))] if len(seen) else 0
    sample.sort(axis=0)
    with np.errstate(all="ignore"):  # an infinite cell is refused later
        return sample[len(sample) // 2].copy(), _occupied_width(sample)


@np.errstate(all="ignore")
def _column_sums(centre: Array, rows: np.ndarray) -> Array:
    """Return the sums of y − centre and of its square, the cells' count, and if any differs."""
    sums = np.zeros((4, len(centre)))
    sums[2] = len(rows)
    for block in row_blocks(rows, len(centre)):
        centred = np.subtract(block, centre, dtype=np.float64)
        if (missing := np.isnan(block)).any():
            centred[missing] = 0
            sums[2] -= missing.sum(axis=0)
        sums[:2] += np.einsum("nd->d", centred), np.einsum("nd,nd->d", centred, centred)
        if not sums[3].all():
            sums[3] += centred.any(axis=0)
    return sums


def _occupied_width(sample: Array) -> Array:
    """Return twice the median gap between a sorted column's distinct values, times their number.

    For one Gaussian this is about five standard deviations. Moving an outlier or a cluster
    further away widens one gap and leaves the median alone. Infinite if there is no gap.
    """
    gaps = np.diff(sample, axis=0, append=np.inf)
    gaps[gaps <= 4 * np.spacing(np.abs(sample))] = np.inf  # ties, to within rounding
    count = np.isfinite(gaps).sum(axis=0)
    median = np.sort(gaps, axis=0)[np.maximum(count - 1, 0) // 2, np.arange(len(count))]
    return 2 * (count + 1) * median


def in_whole_rows(name: str, array: Any) -> Any:
    """Return a Dask array of real numbers, whose chunks have known lengths and all the columns."""
    dtype = numeric_array(name, np.empty(0, array.dtype)).dtype
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if array.ndim == 2 and array.size:
        array = array.rechunk((tuple(n for n in array.chunks[0] if n), -1))
    return array.map_blocks(partial(numeric_array, name), meta=np.empty((0,) * array.ndim, dtype))


def where_it_lies(function: Callable[[np.ndarray], Result], cells: Any) -> Result:
    """Return ``function(cells)``. If they are chunked, one task gathers them and calls it."""
    if not is_chunked(cells):
        return function(cells)
    from dask import delayed

    return delayed(function)(cells).compute()


def over_chunks(
    function: Callable[[np.ndarray], Result], combine: Callable[[Result, Result], Result], rows: Any
) -> Result:
    """Call `function` on each chunk of rows, and `combine` the results in the rows' order."""
    if not is_chunked(rows):
        return function(rows)
    from dask import delayed

    task = delayed(partial(_quietly, function))
    join = delayed(partial(_quietly, partial(reduce, combine)))
    results = [task(chunk) for chunk in rows.to_delayed().ravel()]
    while len(results) > 1:
        results = [join(results[first : first + FAN]) for first in range(0, len(results), FAN)]
    return results[0].compute()


def _quietly(function: Callable[[Any], Result], argument: Any) -> Result:
    """An overflow shows in the result, where the caller looks for it."""
    with np.errstate(all="ignore"):
        return function(argument)
