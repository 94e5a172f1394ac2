"""EM made quicker, with the same optima and a likelihood that still never falls."""

from functools import partial
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.e_step import expectation
from dqaem._engine.loop import Plan, iterate
from dqaem.model import Batch
from dqaem.schedule import Schedule
from dqaem.variants import px_em

PATIENCE = 3  # rounds in a row that must gain next to nothing
GROWTH = 4.0  # of the longest leap allowed, after a leap of that length has paid


class Ascent(NamedTuple):
    """Where a batch of models got to."""

    batch: Batch
    log_likelihood: Array  # (S,), of `batch`; −∞ for a model that overflowed
    n_iter: np.ndarray  # (S,)
    settled: np.ndarray  # (S,)


@np.errstate(all="ignore")  # a leap that overflows is refused
def squarem(data: Data, batch: Batch, max_iter: int, tol: float) -> Ascent:
    """Run SQUAREM (Varadhan and Roland, 2008): rounds of two steps, a leap and a third step.

    A model has settled once `PATIENCE` rounds in a row each gain at most `tol` a row.
    """
    batch, size, t = data.lifted(batch), batch.size, 0
    running, reach, calm = np.arange(size), np.full(size, GROWTH), np.zeros(size, int)
    end = Ascent(batch.take(running), np.full(size, -np.inf), np.zeros(size, int), calm > 0)
    while True:
        likelihood, first = expanded_step(data, batch)
        gain = (likelihood - end.log_likelihood[running]) / len(data.rows)
        calm = np.where(gain <= tol, calm + 1, 0)
        finite, settled = np.isfinite(likelihood), (calm >= PATIENCE) & (tol > 0) & (t < max_iter)
        kept = running[finite]
        for store, array in zip(end.batch, batch, strict=True):
            store[..., kept] = array[..., finite]
        end.log_likelihood[kept], end.settled[kept] = likelihood[finite], settled[finite]
        end.n_iter[kept] = t
        going = np.flatnonzero(finite & ~settled)
        if t == max_iter or not going.size:
            return end
        running, calm, reach, first = running[going], calm[going], reach[going], first.take(going)
        if t + 3 <= max_iter:
            t, (batch, reach) = t + 3, _leap(data, batch.take(going), first, reach)
        else:
            t, batch = t + 1, first


def anneal(data: Data, batch: Batch, schedule: Schedule, steps: int) -> Batch:
    """Take the first steps of a schedule, and leave the finish to others."""
    return iterate(data, batch, Plan(schedule, max_iter=steps), lambda *_: np.array(False))


def expanded_step(data: Data, batch: Batch) -> tuple[Array, Batch]:
    """Return the batch's log likelihoods, and the batch after a parameter-expanded step."""
    expected = expectation(data, batch)
    return -expected.statistics.free_energy, px_em(expected, partial(expectation, data))


def _leap(data: Data, batch: Batch, first: Batch, reach: Array) -> tuple[Batch, Array]:
    """Extrapolate from two steps. Fall back on the second where that lowers the likelihood."""
    to_beat, second = expanded_step(data, first)
    origin, after_one, after_two = _free(batch), _free(first), _free(second)
    velocity = [b - a for a, b in zip(origin, after_one, strict=True)]
    bend = [c - b - v for b, c, v in zip(after_one, after_two, velocity, strict=True)]
    ratio = np.sqrt(_squared_norm(velocity, batch) / _squared_norm(bend, batch))
    length = np.fmin(np.fmax(ratio, 1), reach)
    log_weights, means, loadings, log_noise = (
        a + 2 * length * v + length**2 * b for a, v, b in zip(origin, velocity, bend, strict=True)
    )
    weights = np.exp(log_weights - log_weights.max(axis=0))
    noise = np.maximum(np.exp(log_noise), np.minimum(data.floor[:, None], second.noise))
    reached, third = expanded_step(
        data, Batch(weights / weights.sum(axis=0), means, loadings, noise)
    )
    paid = np.isfinite(reached) & (reached >= to_beat)
    longer = np.where(length == reach, reach * GROWTH, reach)
    reach = np.where(paid, longer, np.maximum(length / GROWTH, 1))
    return Batch(*(np.where(paid, a, b) for a, b in zip(third, second, strict=True))), reach


def _free(batch: Batch) -> tuple[Array, ...]:
    """Return the parameters in coordinates that have no bounds."""
    return np.log(batch.weights + 1e-300), batch.means, batch.loadings, np.log(batch.noise)


def _squared_norm(change: list[Array], batch: Batch) -> Array:
    """Measure a change of the free coordinates in a way that ignores the columns' units."""
    log_weights, means, loadings, log_noise = change
    variances = batch.noise + (batch.loadings**2).sum(axis=2)
    moves = ((means**2 + (loadings**2).sum(axis=2)) / variances).sum(axis=1)
    widenings = (log_noise**2).sum(axis=-2) / 2
    return (batch.weights * (log_weights**2 + moves + widenings)).sum(axis=0)
