"""Columns whose noise is too small for an expanded square, such as a copied column.

A row's density is that of its ordinary columns, times that of each sharp column given the
columns before it. The first can be expanded as usual. Each of the others needs one more
projection of the row, the column's *surprise*, which is formed before it is squared.
"""

from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._steps.matrices import eigh
from dqaem._steps.wells import Wells


class Projections(NamedTuple):
    """Directions, with u = directionsᵀ (y − μ): k for the factors, then J surprises.

    The squared distance is Σ (y − μ)² / Φ over the ordinary columns, less the first k of the
    u², plus the others.
    """

    directions: Array  # (m, d, k + J, S)
    to_centre: Array  # (m, k, k + J, S): x̄ = to_centre u
    to_residual: Array  # (m, J, J, S): the sharp columns' y − μ − Λ x̄, from the surprises


def projections(wells: Wells, sharp: np.ndarray) -> Projections:
    """Take in the columns at the positions `sharp` one at a time, as a Kalman filter does."""
    m, d, k, size = wells.loadings.shape
    pull = wells.loadings / wells.noise[..., None, :]
    pull[:, sharp] = 0
    excess, axes = eigh(np.einsum("wdks,wdls->wkls", pull, wells.loadings))
    root = axes / np.sqrt(1 + excess)[:, None]  # of the factors' covariance, given what is in
    directions = np.zeros((m, d, k + len(sharp), size))
    to_centre = np.zeros((m, k, k + len(sharp), size))
    to_residual = np.zeros((m, len(sharp), len(sharp), size))
    directions[:, :, :k], to_centre[:, :, :k] = np.einsum("wdks,wkls->wdls", pull, root), root
    for i, j in enumerate(sharp):
        loading, noise = wells.loadings[:, j], wells.noise[..., j, :]
        spread = np.einsum("wks,wkls->wls", loading, root)
        deviation = np.sqrt(noise + (spread**2).sum(axis=1))[:, None]
        expected = np.einsum("wks,wkls->wls", loading, to_centre)
        surprise = -np.einsum("wdls,wls->wds", directions, expected)
        surprise[:, j] += 1
        move = np.einsum("wkls,wls->wks", root, spread) / deviation
        directions[:, :, k + i], to_centre[:, :, k + i] = surprise / deviation, move
        to_residual[:, :i, i] = -np.einsum("wjks,wks->wjs", wells.loadings[:, sharp[:i]], move)
        to_residual[:, i, i] = noise / deviation[:, 0]
        # Updating a square root of the covariance keeps the digits that its square would lose.
        root = (
            root - move[:, :, None] * (spread / (deviation + np.sqrt(noise)[..., None, :]))[:, None]
        )
    return Projections(directions, to_centre, to_residual)
