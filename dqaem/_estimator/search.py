"""The search for the best fit, over a grid of sizes or of one size.

A *size* is a candidate model: its numbers of components and factors, and what the components share.
A *trial* is a set of parameters that *climbs*, by some steps of accelerated EM. It is a fresh
start, the best fit of a similar size, or one of the size's own best fits after a random *move*.
The *leader* is the size with the lowest BIC so far, and the *contenders* are it and those close
behind. A *round* gives one size a batch of trials.
"""

from typing import NamedTuple

import numpy as np

from dqaem._engine.data import Data
from dqaem._engine.workers import one_thread
from dqaem._estimator.candidates import Grid
from dqaem._estimator.climb import UNFINISHED
from dqaem._estimator.family import Size
from dqaem._estimator.pool import ANNEALING, Effort, Pool, pools
from dqaem._progress import Tick
from dqaem.schedule import Schedule

FROM_SCRATCH = Effort(steps=9, starts=6)  # screens a size by looking for clusters afresh
FROM_NEIGHBOURS = Effort(steps=6)  # screens it with the clusters that similar sizes have found
FROM_LEADER = Effort(steps=15, optima=1, moves=3)  # tries it again, once the leader has gained
START_STEPS = 24  # in a size's first round
MOVES = [Effort(steps, optima=8, moves=5) for steps in (9, 15, 21, 27, 30)]  # in its later ones
GAIN = 0.5  # of log likelihood: a round that adds less has not paid
NEWS = 3  # of BIC: a leader that has gained so much is passed on again
AGREED, DOUBTFUL = 0.5, 0.1  # shares of a size's starts that have led to its best fit
PATIENCE, PATIENCE_IF_AGREED = 3, 1  # rounds in a row that need not pay
EARNED_PATIENCE = 3  # at most so many more, one for each round that has paid
FEWEST_ROUNDS, MOST_ROUNDS, ROUNDS_WORK = 4, 20, 2**22  # the cap is lower for a costly size
CONTENDERS = 5  # at most
MARGIN, MARGIN_A_CELL, LEAST_MARGIN = 20, 1 / 30, 5  # of BIC, behind the leader; see `_contenders`
CLOSE = 10  # of BIC: a contender within this of the leader is run to convergence


class Options(NamedTuple):
    """The estimator's settings, checked."""

    n_init: int
    schedule: Schedule | None  # for the fresh starts
    anneal: bool  # every second round of moves
    max_iter: int
    tol: float
    n_jobs: int | None


@one_thread()
def search_grid(
    data: Data, grid: Grid, options: Options, rng: np.random.Generator, tick: Tick
) -> Pool:
    """Find the size with the lowest BIC, and its best fit."""
    for pool in pools(data, grid.largest, options.n_jobs, rng, tick):  # one, unless rows are many
        # 1. Screen every size with a few short climbs, from the fewest components up.
        for m in grid.first_components:
            pool.visit(grid.to_start_afresh(m, pool), FROM_SCRATCH)
            pool.visit(grid.with_components(m, pool), FROM_NEIGHBOURS)
            while sizes := grid.more_factors(pool):
                pool.visit(sizes, FROM_NEIGHBOURS)

        passed_on: dict[Size, float] = {}  # each leader's BIC when step 3 last used its fit
        repeated = False
        while pool.best:
            leader, *_ = contenders = _contenders(pool)
            # 2. Grow the grid while its largest sizes do well.
            if sizes := grid.more_components(pool):
                pool.visit(sizes, FROM_SCRATCH)
            elif sizes := grid.more_factors(pool):
                pool.visit(sizes, FROM_NEIGHBOURS)
            # 3. Whenever the leader has gained, try its clusters in the sizes next to it.
            elif pool.bic(leader) < passed_on.get(leader, np.inf) - NEWS:
                passed_on[leader] = pool.bic(leader)
                pool.visit(grid.next_to(leader, pool), FROM_LEADER)
            # 4. Give each contender the next round of the estimator's own search.
            elif sizes := [size for size in contenders if not _settled(pool, size)]:
                for size in sizes:
                    _play_round(pool, size, options)
            # 5. If few starts have led to the leader's fit, search that size once more, anew.
            elif not repeated and pool.share_at_best(leader) < DOUBTFUL:
                repeated = True
                pool.set_aside(leader)
                _play_round(pool, leader, options)
            # 6. Run the closest to convergence. Any of these steps may change the leader.
            elif sizes := _to_finish(pool, contenders):
                pool.finish(sizes[0], options.max_iter, options.tol)
            else:
                break
    return pool


@one_thread()
def search_size(
    data: Data, size: Size, options: Options, rng: np.random.Generator, tick: Tick
) -> Pool:
    """Find the best fit of one size, by steps 4 and 6 of `search_grid`."""
    for pool in pools(data, size, options.n_jobs, rng, tick):
        while not _settled(pool, size):
            _play_round(pool, size, options)
        pool.finish(size, options.max_iter, options.tol)
    return pool


def _play_round(pool: Pool, size: Size, options: Options) -> None:
    """Climb from many fresh starts in a size's first round, and after moves in its later ones."""
    heights = pool.history.setdefault(size, [])
    if not heights:
        pool.visit([size], Effort(START_STEPS, starts=options.n_init), options.schedule)
    else:
        schedule = ANNEALING if options.anneal and len(heights) % 2 == 0 else None
        pool.visit([size], MOVES[min(len(heights), len(MOVES)) - 1], schedule)
    heights.append(pool.height(size))


def _settled(pool: Pool, size: Size) -> bool:
    """Return whether rounds of moves have stopped paying. They stop sooner if most starts agree."""
    gains = np.diff(pool.history.get(size, []))
    if not gains.size:
        return False
    paid = np.flatnonzero(gains > GAIN)
    idle = len(gains) - 1 - paid.max(initial=-1)
    patience = PATIENCE_IF_AGREED if pool.share_at_best(size) > AGREED else PATIENCE
    most = np.clip(ROUNDS_WORK // pool.work(size), FEWEST_ROUNDS, MOST_ROUNDS)
    return idle >= patience + min(len(paid), EARNED_PATIENCE) or len(gains) >= most


def _contenders(pool: Pool) -> list[Size]:
    """Return the leader, and those of the next few sizes that may yet overtake it.

    The margin grows with the table, as the gaps between optima do, and halves with each round that
    a size has had.
    """
    leader, *others = pool.ranked()[:CONTENDERS]
    margin = MARGIN + MARGIN_A_CELL * pool.sample.rows.size
    margins = {x: LEAST_MARGIN + margin / 2 ** len(pool.history.get(x, [])) for x in others}
    return [leader, *(x for x in others if pool.behind(x, leader) < margins[x])]


def _to_finish(pool: Pool, contenders: list[Size]) -> list[Size]:
    """Return the contenders that a run to convergence might put in the lead, or keep there."""
    close = [x for x in contenders if pool.behind(x, contenders[0]) < CLOSE]
    return [x for x in close if pool.best[x].stop_reason == UNFINISHED]
