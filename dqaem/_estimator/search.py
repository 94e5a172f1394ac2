"""The search for the best fit of each size: short climbs from many trials, and then a long one."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from dqaem._engine.data import Data
from dqaem._engine.workers import Workers, one_thread
from dqaem._estimator.climb import Trial, climb, on_covariance
from dqaem._estimator.family import Size
from dqaem._estimator.moves import Moves
from dqaem._estimator.starts import Starts, sample_of
from dqaem.schedule import Schedule

ANNEALING = Schedule.linear(10.0, steps=5)  # DQAEM loosens a trial's stiff factors
ROUNDS, RIVALS = 20, 11  # the most rounds, and the sizes after the leader that they visit
GROUP = 48  # the most trials in one task
GROUP_WORK, ROUNDS_WORK = 2**25, 2**22  # in the units of `_work`: costly sizes get fewer of both
FEW_CELLS = 5000  # with no more, it is quicker for sizes that differ only in k to climb together
RESERVES = 8  # fits to turn to, if the best ends degenerate
TIE = 0.5  # log likelihoods that are closer are taken for the same optimum


class Effort(NamedTuple):
    """The trials that a size gets in one visit."""

    starts: int  # fresh ones
    parents: int = 0  # its own best fits, which climb on
    children: int = 0  # changed copies of each of those


LEADER, RIVAL = Effort(starts=8, parents=4, children=4), Effort(starts=5, parents=1, children=2)


class Search:
    """The best fit so far of each size that has been visited."""

    def __init__(self, data: Data, n_jobs: int | None, rng: np.random.Generator, bar: Any) -> None:
        self.data, self.n_jobs, self.rng, self.bar = data, n_jobs, rng, bar
        self.best: dict[Size, Trial] = {}  # judged on all the rows

    def run(self, explore: Callable[[], None], largest: Size) -> None:
        """Explore the rows, or a sample of many. If that missed some far rows, do so again."""
        for _ in range(2):
            leader = self.best[self.ranked()[0]].model if self.best else None
            if (sample := sample_of(self.data, largest, self.rng, leader)) is None:
                return
            self.sample, self.workers = sample, Workers(sample, self.n_jobs)
            self.starts = Starts(sample, self.rng)
            self.moves = lru_cache(32)(partial(Moves, sample, rng=self.rng))
            # For each size and start, its best descendant on the sample. Start −1 was borrowed.
            self.lines: dict[Size, dict[int, Trial]] = {}
            with one_thread():
                explore()

    def bic(self, size: Size) -> float:
        """Return the BIC of a size's best fit."""
        return size.bic(self.best[size].log_likelihood, self.data.n_rows, len(self.data.centre))

    def ranked(self) -> list[Size]:
        """Return the sizes by rising BIC, with the degenerate ones last."""
        return sorted(self.best, key=lambda size: (self.best[size].degenerate, self.bic(size)))

    def contenders(self) -> list[Size]:
        """Return the leader, its like with one component fewer, and the next few that are close."""
        leader, *others = self.ranked()[: 1 + RIVALS]
        within = self.bic(leader) + 20 + len(self.sample.rows) / 3
        smaller = [x for x in [leader._replace(m=leader.m - 1)] if x in self.lines]
        return list(dict.fromkeys([leader, *smaller, *(x for x in others if self.bic(x) < within)]))

    def rounds(
        self, effort: Effort, anneal: bool, agreeing: int, grow: Callable[[], object] = lambda: None
    ) -> None:
        """Visit the leader and some rivals, with ever longer climbs, for as long as that pays.

        Three idle rounds end it, or one if `agreeing` starts have reached the leader's best fit.
        Each round that has gained allows one more.
        """
        idle = gains = 0
        for i in range(np.clip(ROUNDS_WORK // self._work(self.ranked()[0]), 4, ROUNDS)):
            leader, *rivals = self.contenders()
            before, steps = self.bic(leader), min(9 + 6 * i, 30)
            schedule = ANNEALING if anneal and i % 2 else None
            self.visit([leader], effort, steps, schedule)
            self.visit(rivals[i % 3 :: 3], RIVAL, steps, schedule)
            grow()
            gained = self.bic(self.ranked()[0]) < before - 1
            idle, gains = 0 if gained else idle + 1, gains + gained
            heights = np.array(
                [x.log_likelihood for x in self.lines[leader].values() if not x.degenerate]
            )
            agreed = np.sum(heights > heights.max(initial=-np.inf) - 2 * TIE) >= agreeing
            if idle >= (1 if agreed else 3) + gains:
                return

    def visit(
        self, sizes: Sequence[Size], effort: Effort, steps: int, schedule: Schedule | None = None
    ) -> None:
        """Give each size's trials a short climb, and keep the best of each line."""
        self.bar.total += len(sizes)
        groups, (n, d) = defaultdict[Size, list[Trial]](list), self.sample.rows.shape
        for size in sizes:
            alone = on_covariance(size, d) or n * d > FEW_CELLS
            groups[size if alone else size._replace(k=-1)] += self._trials(size, effort)
        tasks = []
        for group in groups.values():
            most = np.clip(GROUP_WORK // self._work(group[0].size), 1, GROUP)
            first = None if schedule is ANNEALING and on_covariance(group[0].size, d) else schedule
            tasks += [(group[i : i + most], steps, first) for i in range(0, len(group), most)]
        for ends in self.workers.map(climb, tasks):
            for end in ends:
                lines = self.lines[end.size]
                lines[end.origin] = min(end, lines.get(end.origin, end), key=Trial.rank)
        for size in sizes:
            (top,) = self._parents(size, 1)
            (top,) = [top] if self.sample is self.data else climb(self.data, [top], 3)
            self.best[size] = min(self.best.get(size, top), top, key=Trial.rank)
        self.bar.update(len(sizes))

    def finish(self, max_iter: int, tol: float) -> set[Size]:
        """Run leaders to convergence until one stays ahead, and return their sizes."""
        finished = set()
        while (size := self.ranked()[0]) not in finished:
            (end,) = climb(self.data, [self.best[size]], max_iter, tol=tol)
            if end.degenerate and not self.best[size].degenerate:  # others may be going that way
                reserves = climb(self.sample, self._parents(size, RESERVES), min(max_iter, 300))
                (end,) = climb(self.data, [min(reserves, key=Trial.rank)], max_iter, tol=tol)
            self.best[size] = end
            finished.add(size)
        return finished

    def descendants(self, size: Size) -> list[Trial]:
        """Return the best fit that descends from each start, in order, judged on all the rows."""
        lines = [trial for _, trial in sorted(self.lines[size].items())]
        if self.sample is not self.data:
            lines = [climb(self.data, [trial], 0)[0] for trial in lines]
        return [self.best[size] if x.origin == self.best[size].origin else x for x in lines]

    def _work(self, size: Size) -> int:
        """Count a step's multiplications. Unlike seconds, they give a seed the same result."""
        return self.sample.rows.size * size.m * (size.k + 1)

    def _trials(self, size: Size, effort: Effort) -> list[Trial]:
        """Draw fresh starts, resize the neighbours' best fits, and change the size's own."""
        lines, neighbours = self.lines.setdefault(size, {}), self._neighbours(size)
        if size.m == 1 and size.is_full(len(self.data.centre)):  # it has one optimum
            effort, neighbours = Effort(starts=1), []
        starts = self.starts.draw(size, max(effort.starts, not (neighbours or lines)))
        trials = [Trial(size, start, i) for i, start in enumerate(starts, len(lines))]
        for other in neighbours:
            moves = self.moves(self.best[other].model)
            count = 1 if other.m == size.m else 1 + effort.starts // 3
            trials += [Trial(size, moves.resized(size), -1) for _ in range(count)]
        for parent in self._parents(size, effort.parents):
            moves = self.moves(parent.model)
            children = [parent._replace(model=moves.varied(size)) for _ in range(effort.children)]
            trials += [parent, *children]
        return trials

    def _neighbours(self, size: Size) -> list[Size]:
        """Return the best sizes with about as many components, and those just below this one."""
        sound = [x for x in self.ranked() if x != size and not self.best[x].degenerate]
        best = {x.m: x for x in reversed(sound) if abs(x.m - size.m) <= 1}
        below = {size._replace(m=size.m - 1), size._replace(k=size.k - 1)}
        return [x for x in sound if x in below or x in best.values()]

    def _parents(self, size: Size, count: int) -> list[Trial]:
        """Return the best few lines' fits, and each optimum only once."""
        ranked = sorted(self.lines[size].values(), key=Trial.rank)
        gaps = np.diff([np.inf] + [trial.log_likelihood for trial in ranked])
        return [ranked[i] for i in np.flatnonzero(~(np.abs(gaps) <= TIE))[:count]]
