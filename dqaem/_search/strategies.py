"""The estimator's three ways from data to a model: search, refine one start, or the paper's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from dqaem._checks import Array
from dqaem._data import Data
from dqaem._model import MFA, Batch, Size
from dqaem._result import StopReason
from dqaem._running.batches import run_all
from dqaem._running.climb import climb
from dqaem._running.loop import Plan, anneal
from dqaem._running.stopping import diagnose, is_empty
from dqaem._running.workers import Workers
from dqaem._search import moves
from dqaem._search.population import GROUP, Recipe, runs, search
from dqaem._search.ranking import Candidate, best, distinct_best, refused
from dqaem._search.spikes import floored_columns
from dqaem._steps.step import e_step
from dqaem._steps.wells import find_wells

SEARCH_ROWS = 3000  # larger data is searched on a sample, and finished on all the rows
FINALISTS = 4
LONG_RUN = 600  # steps
NEGLIGIBLE = 1e-3  # nats


class Outcome(NamedTuple):
    """The chosen model, and how it came about."""

    model: MFA
    log_likelihood: float
    n_iter: int
    stop_reason: StopReason
    start_log_likelihoods: Array
    restarted: tuple[int, ...] = ()  # components of a given start that fell empty
    refused: tuple[MFA, float] | None = None  # a much likelier model with a spike, and its lead


def best_of_search(
    data: Data,
    size: Size,
    recipe: Recipe,
    plan: Plan,
    rng: np.random.Generator,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Outcome:
    """Search for a model of `size`, and run the best sound one to convergence."""
    workers = Workers(sample_of(data, size, rng), n_jobs)
    with tqdm(total=recipe.rounds + 1, unit="round", disable=not progress) as bar:
        met = search(workers, size, recipe, rng, bar.update)
        finished: dict[Candidate, Outcome] = {}
        for finalist in _finalists(data, workers, met):
            outcome = _finish(data, finalist.model, plan)
            ended = Candidate.judged(data, outcome.model, outcome.log_likelihood, finalist.origin)
            finished[ended] = outcome
            if ended.sound:
                break
        bar.update(bar.total - bar.n)
    winner = best(finished)
    outcome, likelihoods = finished[winner], _best_of_each_start(data, workers.data, met)
    likelihoods[winner.origin] = outcome.log_likelihood
    rivals = [*finished, *(c for c in met if not c.sound)] if workers.data is data else met
    return outcome._replace(
        model=_in_standard_form(outcome.model),
        start_log_likelihoods=likelihoods,
        refused=refused(rivals, len(workers.data.rows)),
    )


def refined(
    data: Data, start: MFA, plan: Plan, rng: np.random.Generator, progress: bool
) -> Outcome:
    """Anneal one start, restart any component that falls empty, and finish as the search does."""
    with tqdm(total=2, unit="stage", disable=not progress) as bar:
        (annealed,) = anneal(data, Batch.of([start]), plan.schedule, plan.max_iter)
        bar.update()
        rest = replace(plan, max_iter=plan.max_iter - annealed.n_iter)
        outcome = _finish(data, annealed.model, rest)
        empty = is_empty(data, outcome.model.weights)
        if empty.any():
            tries = [moves.revived(data, outcome.model, empty, rng) for _ in range(8)]
            met = runs(Workers(data), [([(each, 0) for each in tries], None)])
            outcome = _finish(data, best(met).model, rest)
        bar.update()
    return outcome._replace(
        n_iter=annealed.n_iter + outcome.n_iter, restarted=tuple(np.flatnonzero(empty).tolist())
    )


def best_of_plain(
    data: Data, starts: Sequence[MFA], plan: Plan, n_jobs: int | None, progress: bool
) -> Outcome:
    """Run the paper's algorithm from each start, and keep the best sound result."""
    fits = run_all(data, starts, plan, n_jobs, progress)
    met = [Candidate.judged(data, x.model, x.log_likelihood, s) for s, x in enumerate(fits)]
    kept, likelihoods = fits[best(met).origin], np.array([x.log_likelihood for x in fits])
    outcome = Outcome(kept.model, kept.log_likelihood, kept.n_iter, kept.stop_reason, likelihoods)
    return outcome._replace(refused=refused(met, len(data.rows)))


def sample_of(data: Data, size: Size, rng: np.random.Generator) -> Data:
    """Return the data, or a random sample of it if it is large."""
    most = max(SEARCH_ROWS, 25 * size.m * (size.k + 1))
    if len(data.rows) <= most:
        return data
    return data.subset(np.sort(rng.choice(len(data.rows), most, replace=False)))


def _finalists(data: Data, workers: Workers, met: list[Candidate]) -> Iterator[Candidate]:
    """Yield the best candidate, then reserves, in case it ends as a spike."""
    ranked = distinct_best(met, len(met))
    if workers.data is data:
        yield ranked[0]
    else:
        jobs = [([(c.model, c.origin)], None) for c in ranked[:FINALISTS]]
        yield best(runs(Workers(data, workers.n_jobs), jobs))
    # The runners-up are often on their way to the same spike, so test a wide range at length.
    rest = [(c.model, c.origin) for c in ranked[1:] if c.sound]
    reserves = rest[:GROUP] + rest[GROUP :: 1 + len(rest) // (2 * GROUP)]
    tested = runs(workers, [(reserves, None)], steps=LONG_RUN)
    yield from distinct_best([c for c in tested if c.sound], FINALISTS)


def _finish(data: Data, model: MFA, plan: Plan) -> Outcome:
    end = climb(data, Batch.of([model]), plan.max_iter, plan.tol)
    one, likelihood = end.batch, end.log_likelihood
    if floored_columns(data, one.model(0)).size:
        # Along a level ridge, a leap can land on the floor by chance. If so, step off it.
        above = np.where(data.ordinary, 0, 10 * data.floor)
        lifted = one._replace(noise=np.maximum(one.noise, above[:, None]))
        if (after := climb(data, lifted, 0, 0).log_likelihood)[0] > likelihood[0] - NEGLIGIBLE:
            one, likelihood = lifted, after
    reason = diagnose(data, one) if end.settled[0] else "max_iter"
    return Outcome(one.model(0), float(likelihood[0]), int(end.n_iter[0]), reason, likelihood)


def _best_of_each_start(data: Data, sample: Data, met: list[Candidate]) -> Array:
    """Return the log likelihood, on all the rows, of each start's best descendant."""
    heirs = {c.origin: c for c in sorted(met, key=Candidate.rank)}
    if sample is data:
        return np.array([heirs[origin].log_likelihood for origin in sorted(heirs)])
    batches = (Batch.of([heirs[origin].model]) for origin in sorted(heirs))
    return -np.concatenate([e_step(data, find_wells(one)).free_energy for one in batches])


def _in_standard_form(model: MFA) -> MFA:
    """Fix what the likelihood leaves free: the order of the components, and their axes."""
    order = np.argsort(model.means[:, 0], kind="stable")
    loadings = find_wells(Batch.of([model])).loadings[order, :, ::-1, 0]
    noise = model.noise if model.noise.ndim == 1 else model.noise[order]
    whitened = loadings / np.sqrt(noise)[..., None]
    largest = np.take_along_axis(whitened, np.abs(whitened).argmax(axis=1)[:, None], axis=1)
    signs = np.where(largest < 0, -1, 1)
    return MFA(model.weights[order], model.means[order], loadings * signs, noise)
