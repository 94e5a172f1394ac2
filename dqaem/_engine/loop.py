"""The one loop that runs every method, and the record of each run."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.e_step import expectation
from dqaem._engine.stopping import Monitor
from dqaem._progress import Tick
from dqaem.algorithm import Rule, ring
from dqaem.model import Batch
from dqaem.result import Fit, Path, StopReason
from dqaem.schedule import EM, Schedule, nudge_times, setting_at
from dqaem.variants import Update, em


class Plan(NamedTuple):
    """The checked options of a fit."""

    schedule: Schedule = Schedule()
    rule: Rule = ring
    update: Update = em
    max_iter: int = 5000
    tol: float = 0.0
    keep_path: bool = False


# Given the step, which starts are running, their models and their free energies: who has finished?
Watch = Callable[[int, np.ndarray, Batch, Array], np.ndarray]


@np.errstate(all="ignore")  # a model that overflows is caught by its free energy
def iterate(data: Data, batch: Batch, plan: Plan, watch: Watch) -> Batch:
    """Take steps (the book's Algorithm 2), drop each start as it finishes, and return the ends.

    A start that overflows ends on its last model that did not.
    """
    batch, running = data.lifted(batch), np.arange(batch.size)
    previous, ends = batch, batch.take(running)
    nudges = nudge_times(plan.schedule) - {plan.max_iter}  # the result is never nudged
    generators = _generators(batch, plan.schedule.seed) if nudges else np.array([])
    for t in range(plan.max_iter + 1):
        if t in nudges:
            batch = _nudged(batch, plan.schedule.nudge, generators[running])
        e_step = partial(expectation, data, setting=setting_at(plan.schedule, t), rule=plan.rule)
        expected = e_step(batch)
        energy = expected.statistics.free_energy
        done = watch(t, running, batch, energy) | ~np.isfinite(energy) | (t == plan.max_iter)
        if done.any():
            for end, now, before in zip(ends, batch, previous, strict=True):
                end[..., running[done]] = np.where(np.isfinite(energy), now, before)[..., done]
            if done.all():
                break
        previous, batch = batch, checked_update(plan.update(expected, e_step))
        if done.any():
            kept = np.flatnonzero(~done)
            running, previous, batch = running[kept], previous.take(kept), batch.take(kept)
    return ends


def checked_update(batch: object) -> Batch:
    """Return the result of an update, which a user may have written."""
    if not isinstance(batch, Batch):
        raise ValueError(f"update must return a Batch, as m_step does, not {type(batch).__name__}.")
    return batch


def _generators(starts: Batch, seed: int) -> np.ndarray:
    """Seed each start's nudges from its own parameters, and so not from its place in a batch.

    In single precision, starts that differ only by rounding get the same nudges.
    """
    numbers = np.vstack([array.reshape(-1, starts.size) for array in starts]).astype("<f4")
    return np.array([np.random.default_rng([seed, zlib.crc32(x.tobytes())]) for x in numbers.T])


def _nudged(batch: Batch, share: float, generators: np.ndarray) -> Batch:
    """Move the means and the loadings at random, by a share of the noise's deviation."""
    m, d, k, _ = batch.loadings.shape
    draws = np.stack([rng.normal(size=(m, d, 1 + k)) for rng in generators], axis=-1)
    moves = share * np.sqrt(batch.noise)[..., None, :] * draws
    means, loadings = batch.means + moves[:, :, 0], batch.loadings + moves[:, :, 1:]
    return batch._replace(means=means, loadings=loadings)


def run(data: Data, batch: Batch, plan: Plan, tick: Tick | None = None) -> list[Fit]:
    """Run a batch of starts to their ends, and record how each got there.

    `tick` is told how many of the batch's S × max_iter steps were just taken or saved.
    """
    monitor = Monitor(data, plan.schedule, plan.max_iter, plan.tol, batch.size)
    history = _History(batch.size, plan.max_iter + 1)
    stops: dict[int, tuple[int, StopReason]] = {}

    def watch(t: int, running: np.ndarray, batch: Batch, energy: Array) -> np.ndarray:
        history.record(t, running, [energy, *(batch if plan.keep_path else ())])
        done = np.zeros(len(running), bool)
        for s, reason in monitor.finished(t, running, batch, energy).items():
            done[s], stops[running[s]] = True, (max(t - (reason == "overflow"), 0), reason)
        if tick:
            tick(len(running) * (t > 0) + int(np.count_nonzero(done)) * (plan.max_iter - t))
        return done

    ends, fits = iterate(data, batch, plan, watch), []
    final = np.array([history.tables[0][stops[s][0], s] for s in range(ends.size)])
    if any(setting_at(plan.schedule, last) != EM for last, _ in stops.values()):  # F is not yet −L
        with np.errstate(all="ignore"):
            final = expectation(data, ends).statistics.free_energy
    for s, (n_iter, reason) in sorted(stops.items()):
        energies, *path = history.of(s, n_iter)
        energies[~np.isfinite(energies)] = np.inf  # even the start overflowed
        likelihood = -float(final[s]) if np.isfinite(final[s]) else -np.inf
        models = Path(*path) if path else None
        fits.append(Fit(ends.model(s), likelihood, n_iter, reason, energies, models))
    return fits


class _History:
    """Arrays recorded at every step, in tables that grow as the steps are taken."""

    def __init__(self, size: int, most: int) -> None:
        self.size, self.most = size, most
        self.tables: list[Array] = []

    def record(self, t: int, running: np.ndarray, arrays: Sequence[Array]) -> None:
        if t == 0:
            self.tables = [np.empty((0, *array.shape)) for array in arrays]
        for i, array in enumerate(arrays):
            if t == len(self.tables[i]):
                grown = np.empty((min(2 * t + 512, self.most), *array.shape[:-1], self.size))
                grown[:t] = self.tables[i]
                self.tables[i] = grown
            self.tables[i][t][..., running if len(running) < self.size else slice(None)] = array

    def of(self, start: int, last: int) -> list[Array]:
        """Copy one start's records of steps 0 to `last`."""
        return [table[: last + 1, ..., start].copy() for table in self.tables]
