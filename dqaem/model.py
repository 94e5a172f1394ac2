"""The parameters θ of a mixture of factor analysers: one model, and a batch of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import Array, frozen_array


@dataclass(frozen=True, eq=False, init=False)
class MFA:
    """A mixture of m factor analysers with k factors each, for d features.

    Component w is the Gaussian with mean ``means[w]`` and covariance
    ``loadings[w] @ loadings[w].T`` plus its diagonal noise. With k = 0 the model is a Gaussian
    mixture with diagonal covariances. The arrays are copied and are read-only.

    Parameters
    ----------
    weights : array of shape (m,)
        The mixing weights π. They are not negative and sum to 1.
    means : array of shape (m, d)
        The means μ.
    loadings : array of shape (m, d, k)
        The loadings Λ, with 0 ≤ k ≤ d.
    noise : array of shape (d,) or (m, d)
        The diagonal of Φ: positive variances that all components share, as in the paper, or a
        row of them for each component. A fit keeps the shape that its start has.
    """

    weights: Array
    means: Array
    loadings: Array
    noise: Array

    def __init__(
        self, weights: ArrayLike, means: ArrayLike, loadings: ArrayLike, noise: ArrayLike
    ) -> None:
        for name, value in zip(Batch._fields, (weights, means, loadings, noise), strict=True):
            object.__setattr__(self, name, frozen_array(name, value))
        self._check_shapes()
        if self.weights.min() < 0 or abs(self.weights.sum() - 1) > 1e-6:
            raise ValueError(
                f"weights must not be negative and must sum to 1; got {self.weights}. "
                "Divide them by their sum."
            )
        if self.noise.min() <= 0:
            raise ValueError(f"noise holds variances, which must be positive; got {self.noise}.")

    def _check_shapes(self) -> None:
        if self.weights.ndim != 1 or self.weights.size == 0:
            raise ValueError(f"weights must have shape (m,) with m ≥ 1; got {self.weights.shape}.")
        m = len(self.weights)
        if self.means.ndim != 2 or len(self.means) != m or self.means.size == 0:
            raise ValueError(
                f"means must have shape ({m}, d), one row for each of the weights; "
                f"got {self.means.shape}."
            )
        d = self.means.shape[1]
        if self.loadings.shape[:-1] != (m, d) or self.loadings.shape[-1] > d:
            raise ValueError(
                f"loadings must have shape ({m}, {d}, k) with k ≤ {d}, to match the means; "
                f"got {self.loadings.shape}."
            )
        if self.noise.shape not in ((d,), (m, d)):
            raise ValueError(
                f"noise must have shape ({d},), one variance for each column of the means, "
                f"or ({m}, {d}), a row of them for each component; got {self.noise.shape}."
            )

    def __reduce__(self) -> tuple[type["MFA"], tuple[Array, ...]]:
        # Through the constructor, so that copies and unpickled models are read-only too.
        return MFA, (self.weights, self.means, self.loadings, self.noise)


class Batch(NamedTuple):
    """S models of one size, as the arrays `weights`, `means`, `loadings` and `noise`.

    Each has the shape that `MFA` gives it, and then a last axis for the models. With m, d and k all
    small, numpy is quick only if its innermost loop runs over the models.
    """

    weights: Array  # (m, S)
    means: Array  # (m, d, S)
    loadings: Array  # (m, d, k, S)
    noise: Array  # (d, S), or (m, d, S)

    @classmethod
    def of(cls, models: Sequence[MFA]) -> "Batch":
        """Stack models along a new last axis."""
        return cls(*(np.stack([getattr(x, name) for x in models], -1) for name in cls._fields))

    @property
    def size(self) -> int:
        """S, the number of models."""
        return self.weights.shape[-1]

    def take(self, which: np.ndarray | Sequence[int]) -> "Batch":
        """Copy the models at the integer positions `which` into a new batch."""
        return Batch(*(array.take(which, axis=-1) for array in self))

    def model(self, s: int) -> MFA:
        """Return the model at position `s`."""
        return MFA(*(array[..., s] for array in self))


def covariances(model: MFA) -> Array:
    """Return each component's Λ Λᵀ + Φ, shape (m, d, d)."""
    total = model.loadings @ model.loadings.swapaxes(1, 2)
    np.einsum("wdd->wd", total)[...] += model.noise
    return total
