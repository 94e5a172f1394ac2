"""The search. It goes in rounds, and gives each size of model the effort that it seems to need."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dqaem._engine.data import Data, row_blocks
from dqaem._engine.posterior import posterior
from dqaem._engine.workers import Workers
from dqaem._estimator.search.one_size import BRIEF, FULL, GAIN, Recipe, SizeSearch
from dqaem._estimator.search.refine import best_refined
from dqaem._estimator.search.short_runs import one_thread, short_runs
from dqaem._estimator.search.starts import Starts
from dqaem._estimator.shapes import Size, largest_of, size_of, variances
from dqaem._progress import progress_bar
from dqaem.model import MFA

CONTENDERS, CLOSE = 3, 15.0  # the first few places get full rounds, within so many nats of the lead
CLOSING = 0.2  # a round is idle unless it closes this share of the gap to the leader
PATIENCE = 12  # idle rounds in a row for the leader; the size in n-th place gets 1/n of them
HOPEFUL = 8  # places: those further down get no second round, unless a neighbour gains
AGREEING = 0.5  # of the leader's starts: as so many reach one optimum, patience falls to a sixth
SEARCH_ROWS = 3000  # larger data is searched on a sample, and finished on all the rows
FEWEST_MISSED, MOST_MISSED = 3, 150  # rows: to be worth another search, and to be added for it


def search(
    workers: Workers,
    penalties: Mapping[Size, float],
    recipe: Recipe,
    rng: np.random.Generator,
    progress: bool | None,
) -> list[SizeSearch]:
    """Return the sizes by falling log likelihood less their penalty, and degenerate ones last.

    The first has been finished. Every choice is made here, and none by a worker.
    """
    data, largest = workers.data, largest_of(penalties)
    sample = sample_of(data, largest, rng)
    with progress_bar(0, "round", progress) as bar:
        ranked = _rounds(workers, sample, penalties, recipe, rng, bar)
        if sample is not data and (far := missed_rows(data, ranked[0].champion.model, rng)).size:
            # They may be a cluster too rare for the sample. In the next they weigh too much, so
            # each size keeps whichever of its two results is the better on all the rows.
            again = _rounds(
                workers, sample_of(data, largest, rng, far), penalties, recipe, rng, bar
            )
            worst_first = sorted(ranked + again, key=_order, reverse=True)
            ranked = sorted({x.size: x for x in worst_first}.values(), key=_order)
    return ranked


def _rounds(
    workers: Workers,
    sample: Data,
    penalties: Mapping[Size, float],
    recipe: Recipe,
    rng: np.random.Generator,
    bar: Any,
) -> list[SizeSearch]:
    """Play rounds on the `sample` until no size needs more, and the leader has been finished."""
    on_sample = workers if sample is workers.data else Workers(sample, workers.n_jobs)
    starts, entered = Starts(sample, rng), list[SizeSearch]()

    def play(due: Sequence[SizeSearch], gaps: Mapping[SizeSearch, float]) -> None:
        contenders = [x for x in entered[:CONTENDERS] if gaps.get(x, np.inf) < CLOSE]
        if len(due) > 1:  # a slow size saves its full rounds until it has no rival left
            contenders = [x for x in contenders if not x.slow]
        with one_thread():
            jobs = [x.jobs(entered, FULL if x in contenders else BRIEF, rng) for x in due]
        ended = short_runs(on_sample, [job for each in jobs for job in each])
        for x in due:
            own = [each for each in ended if size_of(each.model) == x.size]
            x.record(workers.data, own, enough=max(GAIN, CLOSING * gaps.get(x, 0)))
        bar.update(len(due))

    bar.total += len(penalties)
    for m in sorted({size.m for size in penalties}):  # so that each can borrow from the last
        new = [
            SizeSearch(size, penalties[size], starts, recipe) for size in penalties if size.m == m
        ]
        play(new, {})
        entered += new
    while True:
        entered.sort(key=_order)
        leader = entered[0]
        gaps = {x: abs(leader.score - x.score) for x in entered}
        if due := [x for x in entered if _needs_more(x, entered, gaps[x])]:
            bar.total += len(due)
            play(due, gaps)
        elif leader.outcome is None:
            leader.outcome = best_refined(workers, on_sample, leader.met, recipe.plan, rng)
            leader.champion = leader.outcome.winner
        else:
            return entered


def _order(x: SizeSearch) -> tuple[bool, float, bool]:
    return x.champion.degeneracy.found, -x.score, x.outcome is None


def _needs_more(x: SizeSearch, ranked: Sequence[SizeSearch], gap: float) -> bool:
    """Return whether a size that is `gap` nats behind the leader should play another round."""
    place = ranked.index(x) + 1
    if place == 1 and x.untried:
        return True
    # Among several sizes, one may also use the rounds that the hopeless ones were spared.
    if x.outcome is not None or x.rounds >= x.affordable_rounds * min(len(ranked), 2):
        return False
    if x.news(ranked[:CONTENDERS]) > max(CLOSE, gap / 2):
        return True
    doubt = max(1 - ranked[0].agreement / AGREEING, 1 / 6)
    return x.idle < max(int(PATIENCE * doubt / place), place <= HOPEFUL)


def sample_size(data: Data, size: Size) -> int:
    """Return the number of rows on which this size is searched."""
    return min(len(data.rows), max(SEARCH_ROWS, 25 * size.m * (size.k + 1)))


def sample_of(data: Data, size: Size, rng: np.random.Generator, *also: np.ndarray) -> Data:
    """Return the data or, if it is large, a random sample of it and the rows `also`."""
    if (count := sample_size(data, size)) == len(data.rows):
        return data
    chosen = rng.choice(len(data.rows), count, replace=False)
    return data.subset(np.unique(np.concatenate([chosen, *also])))


def missed_rows(data: Data, model: MFA, rng: np.random.Generator) -> np.ndarray:
    """Return some of the rows that lie further from the model than chance would put any.

    The limit is a bound on the tail of χ², which one row in N may pass.
    """
    blocks = row_blocks(data.rows, len(model.weights))
    density = np.concatenate([posterior(rows, model).log_density for rows in blocks])
    if data.has_missing:  # give each gap the density of a typical cell, whatever the units
        blocks = row_blocks(data.rows, len(data.centre))
        typical = (1 + np.log(2 * np.pi * (model.weights @ variances(model)))) / 2
        density -= np.concatenate([np.isnan(rows) @ typical for rows in blocks])
    x = np.log(len(density))
    missed = np.flatnonzero(density < np.median(density) - np.sqrt(len(data.centre) * x) - x)
    return rng.permutation(missed)[: MOST_MISSED * (len(missed) >= FEWEST_MISSED)]
