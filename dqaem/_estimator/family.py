"""The candidate models: how many parameters each has, and which the data can determine."""

import math
from collections.abc import Container
from dataclasses import replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem.model import MFA

FEW_COLUMNS = 50  # up to here, work on a d × d matrix is cheap
SPARE_ROWS = 5  # degrees of freedom for a variance: with fewer, its inverse has infinite variance


class Shared(IntEnum):
    """What the components share. These are the only three kinds of model."""

    NOISE = 0  # as in the paper
    NOTHING = 1
    LOADINGS = 2  # and the noise too

    @classmethod
    def among(cls, noise: Container[bool], loadings: Container[bool]) -> list["Shared"]:
        """Return the kinds that these values of `shared_noise` and `shared_loadings` allow."""
        kinds = [x for x in cls if (x != cls.NOTHING) in noise and (x == cls.LOADINGS) in loadings]
        if not kinds:
            raise ValueError("shared_loadings=True needs shared_noise=True.")
        return kinds


class Size(NamedTuple):
    """Which model to fit: m components of k factors, and what they share."""

    m: int
    k: int
    shared: Shared = Shared.NOISE

    @property
    def shared_noise(self) -> bool:
        """Whether all the components have the same noise."""
        return self.shared != Shared.NOTHING

    @property
    def shared_loadings(self) -> bool:
        """Whether several components have the same loadings."""
        return self.shared == Shared.LOADINGS and self.m > 1

    @property
    def one_covariance(self) -> bool:
        """Whether all the components have the same covariance."""
        return self.m == 1 or self.shared_loadings

    def plainest(self) -> "Size":
        """Return the paper's kind of model, if with one component or no factor it is the same."""
        same = self.m == 1 or (self.k == 0 and self.shared_noise)
        return Size(self.m, self.k) if same else self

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
        m, k, d = self.m, self.k, len(data.centre)
        if m == 1 and self.is_full(d):
            return data.counts.min() > d
        if self.shared_loadings:  # with fewer rows, some partition of one cloud is flat by chance
            return self.is_identified(d) and data.n_rows >= 2 * m + 3 * k
        rows = 2 * (k + 1) if self.shared_noise or m == 1 else self.rows_for_own_noise()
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
