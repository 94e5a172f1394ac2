"""Parts of DQAEM on their own, and classical stand-ins for it.

A variant changes the wells that a step sees. The E step and the M step stay the package's.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dqaem._checks import Array
from dqaem._lab.samples import Samples
from dqaem._model import MFA, Batch
from dqaem._running.climb import expanded_m_step
from dqaem._schedule import BEADS, Schedule, Setting, setting_at
from dqaem._steps.ring import ring
from dqaem._steps.step import m_step
from dqaem._steps.wells import Wells, find_wells

Variant = Callable[[Batch, int], Wells]
Rule = Callable[[Array, float], tuple[Array, Array]]  # from stiffnesses a and Γ, to v and log q
Entry = tuple[Sequence[MFA], Variant]  # starts, and how to step from them


def iterate(Y: Array | Samples, entries: Sequence[Entry], steps: int) -> list[list[MFA]]:
    """Take `steps` steps from each entry's starts under its variant, and return the models.

    Entries that agree on β and Γ_w share one batch, since Γ acts through the wells alone.
    """
    samples, batches = Samples.of(Y), [Batch.of(starts) for starts, _ in entries]
    for t in range(steps):
        groups: dict[Setting, dict[int, Wells]] = {}
        for i, (_, variant) in enumerate(entries):
            wells = variant(batches[i], t)
            groups.setdefault(wells.setting._replace(gamma=0.0), {})[i] = wells
        for setting, group in groups.items():
            arrays = zip(*(wells[:-2] for wells in group.values()), strict=True)
            joined = Wells._make([*(np.concatenate(each, -1) for each in arrays), setting, BEADS])
            stepped, first = m_step(samples.data, joined, samples.e_step(joined)), 0
            for i in group:
                last = first + batches[i].size
                batches[i], first = Batch(*(x[..., first:last] for x in stepped)), last
    return [[batch.model(s) for s in range(batch.size)] for batch in batches]


def trajectory(Y: Array, start: MFA, variant: Variant, steps: int) -> list[MFA]:
    """Return the start, and the model after each step."""
    path = []

    def recorded(batch: Batch, t: int) -> Wells:
        path.append(batch.model(0))
        return variant(batch, t)

    (last,) = iterate(Y, [([start], recorded)], steps)
    return path + last


def plain(Y: Array | Samples, starts: Sequence[MFA], steps: int) -> tuple[list[MFA], Array]:
    """Take `steps` steps of EM. Return the models and their log likelihoods."""
    samples = Samples.of(Y)
    (models,) = iterate(samples, [(starts, annealed(Schedule()))], steps)
    return models, -samples.e_step(find_wells(Batch.of(models))).free_energy


def expanded(Y: Array | Samples, starts: Sequence[MFA], steps: int) -> tuple[list[MFA], Array]:
    """Take `steps` steps of parameter-expanded EM. Return the models and their log likelihoods.

    To save time, a run stops early once its likelihood and all its loadings are at rest.
    """
    samples, end = Samples.of(Y), Batch.of(starts)
    running, likelihoods = np.arange(end.size), np.full(end.size, -np.inf)
    for first in range(0, steps + 1, 20):
        batch = end.take(running)
        for _ in range(min(20, steps - first)):
            wells = find_wells(batch)
            batch = expanded_m_step(samples.data, wells, samples.e_step(wells, running))
        wells = find_wells(batch)
        reached = -samples.e_step(wells, running).free_energy
        # A collapsed factor gains nothing for many steps, while it grows back.
        collapsed = wells.stiffness.min(axis=(0, 1), initial=np.inf) < 1.01
        moving = collapsed | (reached - likelihoods[running] > 1e-7)
        for store, array in zip((*end, likelihoods), (*batch, reached), strict=True):
            store[..., running] = array
        if not (running := running[moving]).size:
            break
    return [end.model(s) for s in range(end.size)], likelihoods


def annealed(schedule: Schedule, beads: int | None = BEADS) -> Variant:
    """The paper's algorithm."""
    return lambda batch, t: find_wells(batch, setting_at(schedule, t), beads)


def annealed_apart(schedules: Sequence[Schedule]) -> Variant:
    """The paper's algorithm at β = 1, with a schedule for each start. All must be of one length."""
    gammas = np.array([each.gamma for each in schedules]).T

    def variant(batch: Batch, t: int) -> Wells:
        wells, gamma = find_wells(batch), gammas[min(t, len(gammas) - 1)]
        return with_gammas(wells, gamma) if gamma.any() else wells

    return variant


def with_gammas(wells: Wells, gammas: Array) -> Wells:
    """Give each of EM's wells its own Γ > 0. One call does, as a v and q depend on Γ a alone."""
    variance, log_q = ring(gammas * wells.stiffness, 1.0, 1.0, BEADS)
    return _changed(wells, gammas * variance, log_q)


def _changed(wells: Wells, variance: Array, log_q: Array) -> Wells:
    """Make the two changes to EM's wells: inflation and reweighting."""
    return wells._replace(variance=variance, log_peak=wells.log_peak + log_q.sum(axis=1))


def nudged(variant: Variant, means: float = 0.0, loadings: float = 0.0) -> Variant:
    """Add seeded noise before each step: in noise deviations, and as a share of the loadings.

    Heat merges the means, and Γ folds the factors onto one line. Without a nudge, rounding
    would decide how they part.
    """

    def shaken(batch: Batch, t: int) -> Wells:
        draw = np.random.default_rng(t).normal
        size = np.abs(batch.loadings).max(axis=2, keepdims=True) + 1e-100  # never 0
        batch = batch._replace(
            means=batch.means + means * np.sqrt(batch.noise) * draw(size=batch.means.shape),
            loadings=batch.loadings + loadings * size * draw(size=batch.loadings.shape),
        )
        return variant(batch, t)

    return shaken


def ruled(rule: Rule, schedule: Schedule) -> Variant:
    """EM with the changes that `rule` makes, for as long as the schedule's Γ is above 0."""

    def variant(batch: Batch, t: int) -> Wells:
        wells, gamma = find_wells(batch), setting_at(schedule, t).gamma
        return _changed(wells, *rule(wells.stiffness, gamma)) if gamma else wells

    return variant


def matched_strength(gamma: float) -> float:
    """Return the ridge λ = v(1) − 1, which switches off the same factors as this Γ."""
    return ring(np.ones(1), 1.0, gamma, BEADS)[0].item() - 1


def ridge(schedule: Schedule) -> Variant:
    """EM whose M step pays ½ λ tr(Λᵀ Φ⁻¹ Λ) a row, with λ matched to the schedule's Γ."""
    return ruled(lambda a, gamma: (1 / a + matched_strength(gamma), 0 * a), schedule)
