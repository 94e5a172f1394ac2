"""What one model says about each row."""

from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import row_blocks
from dqaem._engine.missing import explain, masked
from dqaem.algorithm import Wells, find_wells, log_partition, normalise, split
from dqaem.model import MFA, Batch


class Posterior(NamedTuple):
    """Row by row, at β = 1 and Γ = 0."""

    log_density: Array  # (N,)
    responsibilities: Array  # (N, m)
    factors: Array  # (N, k): x̄ under the row's most probable component


def posterior(rows: np.ndarray, model: MFA) -> Posterior:
    """Evaluate `model` on checked rows of shape (N, d)."""
    wells, parts = find_wells(Batch.of([model])), []
    for block in row_blocks(rows, model.means.size, least=64):
        log_density, r, x = of_block(wells, block)
        turned = wells.axes[..., 0] @ x  # back to the model's own axes
        factors = turned[r.argmax(axis=0), :, range(len(block))]
        parts.append((log_density, r.T, factors))
    return Posterior(*map(np.concatenate, zip(*parts, strict=True)))


def of_block(wells: Wells, rows: np.ndarray) -> tuple[Array, Array, Array]:
    """Return one model's log densities (n,), responsibilities (m, n) and x̄ (m, k, n)."""
    x, residual = split(wells, rows)
    log_z, x = log_partition(wells, x, residual)[:, 0], x[:, 0]
    if (missing := np.isnan(rows).any(axis=1)).any():
        own = explain(wells, *masked(rows[missing]))
        log_z[:, missing], x[..., missing] = own.log_z[:, 0], own.x[:, 0]
    return normalise(log_z[..., None]), log_z, x  # each row is a batch of its own
