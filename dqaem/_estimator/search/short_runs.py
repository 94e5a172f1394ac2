"""Giving many models a short run each, here or on the workers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from threading import Lock
from typing import NamedTuple

from threadpoolctl import ThreadpoolController

from dqaem._engine.data import Data
from dqaem._engine.workers import Workers
from dqaem._estimator.search.candidates import Candidate
from dqaem._estimator.search.squarem import anneal, squarem
from dqaem.model import MFA, Batch
from dqaem.schedule import Schedule, steady_from

GROUP = 24  # models in one task; fixed, so that the tasks do not depend on n_jobs
SHORT_RUN = 30  # steps
LIMITING = Lock()

Trial = tuple[MFA, int]  # a model to run from, and the start that it descends from


class Job(NamedTuple):
    """Trials of one size, which are annealed by `schedule` and then climb for `steps`."""

    trials: Sequence[Trial]
    schedule: Schedule | None = None
    steps: int = SHORT_RUN


def short_runs(workers: Workers, jobs: Iterable[Job]) -> list[Candidate]:
    """Return where each trial ends, in order."""
    tasks = [
        (job.trials[first : first + GROUP], job.schedule, job.steps)
        for job in jobs
        for first in range(0, len(job.trials), GROUP)
    ]
    with one_thread():  # for workers that are threads
        return [candidate for group in workers.map(_run_group, tasks) for candidate in group]


def _run_group(
    data: Data, trials: Sequence[Trial], schedule: Schedule | None, steps: int
) -> list[Candidate]:
    models, origins = zip(*trials, strict=True)
    batch = Batch.of(models)
    with one_thread():
        if schedule is not None:
            batch = anneal(data, batch, schedule, steady_from(schedule))
        end = squarem(data, batch, steps, 1e-7)
        return [
            Candidate.judged(data, end.batch.model(s), float(end.log_likelihood[s]), origin)
            for s, origin in enumerate(origins)
        ]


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
