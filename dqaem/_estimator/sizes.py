"""A model of a given size: how many numbers it has, and what a search for it costs."""

import math

from dqaem._checks import check_memory
from dqaem._estimator.search.short_runs import GROUP
from dqaem._estimator.shapes import Size


def bic(log_likelihood: float, parameters: int, n_rows: int) -> float:
    """Return the Bayesian information criterion."""
    return -2 * log_likelihood + parameters * math.log(max(n_rows, 1))


def free_parameters(m: int, d: int, k: int, shared_noise: bool = True) -> int:
    """Count the weights, the means and the covariances, of which none beats a full one."""
    numbers = _in_covariances(m, d, k) if shared_noise else m * _in_covariances(1, d, k)
    return m - 1 + m * d + min(numbers, _in_full_covariances(m, d))


def identifiable_factors(m: int, d: int, shared_noise: bool = True) -> int:
    """Return the largest k whose covariances have no more numbers than full ones."""
    m = m if shared_noise else 1  # each component is then a factor analyser on its own
    return max(k for k in range(d + 1) if _in_covariances(m, d, k) <= _in_full_covariances(m, d))


def _in_covariances(m: int, d: int, k: int) -> int:
    rotations = k * (k - 1) // 2
    return m * (d * k - rotations) + d


def _in_full_covariances(m: int, d: int) -> int:
    return m * d * (d + 1) // 2


def check_room(size: Size, d: int, n_starts: int, request: str) -> None:
    """Refuse a `request` whose starts, and their changed copies, would not fit in memory."""
    model_bytes = 2000 + 8 * size.m * d * (size.k + 3)
    check_memory(2 * model_bytes * (n_starts + 10 * GROUP * bool(n_starts) + 10), request)
