"""The estimator's search, with parts of it switched off."""

import numpy as np

from dqaem._checks import Array
from dqaem._estimator.floors import with_floor
from dqaem._model import Size
from dqaem._running.loop import Plan
from dqaem._schedule import Schedule
from dqaem._search.population import Recipe
from dqaem._search.strategies import best_of_search

FULL = Recipe(rounds=3)


def searched(X: Array, size: tuple[int, int], recipe: Recipe, seed: int) -> float:
    """Return the log likelihood that `recipe` reaches for a model of `size` (m, k)."""
    finish = Plan(Schedule(), None, max_iter=150, tol=1e-6, keep_path=False)
    rng = np.random.default_rng(seed)
    return best_of_search(with_floor(X, "auto"), Size(*size), recipe, finish, rng).log_likelihood
