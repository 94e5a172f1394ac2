"""Paired trials on fresh samples of the paper's problem."""

from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np
from joblib import Parallel, delayed

from dqaem._api import fit_many
from dqaem._lab.variants import STEPS, Variant, iterate
from dqaem._model import MFA
from dqaem.experiments import on_target, paper_data, paper_starts

SEEDS = range(11, 31)
BUDGET = 500

Key = TypeVar("Key")


def paired(
    methods: Mapping[Key, Variant],
    n_starts: int,
    change: Callable[[Key, MFA], MFA] = lambda key, start: start,
    steps: int = STEPS,
) -> dict[Key, np.ndarray]:
    """Return each method's successes, shape (samples, starts), on the same samples and starts.

    `change` may alter a start for a method. Every method must be plain EM after `steps`.
    """

    def trial(seed: int) -> np.ndarray:
        Y, starts = paper_data(seed), paper_starts(n_starts, seed)
        entries = [([change(key, x) for x in starts], each) for key, each in methods.items()]
        annealed = [model for models in iterate(Y, entries, steps) for model in models]
        fits = fit_many(Y, annealed, max_iter=BUDGET - steps, tol=0)
        return on_target([result.model.means for result in fits]).reshape(len(methods), -1)

    results = Parallel(-1)(delayed(trial)(seed) for seed in SEEDS)
    return dict(zip(methods, np.stack(results, axis=1), strict=True))
