"""A model's size, and what it says of each column."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import row_blocks
from dqaem._engine.posterior import of_block
from dqaem.algorithm import find_wells
from dqaem.model import MFA, Batch


class Size(NamedTuple):
    """Which model to fit."""

    m: int
    k: int
    shared_noise: bool = True


def size_of(model: MFA) -> Size:
    """Return the model's size."""
    return Size(len(model.weights), model.loadings.shape[2], model.noise.ndim == 1)


def largest_of(sizes: Iterable[Size]) -> Size:
    """Return the size whose steps take the most work."""
    return max(sizes, key=lambda x: x.m * (x.k + 1))


def each_noise(model: MFA) -> Array:
    """Return a read-only view of the noise with a row for each component, shape (m, d)."""
    return np.broadcast_to(model.noise, model.means.shape)


def variances(model: MFA) -> Array:
    """Return each component's variance in each column, shape (m, d)."""
    return model.noise + (model.loadings**2).sum(axis=2)


def imputed(rows: np.ndarray, model: MFA) -> np.ndarray:
    """Return a copy of checked rows, with each gap's mean given the rest of its row."""
    wells, filled = find_wells(Batch.of([model])), np.array(rows)
    for block in row_blocks(filled, model.means.size, least=64):
        if (gaps := np.isnan(block)).any():
            _, r, x = of_block(wells, block)
            expected = wells.means + wells.loadings[..., 0] @ x
            block[gaps] = np.einsum("wn,wdn->nd", r, expected)[gaps]
    return filled
