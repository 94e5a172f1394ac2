"""Relatives of EM for factor analysers, from many starts at once.

The book writes each of them out. These versions use the package's own steps and loop.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from dqaem._algorithm import find_wells, m_step
from dqaem._api import fit_many
from dqaem._data import Data
from dqaem._engine.e_step import e_step
from dqaem._engine.loop import iterate
from dqaem._engine.squarem import expanded_step
from dqaem._model import MFA, Batch
from dqaem._schedule import Schedule, setting_at
from dqaem._validation import Array

# From the stiffnesses and Γ, to each factor's variance v and its log q.
Rule = Callable[[Array, float], tuple[Array, Array]]


def px_em(Y: Array, starts: Sequence[MFA], steps: int) -> list[MFA]:
    """Return the models after `steps` steps of parameter-expanded EM.

    To save time, a run stops early once it has converged.
    """
    data = Data.checked(Y)
    earlier = np.full(len(starts), np.inf)

    def step(t: int, batch: Batch) -> tuple[Array, Batch]:
        log_likelihood, stepped = expanded_step(data, batch)
        return -log_likelihood, stepped

    def converged(t: int, running: np.ndarray, batch: Batch, energy: Array) -> np.ndarray:
        if t % 20:
            return np.zeros(len(running), bool)
        gain = earlier[running] - energy
        earlier[running] = energy
        # A collapsed factor gains nothing for many steps, while it grows back.
        collapsed = find_wells(batch).stiffness.min(axis=(0, 1), initial=np.inf) < 1.01
        return ~collapsed & (gain <= 1e-7)

    ends, _ = iterate(Batch.of(starts), step, steps, converged)
    return [ends.model(s) for s in range(ends.size)]


def with_rule(
    Y: Array, starts: Sequence[MFA], gammas: Array, rule: Rule, free_means: bool = False
) -> list[MFA]:
    """Return the models after a step at each Γ, with `rule` in place of DQAEM's closed forms.

    With `free_means`, each step puts a mean at the centre of its rows.
    """
    data, schedule = Data.checked(Y), Schedule(np.r_[gammas, 0])

    def step(t: int, batch: Batch) -> tuple[Array, Batch]:
        wells = find_wells(batch)
        variance, log_q = rule(wells.stiffness, setting_at(schedule, t).gamma)
        wells = wells._replace(variance=variance, log_peak=wells.log_peak + log_q.sum(axis=1))
        statistics = e_step(data, wells)
        stepped = m_step(wells, statistics, data.floor)
        if free_means:
            stepped = stepped._replace(means=statistics.mean)
        return statistics.free_energy, stepped

    ends, _ = iterate(Batch.of(starts), step, len(gammas))
    return [ends.model(s) for s in range(ends.size)]


def nudged(model: MFA, share: float, rng: np.random.Generator) -> MFA:
    """Move the means and loadings at random, by a share of the noise's deviation."""
    size = share * np.sqrt(model.noise)
    means = rng.normal(model.means, size)
    loadings = rng.normal(model.loadings, size[:, None])
    return replace(model, means=means, loadings=loadings)


def anneal(
    Y: Array, models: list[MFA], steps: int, beta: float = 1, gamma: float = 0, nudge: float = 0.3
) -> list[MFA]:
    """Return the models after ten stages of annealing, each of which begins with a nudge."""
    rng = np.random.default_rng(0)
    for stage, its_steps in enumerate(np.array_split(range(steps), 10)):
        left = 1 - stage / 10
        held = Schedule.constant(left * gamma, 1 - left * (1 - beta))
        models = [nudged(model, nudge, rng) for model in models]
        fits = fit_many(Y, models, held, max_iter=len(its_steps), tol=0)
        models = [fit.model for fit in fits]
    return models
