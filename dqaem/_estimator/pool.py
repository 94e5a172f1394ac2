"""The fits that a search has found so far, and the short climbs that improve them.

The module `search` defines the terms.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from dqaem._engine.data import Data
from dqaem._engine.workers import Workers
from dqaem._estimator.climb import BORROWED, Trial, climb, on_covariance
from dqaem._estimator.family import Size
from dqaem._estimator.initial import Starts, sample_of
from dqaem._estimator.moves import Moves
from dqaem._progress import Tick
from dqaem.schedule import Schedule

ANNEALING = Schedule.linear(10.0, steps=5)  # DQAEM loosens a trial's stiff factors
FIRST_STEPS, HOPEFUL = 9, 1 / 3  # after so many steps, only this share of the trials climbs on
TIE = 0.5  # log likelihoods that are closer are taken for the same optimum
MOST_TRIALS, MOST_WORK = 48, 2**25  # in one task; see `Pool.work`
FEW_CELLS = 5000  # with no more, it is quicker for sizes that differ only in k to climb together
TRIALS_A_RESIZING, MOST_RESIZINGS = 3, 6  # a neighbour with another m can be resized in many ways
KEPT_MOVES = 32  # models whose responsibilities are remembered
JUDGING_STEPS = 3  # on all the rows, for a fit that was found on a sample
FALLBACKS, FALLBACK_STEPS = 8, 300  # the next best fits, if the best ends degenerate


class Effort(NamedTuple):
    """The trials that a size gets in one visit, beside those from its neighbours."""

    steps: int  # the most that a trial takes
    starts: int = 0  # fresh ones
    optima: int = 0  # its own best fits, which climb on
    moves: int = 0  # changed copies of each of those


class Pool:
    """Climbs on one sample of the rows, which may be all of them, and keeps the best fits."""

    def __init__(
        self,
        data: Data,
        sample: Data,
        earlier: dict[Size, Trial],
        n_jobs: int | None,
        rng: np.random.Generator,
        tick: Tick,
    ) -> None:
        self.data, self.sample, self.tick = data, sample, tick
        self.workers, self.starts = Workers(sample, n_jobs), Starts(sample, rng)
        self.moves = lru_cache(KEPT_MOVES)(partial(Moves, sample, rng=rng))
        # Each size's best fit, judged on all the rows. The `earlier` ones are another sample's.
        self.best = {size: fit._replace(origin=BORROWED) for size, fit in earlier.items()}
        # For each visited size, the best fit on the sample from each origin, or numbered start.
        self.by_start: dict[Size, dict[int, Trial]] = {}
        self.aside: dict[Size, list[Trial]] = defaultdict(list)  # see `set_aside`
        self.history: dict[Size, list[float]] = {}  # a size's `height` after each of its rounds

    def bic(self, size: Size) -> float:
        """Return the BIC of a size's best fit."""
        return size.bic(self.best[size].log_likelihood, self.data.n_rows, len(self.data.centre))

    def behind(self, size: Size, leader: Size) -> float:
        """Return how far a size's BIC is above the leader's, or infinity if it is degenerate."""
        if size == leader:
            return 0
        return np.inf if self.best[size].degenerate else self.bic(size) - self.bic(leader)

    def ranked(self) -> list[Size]:
        """Return the sizes by rising BIC, with the degenerate ones last."""
        return sorted(self.best, key=lambda size: (self.best[size].degenerate, self.bic(size)))

    def visit(
        self, sizes: Sequence[Size], effort: Effort, schedule: Schedule | None = None
    ) -> None:
        """Give each size's trials a short climb, and keep the best fit from each start."""
        trials = [trial for size in sizes for trial in self._trials(size, effort)]
        ends = list(self._climbed(trials, min(effort.steps, FIRST_STEPS), schedule))
        if effort.steps > FIRST_STEPS:
            hopeful, ends = _parted(ends)
            ends += self._climbed(hopeful, effort.steps - FIRST_STEPS, None)
        for end in ends:
            kept = self.by_start[end.size]
            kept[end.origin] = min(end, kept.get(end.origin, end), key=Trial.rank)
        for size in sizes:
            (top,) = self._optima(size, 1)
            if self.sample is not self.data:
                (top,) = climb(self.data, [top], JUDGING_STEPS)
            self.best[size] = min(self.best.get(size, top), top, key=Trial.rank)

    def finish(self, size: Size, max_iter: int, tol: float) -> None:
        """Run a size's best fit to convergence, on all the rows."""
        (end,) = climb(self.data, [self.best[size]], max_iter, tol=tol)
        if end.degenerate and not self.best[size].degenerate:  # others may be going that way
            steps = min(max_iter, FALLBACK_STEPS)
            others = climb(self.sample, self._optima(size, FALLBACKS), steps)
            (end,) = climb(self.data, [min(others, key=Trial.rank)], max_iter, tol=tol)
        self.best[size] = end.finished(self.data, max_iter)
        self.tick(1)

    def set_aside(self, size: Size) -> None:
        """Let a size's rounds begin anew. Its fits so far still count, but get no more moves."""
        self.aside[size] += self.by_start.pop(size).values()
        self.history[size] = []

    def height(self, size: Size) -> float:
        """Return the log likelihood, on the sample, of a size's best fit that is not set aside."""
        return self._optima(size, 1)[0].log_likelihood

    def share_at_best(self, size: Size) -> float:
        """Return the share of a size's starts that have led to its best sound fit on the sample."""
        fits = [*self.aside[size], *self.by_start[size].values()]
        heights = np.array([x.log_likelihood for x in fits if not x.degenerate])
        return np.sum(heights > heights.max(initial=-np.inf) - 2 * TIE) / len(fits)

    def descendants(self, size: Size) -> list[Trial]:
        """Return a size's best fit and the best from each other start, judged on all the rows."""
        best, fits = self.best[size], [*self.aside[size], *self.by_start[size].values()]
        fits = [x for x in fits if x.origin not in (BORROWED, best.origin)]
        if self.sample is not self.data:
            fits = [climb(self.data, [x], 0)[0] for x in fits]
        return sorted([best, *fits], key=lambda x: x.origin)

    def work(self, size: Size) -> int:
        """Count a step's multiplications. Unlike seconds, they give a seed the same result."""
        return self.sample.rows.size * size.m * (size.k + 1)

    def _trials(self, size: Size, effort: Effort) -> list[Trial]:
        """Draw fresh starts, resize the neighbours' best fits, and change the size's own."""
        kept, neighbours = self.by_start.setdefault(size, {}), self._neighbours(size)
        if size.m == 1 and size.is_full(len(self.data.centre)):  # it has one optimum
            effort, neighbours = Effort(effort.steps, starts=1), []
        starts = self.starts.draw(size, max(effort.starts, not (neighbours or kept)))
        used = len(kept) + len(self.aside[size])
        trials = [Trial(size, start, i) for i, start in enumerate(starts, used)]
        ways = min(1 + (effort.starts + effort.moves) // TRIALS_A_RESIZING, MOST_RESIZINGS)
        for other in neighbours:
            moves = self.moves(self.best[other].model)
            count = 1 if other.m == size.m else ways
            trials += [Trial(size, moves.resized(size), BORROWED) for _ in range(count)]
        for fit in self._optima(size, effort.optima):
            moves = self.moves(fit.model)
            trials += [fit, *(fit._replace(model=moves.varied(size)) for _ in range(effort.moves))]
        return trials

    def _climbed(
        self, trials: list[Trial], steps: int, schedule: Schedule | None
    ) -> Iterator[Trial]:
        """Climb from the trials in batches, which the workers share."""
        groups, (n, d) = defaultdict[object, list[Trial]](list), self.sample.rows.shape
        for trial in trials:
            alone = on_covariance(size := trial.size, d) or n * d > FEW_CELLS
            groups[size if alone else (size.m, size.shared)].append(trial)
        tasks = []
        for group in groups.values():
            most = np.clip(MOST_WORK // self.work(group[0].size), 1, MOST_TRIALS)
            first = None if schedule is ANNEALING and on_covariance(group[0].size, d) else schedule
            tasks += [(group[i : i + most], steps, first) for i in range(0, len(group), most)]
        for ends in self.workers.map(climb, tasks):
            self.tick(len(ends))
            yield from ends

    def _neighbours(self, size: Size) -> list[Size]:
        """Return the best sizes with about as many components, and those just below this one."""
        sound = [x for x in self.ranked() if x != size and not self.best[x].degenerate]
        best = {x.m: x for x in reversed(sound) if abs(x.m - size.m) <= 1}
        below = {size._replace(m=size.m - 1), size._replace(k=size.k - 1)}
        return [x for x in sound if x in below or x in best.values()]

    def _optima(self, size: Size, count: int) -> list[Trial]:
        """Return a size's best few fits, and each optimum only once."""
        ranked = sorted(self.by_start[size].values(), key=Trial.rank)
        gaps = np.diff([np.inf] + [trial.log_likelihood for trial in ranked])
        return [ranked[i] for i in np.flatnonzero(~(np.abs(gaps) <= TIE))[:count]]


def _parted(trials: list[Trial]) -> tuple[list[Trial], list[Trial]]:
    """Return the `HOPEFUL` share of each size's trials, and the others."""
    hopeful, others = [], []
    for size in dict.fromkeys(trial.size for trial in trials):
        own = sorted((x for x in trials if x.size == size), key=Trial.rank)
        count = math.ceil(HOPEFUL * len(own))
        hopeful += own[:count]
        others += own[count:]
    return hopeful, others


def pools(
    data: Data, largest: Size, n_jobs: int | None, rng: np.random.Generator, tick: Tick
) -> Iterator[Pool]:
    """Yield a pool on the rows, or on a sample of many. If that missed far rows, yield another."""
    first = Pool(data, sample_of(data, largest, rng, fitted=None) or data, {}, n_jobs, rng, tick)
    yield first
    if first.best and (rows := sample_of(data, largest, rng, first.best[first.ranked()[0]].model)):
        yield Pool(data, rows, first.best, n_jobs, rng, tick)
