"""The E step for one hidden variable with G values. See "the posterior on a grid" in the book."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import Array, bead_count, check_memory, frozen_array, numeric_array
from dqaem._matrices import BLOCK
from dqaem._progress import progress_bar
from dqaem.schedule import BEADS, Setting

# From energies (n, G), each row's least being 0, to the probabilities (n, G) and log Z (n,).
Solver = Callable[[Array], tuple[Array, Array]]

LEAST_LOG_ODDS = -400.0  # exp() is several times slower where it underflows
MANY_BEADS = 1e8  # times the kinetic term's size: rounding now outweighs what the limit changes
OUT_OF_REACH = 1e16  # times that size: a value with so much energy has a probability below 1e-32
GENTLE = 32.0  # the exponential of a matrix of this size is far from leaving float64's range
MATRICES = 10  # of G × G, that are in memory at once


def quantum_posterior(
    energy: ArrayLike,
    kinetic: ArrayLike,
    *,
    beta: float = 1.0,
    gamma: float = 0.0,
    beads: int | None = BEADS,
) -> tuple[Array, float]:
    """Return DQAEM's posterior for a model in which each row has one hidden variable of G values.

    Give the probabilities to the model's ordinary M step, in place of EM's posterior. At fixed
    β and Γ, the free energy then never rises. The book :ref:`derives it <grid-posterior>`.

    The rows' hidden variables must be independent given the parameters, so a hidden Markov model
    cannot use it. A request that cannot fit in memory is refused.

    Parameters
    ----------
    energy : array of shape (N, G)
        −log p(y, g), for each row y and each value g of the hidden variable. +∞ marks a value
        that the row cannot take. The rows are read in blocks, and never copied whole.
    kinetic : array of shape (G, G)
        K, any symmetric matrix. It says which values are neighbours. On a grid, the paper's
        is −½ times the second difference, divided by the squared spacing.
    beta : float
        The inverse temperature, 0 < β ≤ 1.
    gamma : float
        Γ ≥ 0, the strength of the quantum fluctuations, which multiplies K.
    beads : int or None
        M, the beads of the path integral. A row costs about log₂ M products of G × G matrices.
        None is the limit, which diagonalises one such matrix for each row.

    Returns
    -------
    probabilities : array of shape (N, G)
        Each row's distribution over the G values. At β = 1 and Γ = 0 it is EM's posterior.
    free_energy : float
        F, summed over the rows. At β = 1 and Γ = 0 it is minus the log likelihood.

    Examples
    --------
    >>> from dqaem import quantum_posterior
    >>> probabilities, _ = quantum_posterior([[0, 3]], [[0, -1], [-1, 0]], gamma=1.0)
    >>> probabilities.round(2)
    array([[0.89, 0.11]])
    """
    gamma, beta, _ = Setting.checked(gamma, beta, 0.0)
    rows = numeric_array("energy", energy)
    if rows.ndim != 2 or rows.size == 0:
        raise ValueError(
            f"energy must have shape (N, G), with N and G at least 1; got {rows.shape}. "
            "For a single row use energy.reshape(1, -1)."
        )
    n, values = rows.shape
    beads, matrix = bead_count(beads), numeric_array("kinetic", kinetic)
    if matrix.shape != (values, values):
        raise ValueError(
            f"kinetic must have shape {(values, values)}, a row and a column for each column of "
            f"energy; got {matrix.shape}."
        )
    check_memory(8 * values * (n + MATRICES * values), f"energy, of shape {rows.shape},")
    solve = solver(_scaled_kinetic(matrix, beta * gamma), beads)
    probabilities, free_energy, size = np.empty((n, values)), 0.0, max(1, BLOCK // values**2)
    with np.errstate(all="ignore"), progress_bar(n, "row", shown=None) as tick:
        for first in range(0, n, size):
            block = rows[first : first + size].astype(np.float64, copy=False)
            least = _least_energies(block, first)
            probabilities[first : first + size], log_z = solve(beta * (block - least[:, None]))
            free_energy += (least - log_z / beta).sum()
            tick(len(block))
    if not math.isfinite(free_energy):
        raise ValueError(
            "The free energy overflows float64; subtract each row's least value from energy, "
            "or raise beta."
        )
    return probabilities, float(free_energy)


def _scaled_kinetic(kinetic: ArrayLike, strength: float) -> Array:
    """Check K, and return it times β Γ."""
    matrix = frozen_array("kinetic", kinetic)
    largest, half = float(np.abs(matrix).max()), matrix / 2
    if np.abs(half - half.T).max() > 1e-10 * largest:
        raise ValueError("kinetic must be symmetric; use (kinetic + kinetic.T) / 2.")
    if strength * largest > 1e12:
        raise ValueError(
            f"beta × gamma × kinetic reaches {strength * largest:.3g}, beside which rounding "
            "would hide the energies; lower gamma until that is below 1e12."
        )
    return strength * (half + half.T)


def _least_energies(block: Array, first: int) -> Array:
    """Return each row's least energy, or name a row in which that is not a number."""
    least = block.min(axis=1)
    if not np.isfinite(least).all():
        row = int(np.isfinite(least).argmin())
        fault = "is +∞ throughout" if least[row] > 0 else "holds NaN or −∞"
        raise ValueError(
            f"Row {first + row} of energy {fault}. Give each row at least one finite value of "
            "−log p(y, g), and +∞ only for the values that it cannot take."
        )
    return least


def field_posterior(log_z: Array, field: float) -> Array:
    """Overwrite log Z_w, (m, S, n), with responsibilities under a `field` β Γ_w. Return Σ log Z.

    See "the density matrix of the component index" in the book.
    """
    m, size, n = log_z.shape
    reference = log_z.max(axis=0)
    energy = (reference - log_z).reshape(m, -1).T
    r, log_trace = solver(field * (np.eye(m) - 1), beads=None)(np.nan_to_num(energy, posinf=np.inf))
    log_z[...] = r.T.reshape(log_z.shape) + math.exp(LEAST_LOG_ODDS)  # so that no mass is 0
    return (reference + log_trace.reshape(size, n)).sum(axis=1)


def solver(kinetic: Array, beads: int | None) -> Solver:
    """Do the work that all rows share. `kinetic` is β Γ K, and the solver takes β H."""
    size = float(np.abs(kinetic).sum(axis=1).max())  # no eigenvalue is larger
    if size == 0:
        beads = 1  # every ring gives the classical posterior, and this one needs no products
    if beads is None or beads > MANY_BEADS * (1 + size):
        return partial(_in_the_limit, kinetic, 1 + 2 * size)
    return partial(_of_ring, *_blur(kinetic / beads, size / beads), beads)


def _blur(kinetic: Array, size: float) -> tuple[Array, Array]:
    """Return exp(−kinetic) as S C S, where C has a diagonal of ones: C, and the diagonal of log S.

    In that form it cannot overflow, however much its diagonal entries differ.
    """
    from scipy.linalg import expm  # slow to import, and most of joblib's workers need none of it

    halvings = math.ceil(math.log2(max(size / GENTLE, 1)))
    root, log_scale = expm(-kinetic / 2**halvings / 2), np.zeros(len(kinetic))
    for left in range(halvings, -1, -1):
        lengths = np.linalg.norm(root, axis=1)
        root, log_scale = root / lengths[:, None], log_scale + np.log(lengths)
        links = root @ root.T
        if left:  # S C S is the root of the next square. Move each row's largest entry into S.
            with np.errstate(divide="ignore"):
                logs = np.log(np.abs(links)) + log_scale
            largest = logs.max(axis=1)
            root, log_scale = np.sign(links) * np.exp(logs - largest[:, None]), log_scale + largest
    return links, log_scale


def _of_ring(links: Array, log_scale: Array, beads: int, energy: Array) -> tuple[Array, Array]:
    """Find the diagonal of R^M by squaring."""
    log_diagonal = 2 * log_scale - energy / beads
    largest = log_diagonal.max(axis=1)
    diagonal = np.exp(log_diagonal - largest[:, None])
    log_z = beads * largest
    if beads > 1:
        # R's largest entry is now 1, so its largest eigenvalue lies between 1 and G.
        # Arrays allocated one by one would be handed back to the system after every block.
        root, (one, *work) = np.sqrt(diagonal), np.empty((3, len(energy), *links.shape))
        np.einsum("ng,nh->ngh", root, root, out=one)
        one *= links
        half, log_half = _power(one, beads // 2, cycle(work))
        diagonal = np.vecdot(half, half @ one if beads % 2 else half)
        log_z += 2 * log_half
    trace = diagonal.sum(axis=1)
    return np.maximum(diagonal, 0) / trace[:, None], log_z + np.log(trace)


def _power(matrices: Array, exponent: int, work: Iterator[Array]) -> tuple[Array, Array]:
    """Return the powers of matrices (n, G, G), scaled to stay finite, and the scales' logs."""
    power, log_scale = matrices, np.zeros(len(matrices))
    for digit in f"{exponent:b}"[1:]:
        power, log_scale = np.matmul(power, power, out=next(work)), 2 * log_scale
        if digit == "1":
            power = np.matmul(power, matrices, out=next(work))
        if (diagonal := power.diagonal(axis1=1, axis2=2)).max() > 1e50:
            largest = diagonal.max(axis=1)
            power, log_scale = power / largest[:, None, None], log_scale + np.log(largest)
    return power, log_scale


def _in_the_limit(kinetic: Array, shift: float, energy: Array) -> tuple[Array, Array]:
    """Diagonalise H + K through the inverse of H + K + `shift`, which is positive definite.

    Rounding costs every eigenvalue a share of the largest. In H + K that would be a huge energy,
    which does not matter. In the inverse, the largest are the ones that do.
    """
    reached = energy < OUT_OF_REACH * shift
    matrices = np.tile(kinetic / shift, (len(energy), 1, 1))
    np.einsum("ngg->ng", matrices)[...] += 1 + np.where(reached, energy / shift, OUT_OF_REACH)
    inverses, vectors = np.linalg.eigh(np.linalg.inv(matrices))
    levels = 1 / np.maximum(inverses, 1 / OUT_OF_REACH) - 1  # the lowest is last
    boltzmann = np.exp(shift * (levels[:, -1:] - levels))
    diagonal = reached * np.einsum("ngj,nj->ng", vectors**2, boltzmann)
    trace = diagonal.sum(axis=1)
    return diagonal / trace[:, None], np.log(trace) - shift * levels[:, -1]
