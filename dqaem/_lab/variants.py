"""Parts of DQAEM on their own, and classical stand-ins for it.

A variant changes the wells that a step sees. The E step and the M step stay the package's.
"""

from collections.abc import Callable, Sequence

import numpy as np

from dqaem._checks import Array
from dqaem._data import Data
from dqaem._model import MFA, Batch
from dqaem._schedule import Schedule, Setting, setting_at
from dqaem._steps import e_step, m_step
from dqaem._wells import Wells, find_wells

Variant = Callable[[Batch, int], Wells]
STEPS = 200


def iterate(
    Y: Array, entries: Sequence[tuple[Sequence[MFA], Variant]], steps: int
) -> list[list[MFA]]:
    """Take `steps` steps from each entry's starts under its variant, and return the models.

    Entries that agree on β and Γ_w share one batch, since Γ acts through the wells alone.
    """
    data, batches = Data.checked(Y), [Batch.of(starts) for starts, _ in entries]
    for t in range(steps):
        groups: dict[Setting, dict[int, Wells]] = {}
        for i, (_, variant) in enumerate(entries):
            wells = variant(batches[i], t)
            groups.setdefault(wells.setting._replace(gamma=0.0), {})[i] = wells
        for setting, group in groups.items():
            arrays = zip(*(wells[:-1] for wells in group.values()), strict=True)
            joined = Wells._make([*(np.concatenate(each, -1) for each in arrays), setting])
            stepped, first = m_step(data, joined, e_step(data, joined)), 0
            for i in group:
                last = first + batches[i].size
                batches[i], first = Batch(*(x[..., first:last] for x in stepped)), last
    return [[batch.model(s) for s in range(batch.size)] for batch in batches]


def annealed(schedule: Schedule, beads: int | None = 128, nudge: float = 0.0) -> Variant:
    """The paper's algorithm. While β < 1, each mean is nudged by `nudge` noise deviations.

    Heat merges the means. Without a seeded nudge, rounding would decide how they part.
    """

    def variant(batch: Batch, t: int) -> Wells:
        setting = setting_at(schedule, t)
        if nudge and setting.beta < 1:
            jitter = np.random.default_rng(t).normal(size=batch.means.shape)
            batch = batch._replace(means=batch.means + nudge * np.sqrt(batch.noise) * jitter)
        return find_wells(batch, setting, beads)

    return variant


def dqaem(gamma: float) -> Variant:
    """Both of Γ's effects, on the protocol's schedule."""
    return annealed(Schedule.linear(gamma, steps=STEPS))


def inflation_alone(gamma: float) -> Variant:
    """DQAEM's variance of the factors, with EM's responsibilities."""
    both = dqaem(gamma)
    return lambda batch, t: find_wells(batch)._replace(variance=both(batch, t).variance)


def reweighting_alone(gamma: float) -> Variant:
    """DQAEM's responsibilities, with EM's variance of the factors."""
    both = dqaem(gamma)
    return lambda batch, t: find_wells(batch)._replace(log_peak=both(batch, t).log_peak)


def ridge(strength: float) -> Variant:
    """EM whose M step pays ½ λ tr(Λᵀ Φ⁻¹ Λ) a row, with λ falling from `strength` to 0."""

    def variant(batch: Batch, t: int) -> Wells:
        wells = find_wells(batch)
        return wells._replace(variance=wells.variance + strength * _remaining(t))

    return variant


def noise_floor(strength: float) -> Variant:
    """EM with the noise variances held above a floor that falls from `strength` to 0."""
    return lambda batch, t: find_wells(
        batch._replace(noise=np.maximum(batch.noise, strength * _remaining(t)))
    )


def _remaining(t: int) -> float:
    return max(0.0, 1 - t / STEPS)
