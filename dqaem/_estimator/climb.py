"""Running some models of one size uphill, by PX-EM with extrapolation."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.loop import Plan, iterate
from dqaem._engine.stopping import is_empty, on_saddle
from dqaem._engine.workers import one_thread
from dqaem._estimator.covariance import climb_covariance
from dqaem._estimator.degeneracy import degenerate_components
from dqaem._estimator.family import FEW_COLUMNS, Size, with_factors
from dqaem.algorithm import Expectation
from dqaem.model import MFA, Batch
from dqaem.schedule import Schedule, steady_from
from dqaem.variants import EStep, Update, em, px_em

# The longest leap, step by step. A short one nearly always pays.
REACHES = 4, 8, 16, 64, 8, 1024, 32
BORROWED = -1  # the origin of a fit that descends from no start of its own size
UNFINISHED = "unfinished"  # the stop reason of a fit that has had only short climbs


class Trial(NamedTuple):
    """A model of some size, and once it has climbed, how good it is."""

    size: Size
    model: MFA
    origin: int = 0  # the start that it descends from
    log_likelihood: float = -np.inf
    degenerate: bool = False
    n_iter: int = 0
    stop_reason: str = UNFINISHED  # or else one of `Fit`'s

    def rank(self) -> tuple[bool, float]:
        """Lower is better. Any sound fit beats any degenerate one."""
        return self.degenerate, -self.log_likelihood

    def ended(self, data: Data, model: MFA, log_likelihood: float, n_iter: int) -> "Trial":
        """Return it as a climb has left it."""
        degenerate = bool(degenerate_components(data, model, self.size).any())
        height = float(log_likelihood) if np.isfinite(log_likelihood) else -np.inf
        return Trial(self.size, model, self.origin, height, degenerate, int(n_iter))

    def finished(self, data: Data, max_iter: int) -> "Trial":
        """Return it with the reason why its last run stopped. A noise floor is no obstacle here."""
        if not np.isfinite(self.log_likelihood):
            return self._replace(stop_reason="overflow")
        if is_empty(data, self.model.weights).any():
            return self._replace(stop_reason="empty_component")
        if self.n_iter >= max_iter:
            return self._replace(stop_reason="max_iter")
        stuck = on_saddle(data, Batch.of([self.model]))
        return self._replace(stop_reason="saddle" if stuck else "converged")


def on_covariance(size: Size, d: int) -> bool:
    """Return whether this size has one covariance, and EM on that matrix is the quicker."""
    return size.one_covariance and d <= max(FEW_COLUMNS, size.k**2) and size.k > 0


@one_thread()
@np.errstate(all="ignore")
def climb(
    data: Data,
    trials: Sequence[Trial],
    steps: int,
    schedule: Schedule | None = None,
    tol: float = 0,
) -> list[Trial]:
    """Anneal each trial, and then take so many steps, or stop once one gains at most `tol` a row.

    Their sizes may differ in k. The factors that a trial lacks are held at zero.
    """
    size = max(trial.size for trial in trials)
    batch = Batch.of([with_factors(trial.model, size.k) for trial in trials])
    energies, counts = np.full(batch.size, np.inf), np.zeros(batch.size, int)

    def watch(t: int, running: np.ndarray, batch: Batch, energy: Array) -> np.ndarray:
        gains = energies[running] - energy
        energies[running], counts[running] = energy, min(3 * t, steps)
        return np.abs(gains) < tol * data.n_rows

    if schedule and steady_from(schedule):
        plan = Plan(schedule, update=update_for(size, em), max_iter=steady_from(schedule) + 1)
        batch = iterate(data, batch, plan, lambda *_: np.array(False))
    if on_covariance(size, len(data.centre)):
        batch, energies[:], counts[:] = climb_covariance(data, batch, steps, tol)
    else:
        update = partial(_extrapolated, update_for(size, px_em), cycle(REACHES))  # three steps
        batch = iterate(data, batch, Plan(update=update, max_iter=math.ceil(steps / 3)), watch)
    return [
        trial.ended(data, with_factors(batch.model(s), trial.size.k), -energies[s], counts[s])
        for s, trial in enumerate(trials)
    ]


def update_for(size: Size, update: Update) -> Update:
    """Return an update that keeps the loadings shared, if this size shares them."""
    return partial(_with_shared_loadings, update) if size.shared_loadings else update


def _with_shared_loadings(update: Update, expected: Expectation, e_step: EStep) -> Batch:
    """Give every component the covariances of them all, so that they fit one regression."""
    models, statistics, d = expected.models, expected.statistics, len(expected.floor)
    if (models.loadings != models.loadings[0]).any():  # as after a nudge
        expected = e_step(models._replace(loadings=_pooled(models.loadings, models.weights)))
        statistics = expected.statistics
    shares = statistics.mass / statistics.mass.sum(axis=0)
    spread, cross = _pooled(statistics.spread, shares), _pooled(statistics.cross, shares[:, -d:])
    pooled = expected._replace(statistics=statistics._replace(spread=spread, cross=cross))
    stepped = update(pooled, e_step)
    # The M step leaves a component's loadings as they were in a column that it never observes.
    return stepped._replace(loadings=_pooled(stepped.loadings, shares[:, -d:]))


def _pooled(array: Array, shares: Array) -> Array:
    """Replace each component's entry by the mean of them all. The last axis is the batch's."""
    shares = np.expand_dims(shares, tuple(range(shares.ndim - 1, array.ndim - 1)))
    return np.broadcast_to((shares * array).sum(axis=0), array.shape)


def _extrapolated(
    update: Update, reaches: Iterator[int], expected: Expectation, e_step: EStep
) -> Batch:
    """Update twice, leap along that path, and update again, unless the leap loses likelihood.

    This is SQUAREM (Varadhan and Roland, 2008).
    """
    start, halfway = expected.models, e_step(update(expected, e_step))
    second = update(halfway, e_step)
    path = list(zip(*map(_unbounded, (start, halfway.models, second)), strict=True))
    velocity, bend = [b - a for a, b, _ in path], [c - 2 * b + a for a, b, c in path]
    ratio = np.sqrt(_squared_norm(velocity, start) / _squared_norm(bend, start))
    length = np.fmin(np.fmax(ratio, 1), next(reaches))
    log_weights, means, loadings, log_noise = (
        a + 2 * length * v + length**2 * b
        for (a, _, _), v, b in zip(path, velocity, bend, strict=True)
    )
    weights = np.exp(log_weights - log_weights.max(axis=0))
    noise = np.maximum(np.exp(log_noise), np.minimum(expected.floor[:, None], second.noise))
    leapt = e_step(Batch(weights / weights.sum(axis=0), means, loadings, noise))
    paid = leapt.statistics.free_energy <= halfway.statistics.free_energy
    third = update(leapt, e_step)
    end = Batch(*(np.where(paid, a, b) for a, b in zip(third, second, strict=True)))
    in_use = start.loadings.any(axis=(0, 1))  # rounding must not bring a zero factor to life
    return end._replace(loadings=end.loadings * in_use)


def _unbounded(batch: Batch) -> tuple[Array, ...]:
    return np.log(batch.weights + 1e-300), batch.means, batch.loadings, np.log(batch.noise)


def _squared_norm(change: list[Array], batch: Batch) -> Array:
    """Measure a change of the unbounded coordinates in a way that ignores the columns' units."""
    log_weights, means, loadings, log_noise = change
    variances = batch.noise + (batch.loadings**2).sum(axis=2)
    moves = ((means**2 + (loadings**2).sum(axis=2)) / variances).sum(axis=1)
    return (batch.weights * (log_weights**2 + moves + (log_noise**2).sum(axis=-2) / 2)).sum(axis=0)
