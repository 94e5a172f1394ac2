"""Random changes to a good model, from which a short climb may reach a better one."""

from itertools import cycle
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.posterior import posterior
from dqaem._estimator.family import Size, variances
from dqaem._estimator.initial import evenness, of_size
from dqaem.model import MFA


class Draft(NamedTuple):
    """Parameters to edit, with a row of noise for each component."""

    weights: Array
    means: Array
    loadings: Array
    noise: Array

    def copy(self, original: int, into: int) -> None:
        """Make one component a copy of another."""
        for array in self:
            array[into] = array[original]


class Moves:
    """The changed copies of one model."""

    def __init__(self, data: Data, model: MFA, rng: np.random.Generator) -> None:
        self.data, self.model, self.rng = data, model, rng
        log_density, self.r, _ = posterior(data.rows, model)
        self.additions, self.cuts = cycle([Moves._cut, Moves._split, Moves._jump]), 0
        self.worst_first = np.argsort(log_density)
        # A column that is fitted exactly would pin the model, so its noise is raised a little.
        within = np.minimum(model.weights @ (model.loadings**2).sum(axis=2), data.scale**2)
        self.noise = np.broadcast_to(model.noise + within / 100, model.means.shape)

    def varied(self, size: Size) -> MFA:
        """Return a copy of the same size, changed by one move."""
        draft = self._draft(np.arange(size.m))
        share = self.rng.uniform(0, 0.7) ** 2  # of the loadings' variance, which becomes noise
        draft.noise[:] += share * (draft.loadings**2).sum(axis=2)
        draft.loadings[:] *= np.sqrt(1 - share)
        moves = [self._shake] + [self._new_factors] * (size.k > 0)
        moves += [self._cut, self._split, self._jump] * (size.m > 1)
        moves[self.rng.integers(len(moves))](draft, self._spare())
        weights = draft.weights / draft.weights.sum()
        loadings = draft.loadings[[0] * size.m] if size.shared_loadings else draft.loadings
        noise = weights @ draft.noise if size.shared_noise else draft.noise
        return MFA(weights, draft.means, loadings, noise)

    def resized(self, size: Size) -> MFA:
        """Return a copy of another size, which has at most one component more or fewer."""
        m = len(self.model.weights)
        kept = np.delete(np.arange(m), self._spare()) if size.m < m else np.arange(size.m) % m
        draft = self._draft(kept)
        if size.m > m:
            next(self.additions)(self, draft, m)
        return of_size(size, draft.weights / draft.weights.sum(), *draft[1:], self.rng)

    def _draft(self, which: np.ndarray) -> Draft:
        weights, means, loadings, _ = vars(self.model).values()
        return Draft(weights[which] + 1e-3, means[which], loadings[which], self.noise[which])

    def _cut(self, draft: Draft, spare: int) -> None:
        """Use the spare component to cut another across a column, and try the lumpiest first."""
        chance = 5 / np.sqrt(self.r.sum(axis=0) + 1)  # the standard error of a kurtosis
        order = np.argsort(evenness(self.data, self.r) + chance[:, None], axis=None)
        host, j = divmod(int(order[self.cuts % len(order)]), draft.means.shape[1])
        self.cuts += 1
        draft.weights[host] /= 2
        draft.copy(host, spare)
        draft.means[[host, spare], j] += np.sqrt(variances(self.model)[host, j]) * np.array([1, -1])

    def _split(self, draft: Draft, spare: int) -> None:
        """Use the spare component to split another, between two of that one's rows."""
        host = self._pick(self.model.weights * (np.arange(self.r.shape[1]) != spare) + 1e-9)
        a, b = (self._row(self._pick(self.r[:, host]), host) for _ in range(2))
        draft.weights[host] /= 2
        draft.copy(host, spare)
        draft.means[[host, spare]] += np.outer([1, -1], (a - b) / 2)

    def _jump(self, draft: Draft, spare: int) -> None:
        """Move the spare component to a row, the more likely one that is badly explained."""
        row = self.worst_first[int(len(self.r) * self.rng.uniform() ** 3)]
        draft.copy(host := int(self.r[row].argmax()), spare)
        draft.means[spare], draft.weights[spare] = self._row(row, host), 1 / len(draft.weights)

    def _shake(self, draft: Draft, spare: int) -> None:
        """Displace every mean and loading, and widen the noise, so that some rows change sides."""
        strength, deviations = self.rng.uniform(0.2, 1), np.sqrt(draft.noise)
        draft.means[:] = self.rng.normal(draft.means, strength * deviations)
        draft.loadings[:] = self.rng.normal(draft.loadings, strength * deviations[..., None])
        draft.noise[:] *= 1 + strength

    def _new_factors(self, draft: Draft, spare: int) -> None:
        """Draw one factor again or all of them, in one component or in all."""
        m, _, k = draft.loadings.shape
        components, factors = (
            (np.arange(n) == self.rng.integers(n)) | (self.rng.uniform() < 0.5) for n in (m, k)
        )
        redrawn = components[:, None, None] & factors
        draft.noise[:] += ((draft.loadings * redrawn) ** 2).sum(axis=2)
        new = self.rng.normal(0, np.sqrt(draft.noise / (2 * k))[..., None], draft.loadings.shape)
        np.copyto(draft.loadings, new, where=redrawn)

    def _spare(self) -> int:
        """Pick a component, the more likely one with few rows that are clearly its own."""
        odds = 1 / ((self.r**4).sum(axis=0) + 1e-3) ** 2
        return self._pick(odds + odds.mean())

    def _pick(self, odds: Array) -> int:
        totals = odds.cumsum()
        return int(np.searchsorted(totals, self.rng.uniform(0, totals[-1])))

    def _row(self, i: int, host: int) -> Array:
        """Return a row, with its host's mean in any missing cell."""
        return np.where(np.isnan(self.data.rows[i]), self.model.means[host], self.data.rows[i])
