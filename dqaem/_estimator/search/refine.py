"""The estimator's last run: of the search's winner, of one start, or of the paper's algorithm."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.e_step import expectation
from dqaem._engine.loop import Plan
from dqaem._engine.stopping import diagnose
from dqaem._engine.workers import Workers, run_all
from dqaem._estimator.search import moves
from dqaem._estimator.search.candidates import Candidate, best, distinct_best, heirs, runners_up
from dqaem._estimator.search.short_runs import GROUP, Job, short_runs
from dqaem._estimator.search.squarem import anneal, squarem
from dqaem._progress import progress_bar
from dqaem.algorithm import find_wells
from dqaem.model import MFA, Batch
from dqaem.result import StopReason
from dqaem.schedule import steady_from

FINALISTS = 4
LONG_RUN = 600  # steps
NEGLIGIBLE = 1e-3  # nats


class Outcome(NamedTuple):
    """The chosen model, and how it came about."""

    winner: Candidate
    n_iter: int
    stop_reason: StopReason
    start_log_likelihoods: Array
    restarted: tuple[int, ...] = ()  # components of a given start that fell empty
    runners_up: Sequence[MFA] = ()  # sound models that are about as likely


def best_refined(
    workers: Workers, sample: Workers, met: list[Candidate], plan: Plan, rng: np.random.Generator
) -> Outcome:
    """Run the best of the models `met` on the sample to convergence, on all the rows."""
    data, outcomes = workers.data, []
    for finalist in _finalists(workers, sample, met):
        outcomes.append(_refine(data, finalist.model, plan, finalist.origin, standard=True))
        if outcomes[-1].stop_reason == "saddle":  # a factor at 0 cannot grow back unaided
            nudged = moves.nudged(outcomes[-1].winner.model, rng)
            outcomes[-1] = _refine(data, nudged, plan, finalist.origin, standard=True)
        if outcomes[-1].winner.sound:
            break
    outcome, lines = max(outcomes, key=lambda each: each.winner.rank()), heirs(met)
    if sample is workers:
        likelihoods = np.array([each.log_likelihood for each in lines])
    else:
        steps = (expectation(data, Batch.of([each.model])) for each in lines)
        likelihoods = -np.concatenate([x.statistics.free_energy for x in steps])
    likelihoods[outcome.winner.origin] = outcome.winner.log_likelihood
    return outcome._replace(start_log_likelihoods=likelihoods, runners_up=runners_up(met))


def from_start(
    data: Data, start: MFA, plan: Plan, rng: np.random.Generator, progress: bool | None
) -> Outcome:
    """Anneal one start, restart any component that falls empty, and finish as the search does."""
    with progress_bar(2, "stage", progress) as bar:
        steps = min(steady_from(plan.schedule), plan.max_iter)
        annealed = anneal(data, Batch.of([start]), plan.schedule, steps).model(0)
        bar.update()
        rest = plan._replace(max_iter=plan.max_iter - steps)
        outcome = _refine(data, annealed, rest)
        if (empty := outcome.winner.degeneracy.empty).any():
            tries = [(moves.revived(data, outcome.winner.model, empty, rng), 0) for _ in range(8)]
            outcome = _refine(data, best(short_runs(Workers(data), [Job(tries)])).model, rest)
        bar.update()
    return outcome._replace(
        n_iter=steps + outcome.n_iter, restarted=tuple(np.flatnonzero(empty).tolist())
    )


def best_of_plain(
    data: Data, starts: Sequence[MFA], plan: Plan, n_jobs: int | None, progress: bool | None
) -> Outcome:
    """Run the paper's algorithm from each start, and keep the best sound result."""
    fits = run_all(data, starts, plan, n_jobs, progress)
    met = [Candidate.judged(data, x.model, x.log_likelihood, s) for s, x in enumerate(fits)]
    kept, likelihoods = fits[best(met).origin], np.array([x.log_likelihood for x in fits])
    return Outcome(best(met), kept.n_iter, kept.stop_reason, likelihoods, (), runners_up(met))


def _finalists(workers: Workers, sample: Workers, met: list[Candidate]) -> Iterator[Candidate]:
    """Yield the best candidate, then reserves, in case it ends degenerate."""
    ranked = distinct_best(met, len(met))
    if sample is workers:
        yield ranked[0]
    else:
        yield best(short_runs(workers, [Job([(x.model, x.origin)]) for x in ranked[:FINALISTS]]))
    # The runners-up are often on their way to the same fault, so test a wide range at length.
    rest = [(each.model, each.origin) for each in ranked[1:] if each.sound]
    reserves = rest[:GROUP] + rest[GROUP :: 1 + len(rest) // (2 * GROUP)]
    tested = short_runs(sample, [Job(reserves, steps=LONG_RUN)])
    yield from distinct_best([each for each in tested if each.sound], FINALISTS)


def _refine(data: Data, model: MFA, plan: Plan, origin: int = 0, standard: bool = False) -> Outcome:
    end = squarem(data, Batch.of([model]), plan.max_iter, plan.tol)
    one, likelihood = end.batch, end.log_likelihood
    # Along a level ridge, a leap can land on the floor by chance. If so, step off it.
    above = np.where(data.ordinary, 0, 10 * data.floor)[:, None]
    if (one.noise < above).any():
        lifted = one._replace(noise=np.maximum(one.noise, above))
        if (after := squarem(data, lifted, 0, 0).log_likelihood)[0] > likelihood[0] - NEGLIGIBLE:
            one, likelihood = lifted, after
    reason = diagnose(data, one) if end.settled[0] else "max_iter"
    model = _in_standard_form(one.model(0)) if standard else one.model(0)
    winner = Candidate.judged(data, model, float(likelihood[0]), origin)
    return Outcome(winner, int(end.n_iter[0]), reason, likelihood)


def _in_standard_form(model: MFA) -> MFA:
    """Fix what the likelihood leaves free: the order of the components, and their axes."""
    order = np.argsort(model.means[:, 0], kind="stable")
    loadings = find_wells(Batch.of([model])).loadings[order, :, ::-1, 0]
    noise = model.noise if model.noise.ndim == 1 else model.noise[order]
    whitened = loadings / np.sqrt(noise)[..., None]
    largest = np.take_along_axis(whitened, np.abs(whitened).argmax(axis=1)[:, None], axis=1)
    signs = np.where(largest < 0, -1, 1)
    return MFA(model.weights[order], model.means[order], loadings * signs, noise)
