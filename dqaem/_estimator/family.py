"""The candidate models: how many parameters each has, and which the data can determine."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem.model import MFA

FEW_COLUMNS = 50  # up to here, work on a d × d matrix is cheap
SPARE_ROWS = 5  # degrees of freedom for a variance: with fewer, its inverse has infinite variance


class Size(NamedTuple):
    """Which model to fit. Shared loadings come with a shared noise."""

    m: int
    k: int
    shared_noise: bool = True
    shared_loadings: bool = False

    @property
    def one_covariance(self) -> bool:
        """Whether all the components have the same covariance."""
        return self.m == 1 or self.shared_loadings

    def parameters(self, d: int) -> int:
        """Count the weights, the means and the covariances, of which none beats a full one."""
        return self.m - 1 + self.m * d + min(self._in_covariances(d))

    def bic(self, log_likelihood: float, n_rows: int, d: int) -> float:
        """Return the Bayesian information criterion."""
        return -2 * log_likelihood + self.parameters(d) * math.log(max(n_rows, 1))

    def is_full(self, d: int) -> bool:
        """Return whether it has one covariance, which may be any at all."""
        return self.one_covariance and self.k == d - 1

    def is_identified(self, d: int) -> bool:
        """Return whether its factors have no more numbers than full covariances, or are one."""
        numbers, full = self._in_covariances(d)
        return (self.k <= d and numbers <= full) or self.is_full(d)

    def rows_fitted_exactly(self) -> int:
        """Return how many rows, wherever they lie, its means and factors can pass through."""
        return self.m + self.k * (1 if self.shared_loadings else self.m)

    def rows_for_own_noise(self) -> int:
        """Return the fewest rows that set a component's width: its mean and factors use k + 1."""
        return self.k * (not self.shared_loadings) + 1 + SPARE_ROWS

    def suits(self, data: Data) -> bool:
        """Return whether the data have the columns and the rows to determine it."""
        (m, k, shared_noise, shared_loadings), d = self, len(data.centre)
        if m == 1 and self.is_full(d):
            return data.counts.min() > d
        if shared_loadings:  # with fewer rows, some partition of one cloud is flat by chance
            return self.is_identified(d) and data.n_rows >= 2 * m + 3 * k
        rows = 2 * (k + 1) if shared_noise or m == 1 else self.rows_for_own_noise()
        return self.is_identified(d) and data.n_rows >= m * rows

    def _in_covariances(self, d: int) -> tuple[int, int]:
        """Count the numbers in its loadings and noise, and those in full covariances."""
        covariances = 1 if self.shared_loadings else self.m
        loadings = d * self.k - self.k * (self.k - 1) // 2  # less their rotations
        noise = d if self.shared_noise else self.m * d
        return covariances * loadings + noise, covariances * d * (d + 1) // 2


def variances(model: MFA) -> Array:
    """Return each component's variance in each column, shape (m, d)."""
    return model.noise + (model.loadings**2).sum(axis=2)


def with_factors(model: MFA, k: int) -> MFA:
    """Drop the last factors, or add some that are zero, so that there are k."""
    m, d, present = model.loadings.shape
    if k == present:
        return model
    return replace(model, loadings=np.dstack([model.loadings, np.zeros((m, d, k))])[..., :k])


def with_noise(model: MFA, shared: bool) -> MFA:
    """Give each component a copy of a shared noise, unless it is to stay `shared`."""
    return (
        model if shared else replace(model, noise=np.broadcast_to(model.noise, model.means.shape))
    )


def in_standard_form(model: MFA) -> MFA:
    """Fix what the likelihood leaves free: the order of the components, and their axes."""
    order = np.argsort(model.means[:, 0], kind="stable")
    deviations = np.sqrt(model.noise)[..., None]
    axes, lengths, _ = np.linalg.svd(model.loadings / deviations, full_matrices=False)
    signs = np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=1)[:, None], axis=1))
    loadings = deviations * axes * signs * lengths[:, None]
    noise = model.noise if model.noise.ndim == 1 else model.noise[order]
    return MFA(model.weights[order], model.means[order], loadings[order], noise)
