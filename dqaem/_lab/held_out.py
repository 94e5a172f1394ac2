"""Three ways to restrain a model on a small sample, each set by cross-validation."""

import numpy as np

from dqaem._api import fit_many
from dqaem._checks import Array
from dqaem._lab.problems import Problem
from dqaem._lab.variants import iterate, matched_strength, with_gammas
from dqaem._model import MFA, Batch
from dqaem._steps.wells import Wells, find_wells

GAMMAS = np.array([1e-4, 1e-3, 0.01, 0.1, 0.3, 1, 3, 10, 30, 100, 1000])
ROWS, FOLDS, STEPS = 60, 3, 100


def restrained(Y: Array, start: MFA) -> list[MFA]:
    """Fit with no restraint, each Γ held, each matched ridge held, and 0, …, k − 1 factors."""
    k, n = start.loadings.shape[2], len(GAMMAS)
    gammas, ridges = np.full(1 + 2 * n + k, 1e-30), np.zeros(1 + 2 * n + k)  # 1e-30 is as good as 0
    gammas[1 : 1 + n] = GAMMAS
    ridges[1 + n : 1 + 2 * n] = [matched_strength(gamma) for gamma in GAMMAS]
    kept = np.arange(k)[::-1, None] < [k] * (1 + 2 * n) + [*range(k)]  # the strongest is last

    def variant(batch: Batch, t: int) -> Wells:
        wells = with_gammas(find_wells(batch._replace(loadings=batch.loadings * kept)), gammas)
        return wells._replace(variance=wells.variance + ridges)

    return iterate(Y, [([start] * kept.shape[1], variant)], STEPS)[0]


def split_scores(problem: Problem, seed: int) -> tuple[Array, np.ndarray]:
    """Train on `ROWS` random rows, and score on all the others.

    Returns the log likelihood a row with no restraint, Γ, the ridge and fewer factors; and the
    position that the last three chose in their grids, where 0 is no restraint.
    """
    rng = np.random.default_rng([seed, 6])
    rows = rng.permutation(problem.Y)
    training, fold = rows[:ROWS], np.arange(ROWS) % FOLDS

    def scores(fitted: Array, unseen: Array) -> Array:
        models = restrained(fitted, problem._replace(Y=fitted).kmeans_start(3, rng))
        return np.array([x.log_likelihood for x in fit_many(unseen, models, max_iter=0)])

    validation = sum(scores(training[fold != i], training[fold == i]) for i in range(FOLDS))
    test, n = scores(training, rows[ROWS:]) / (len(rows) - ROWS), len(GAMMAS)
    grids = [[0, *grid] for grid in np.split(np.arange(1, len(test)), [n, 2 * n])]
    picks = np.array([np.round(validation, 3)[grid].argmax() for grid in grids])
    return test[[0, *(grid[i] for grid, i in zip(grids, picks, strict=True))]], picks
