"""A search over sizes: brief heats for all of them, and the full search for the contenders."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from dqaem._data import Data
from dqaem._model import MFA, Size
from dqaem._running.loop import Plan
from dqaem._running.workers import Workers
from dqaem._search import moves
from dqaem._search.population import GROUP, Recipe, first_starts, one_thread, runs
from dqaem._search.ranking import TIE, Candidate, best, distinct_best
from dqaem._search.spikes import is_degenerate
from dqaem._search.strategies import Outcome, best_of_search, sample_of

HEATS = (1, 1, 1 / 2, 1 / 4, 1 / 4)  # the share of the sizes, best first, that enters each heat
KEPT = 3  # models of each size, from one heat to the next
POLISH = 120  # steps after the heats, in which a spike shows itself
CONTENDERS = 1 / 12  # the share of the sizes that may get the full search; at least two do
AGREEING = 3  # starts: if fewer reach the winner's optimum, its size is searched once more


class Standing(NamedTuple):
    """What is known about one size."""

    pool: list[Candidate]  # its best models of the sample, the best first
    log_likelihood: float  # of the best, on all the rows
    degenerate: bool
    outcome: Outcome | None = None  # of the full search


def tournament(
    workers: Workers,
    sizes: Sequence[Size],
    cost: Callable[[Size, float], float],
    plan: Plan,
    rng: np.random.Generator,
    progress: bool,
) -> dict[Size, Standing]:
    """Return the sizes by rising `cost` of their log likelihood, and degenerate ones last.

    The first has had the full search, unless all are degenerate.
    """
    standings: dict[Size, Standing] = {}
    sample = Workers(sample_of(workers.data, max(sizes, key=lambda x: x.m * (x.k + 1)), rng))
    on_sample = None if sample.data is workers.data else sample.data
    entrants = [math.ceil(share * len(sizes)) for share in HEATS]
    contenders = min(len(sizes), max(2, round(CONTENDERS * len(sizes))))

    def play(game: Callable[..., Standing], chosen: Sequence[Size], *extra: Any) -> None:
        # Every game has its own seed, and sees only earlier rounds, so n_jobs changes nothing.
        tasks = [
            (on_sample, size, _known(size, standings), np.random.default_rng(seed), *extra)
            for size, seed in zip(chosen, rng.integers(2**63, size=len(chosen)), strict=True)
        ]
        for size, standing in zip(chosen, workers.map(game, tasks), strict=True):
            standings[size] = standing
            bar.update()

    def ranked() -> list[Size]:
        return sorted(
            standings, key=lambda x: (standings[x].degenerate, cost(x, standings[x].log_likelihood))
        )

    total = sum(entrants) + len(sizes) + contenders
    with tqdm(total=total, unit="fit", disable=not progress) as bar:
        for count in entrants:
            play(_heat, (ranked() or sizes)[:count])
        play(_polish, sizes)
        play(_final, ranked()[:contenders], plan)
        while (lead := standings[ranked()[0]].outcome) is None:  # the contenders ended as spikes
            bar.total += 1
            play(_final, ranked()[:1], plan)
        if (lead.start_log_likelihoods > lead.log_likelihood - TIE).sum() < AGREEING:
            bar.total += 1
            play(_final, ranked()[:1], plan)
    return {size: standings[size] for size in ranked()}


class _Known(NamedTuple):
    own: list[MFA]
    neighbours: list[MFA]  # the best of each size that is one step away


def _known(size: Size, standings: Mapping[Size, Standing]) -> _Known:
    own = [each.model for each in standings[size].pool] if size in standings else []
    near = [x for x in _neighbours(size) if x in standings and not standings[x].degenerate]
    return _Known(own, [standings[x].pool[0].model for x in near])


def _neighbours(size: Size) -> Iterator[Size]:
    yield size._replace(shared_noise=not size.shared_noise)
    for step in (-1, 1):
        yield from (size._replace(m=size.m + step), size._replace(k=size.k + step))


def _heat(
    data: Data, sample: Data | None, size: Size, known: _Known, rng: np.random.Generator
) -> Standing:
    """Give one group of models a short run: at first fresh ones, and later changed ones."""
    sample = sample or data
    with one_thread():
        if not known.own:
            return _run(data, sample, first_starts(sample, size, Recipe(GROUP), rng))
        models = [
            moves.resized(sample, neighbour, size, rng)
            for neighbour in known.neighbours
            for _ in range(1 + 3 * (len(neighbour.weights) != size.m))
        ]
        room = GROUP - len(models) - len(known.own)
        changed = moves.variations(sample, known.own[0], room, rng)
        return _run(data, sample, known.own + models + changed)


def _polish(
    data: Data, sample: Data | None, size: Size, known: _Known, rng: np.random.Generator
) -> Standing:
    with one_thread():
        return _run(data, sample or data, known.own, steps=POLISH)


def _final(
    data: Data, sample: Data | None, size: Size, known: _Known, rng: np.random.Generator, plan: Plan
) -> Standing:
    with one_thread():
        outcome = best_of_search(data, size, Recipe(known=tuple(known.own)), plan, rng)
    winner = Candidate.judged(data, outcome.model, outcome.log_likelihood, 0)
    return Standing([winner], winner.log_likelihood, is_degenerate(data, winner.model), outcome)


def _run(data: Data, sample: Data, models: Sequence[MFA], **steps: Any) -> Standing:
    pool = distinct_best(runs(Workers(sample), [([(x, 0) for x in models], None)], **steps), KEPT)
    leader = pool[0]
    if sample is not data:
        leader = best(runs(Workers(data), [([(leader.model, 0)], None)], steps=9))
    return Standing(pool, leader.log_likelihood, is_degenerate(data, leader.model))
