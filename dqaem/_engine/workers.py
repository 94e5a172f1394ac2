"""Cutting work into tasks, and running them here or through joblib."""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cache, cached_property
from numbers import Integral
from threading import Lock
from typing import Any, NamedTuple, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from dqaem._checks import is_chunked
from dqaem._engine.data import Data, row_blocks
from dqaem._engine.loop import Plan, run
from dqaem._progress import progress_bar
from dqaem.model import MFA, Batch
from dqaem.result import Fit

MOST_STARTS = 512  # enough to hide Python's own time
MOST_WORK = 2**25  # multiplications in one step of a batch; beyond it, batching gains nothing
MOST_PARAMETERS = 2**19  # numbers in a batch
MOST_STEPS = 10**18  # more than any run will take, and few enough for a bar to count
LIMITING = Lock()
Result = TypeVar("Result")


def run_all(
    data: Data, starts: Sequence[MFA], plan: Plan, n_jobs: int | None, progress: bool | None
) -> list[Fit]:
    """Run every start, in batches that do not depend on `n_jobs`."""
    batches = _batches(len(data.rows), starts)
    fits: list[Fit] = []
    plan = plan._replace(max_iter=min(plan.max_iter, MOST_STEPS))
    with progress_bar(len(starts) * plan.max_iter, "step", progress) as tick:
        workers = Workers(data, n_jobs)
        here = workers.stay_here(len(batches))  # a worker can report only its whole batch
        tasks = [(Batch.of(x), plan, tick if here else None) for x in batches]
        with closing(workers.map(run, tasks)) as results:
            for result in results:
                fits += result
                tick(0 if here else len(result) * plan.max_iter)
    return fits


def _batches(n_rows: int, starts: Sequence[MFA]) -> list[Sequence[MFA]]:
    parameters = starts[0].means.size + starts[0].loadings.size
    most = min(MOST_STARTS, MOST_WORK // (n_rows * parameters), MOST_PARAMETERS // parameters)
    size = math.ceil(len(starts) / math.ceil(len(starts) / max(most, 1)))
    return [starts[first : first + size] for first in range(0, len(starts), size)]


def check_jobs(n_jobs: object) -> None:
    """Refuse a number of workers that joblib cannot use."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise ValueError(
            f"n_jobs must be None, a number of workers, or -1 for all cores; got {n_jobs!r}."
        )


class Place(NamedTuple):
    """Where an array lies in a file."""

    filename: str
    shape: tuple[int, ...]
    dtype: np.dtype
    offset: int
    strides: tuple[int, ...]

    def open(self) -> np.ndarray:
        """Map the array, read-only."""
        contents = np.memmap(self.filename, np.uint8, "r")
        return np.ndarray(self.shape, self.dtype, contents, self.offset, self.strides)


class Workers:
    """Runs tasks that all read one `Data`, on whichever back end joblib is set to."""

    def __init__(self, data: Data, n_jobs: int | None = 1) -> None:
        self.data, self.n_jobs = data, None if n_jobs is None else int(n_jobs)
        # The most tasks of any call so far. To change their number, joblib restarts its workers.
        self.most_tasks = 0

    def stay_here(self, n_tasks: int) -> bool:
        """Return whether this many tasks would run in this process, one after another."""
        return n_tasks <= 1 or is_chunked(self.data.rows) or effective_n_jobs(self.n_jobs) == 1

    def map(
        self, function: Callable[..., Result], tasks: Sequence[tuple[Any, ...]]
    ) -> Generator[Result, None, None]:
        """Yield ``function(data, *task)`` for each task, in order."""
        if self.stay_here(len(tasks)):
            yield from (function(self.data, *task) for task in tasks)
            return
        self.most_tasks = max(self.most_tasks, len(tasks))
        count = min(effective_n_jobs(self.n_jobs), self.most_tasks)
        calls = (delayed(_call)(function, self._parcel, task) for task in tasks)
        if not get_active_backend()[0].supports_return_generator:
            yield from Parallel(count, batch_size=1)(calls)
            return
        # Closing the generator stops the workers, should Ctrl-C arrive between two results.
        with closing(Parallel(count, return_as="generator", batch_size=1)(calls)) as results:
            yield from results

    @cached_property
    def _parcel(self) -> Any:
        """The data as a task carries it. A Dask cluster gets it once, and its tasks a future."""
        client = getattr(get_active_backend()[0], "client", None)
        if client is None:
            return self._packed(portable(self.data.rows))
        return client.scatter([self._packed(self.data.rows)], broadcast=True, hash=False)[0]

    def _packed(self, rows: np.ndarray | Place) -> "_Parcel":
        return _Parcel(self.data.without_rows(), rows)


@dataclass(frozen=True)
class _Parcel:
    columns: Data  # with no rows
    rows: np.ndarray | Place


def _call(function: Callable[..., Result], parcel: _Parcel, task: tuple[Any, ...]) -> Result:
    rows = parcel.rows.open() if isinstance(parcel.rows, Place) else parcel.rows
    return function(replace(parcel.columns, rows=rows), *task)


def portable(rows: np.ndarray) -> np.ndarray | Place:
    """Return rows that no map holds as they are. Of others, return their place, or else a copy.

    joblib would reopen a map's file with the layout of the whole map, which scrambles some views
    and loses the edits to a copy-on-write map.
    """
    whole: np.memmap | None = None
    owner: object = rows
    while owner is not None:
        whole = owner if isinstance(owner, np.memmap) else whole
        owner = getattr(owner, "base", None)
    if whole is None:
        return rows
    offset = (whole.offset or 0) + rows.ctypes.data - whole.ctypes.data
    place = Place(str(whole.filename), rows.shape, rows.dtype, offset, rows.strides)
    return place if _holds(place, rows) else np.array(rows)


def _holds(place: Place, rows: np.ndarray) -> bool:
    """Return whether the file is still there, and still has these very rows."""
    try:
        reopened = place.open()
    except (OSError, TypeError, ValueError):
        return False
    blocks = (row_blocks(each, rows.shape[1]) for each in (reopened, rows))
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(*blocks, strict=True))


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread, since the number of threads can change the rounding.

    The limit is the whole process's, and threads would restore it out of turn. So only the first
    to enter sets it.
    """
    if not LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        LIMITING.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
