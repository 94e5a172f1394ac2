"""The Γ at which a factor switches on. See "the critical Γ" in the book."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import Array, bead_count, gathered
from dqaem._engine.data import Data, row_blocks
from dqaem.algorithm import ring
from dqaem.schedule import BEADS


def critical_gamma(Y: ArrayLike, *, beads: int | None = BEADS) -> float:
    """Return the Γ above which all the loadings of one factor analyser of `Y` vanish, at β = 1.

    It is about 4s², where s is the largest eigenvalue of the columns' correlation matrix, and
    it does not depend on their units. Constant columns are left out. If no two columns are
    correlated, it is 0. For a mixture it is a scale to anneal from, and not a threshold.

    Parameters
    ----------
    Y : array of shape (N, d)
        The data.
    beads : int or None
        M, or None for the continuum limit. It must exceed s, as any M above d does.

    Examples
    --------
    >>> from dqaem import Schedule, critical_gamma
    >>> Y = [[1, 2], [2, 1], [3, 5], [4, 4]]
    >>> schedule = Schedule.geometric(critical_gamma(Y))
    """
    beads = bead_count(beads)
    eigenvalue = _largest_eigenvalue(Data.of(gathered(Y)))
    gamma = _gamma_for_variance(eigenvalue, beads)
    if math.isinf(gamma):
        raise ValueError(
            f"beads = {beads} is too few for any Γ to switch off the strongest factor of Y, "
            f"whose correlation matrix has the eigenvalue {eigenvalue:.4g}. Use more beads than "
            "that, or beads=None, both here and in fit."
        )
    return gamma


def _largest_eigenvalue(data: Data) -> float:
    """Return the largest eigenvalue of the columns' correlation matrix, less constant columns.

    A missing cell counts as its column's mean, which gives the observed cells' critical Γ exactly.
    """
    n, d = data.rows.shape
    blocks = list(row_blocks(data.rows, d, least=512))
    total = sum(np.nansum(rows - data.centre, axis=0) for rows in blocks)
    mean = total / sum((~np.isnan(rows)).sum(axis=0) for rows in blocks)

    def centred(rows: np.ndarray) -> Array:
        return np.nan_to_num(np.subtract(rows, data.centre, dtype=np.float64) - mean, copy=False)

    length = np.sqrt(sum((centred(rows) ** 2).sum(axis=0) for rows in blocks))
    varies = length > 0
    if varies.sum() < 2:
        return 1.0

    def unit(rows: np.ndarray) -> Array:
        return centred(rows)[:, varies] / length[varies]

    if n < d:  # U Uᵀ has the eigenvalues of Uᵀ U, and is smaller
        whole = unit(data.rows)
        return float(np.linalg.eigvalsh(whole @ whole.T)[-1])
    return float(np.linalg.eigvalsh(sum(u.T @ u for u in map(unit, blocks)))[-1])


def _gamma_for_variance(variance: float, beads: int | None) -> float:
    """Return the Γ at which a bead has this variance, in a well of stiffness 1 at β = 1.

    The variance rises with Γ from 1 toward M, so the result is infinite if it is M or more.
    """
    from scipy.optimize import brentq  # slow to import, and joblib's workers need none of it

    def excess(gamma: float) -> float:
        return ring(np.ones(1), gamma, beads)[0].item() - variance

    if variance <= 1 + 1e-12:
        return 0.0
    if beads is not None and variance >= beads * (1 - 1e-12):
        return math.inf
    high = 4 * variance**2
    while excess(high) < 0:
        high *= 4
    return brentq(excess, 0, high, xtol=1e-15, rtol=1e-14)
