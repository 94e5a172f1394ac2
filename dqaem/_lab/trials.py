"""Paired trials on fresh samples of the paper's problem."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed

from dqaem._api import fit_many
from dqaem._checks import Array
from dqaem._lab.variants import Variant, iterate
from dqaem._model import MFA
from dqaem._schedule import Schedule
from dqaem.experiments import on_target, paper_data, paper_starts

SEEDS = range(11, 17)

Key = TypeVar("Key")
Method = Callable[[Array, list[MFA]], np.ndarray]  # data and starts to a success for each start


def paired(methods: Mapping[Key, Method], n_starts: int) -> dict[Key, np.ndarray]:
    """Give every method the same data sets and starts. Each result has shape (seeds, starts)."""
    results = Parallel(-1, batch_size=1)(
        delayed(method)(paper_data(seed), paper_starts(n_starts, seed))
        for method in methods.values()
        for seed in SEEDS
    )
    by_method = np.reshape(results, (len(methods), len(SEEDS), n_starts))
    return dict(zip(methods, by_method, strict=True))


def scheduled(
    schedule: Schedule | None,
    change: Callable[[MFA], MFA] = lambda start: start,
    max_iter: int = 500,
    **options: Any,
) -> Method:
    """Run `fit_many` under `schedule`, from the starts as `change` leaves them."""

    def method(Y: Array, starts: list[MFA]) -> np.ndarray:
        fits = fit_many(Y, map(change, starts), schedule, max_iter=max_iter, tol=0, **options)
        return on_target([result.model.means for result in fits])

    return method


def varied(variant: Variant) -> Method:
    """Run one of `dqaem._lab.variants`."""
    return lambda Y, starts: on_target([model.means for model in iterate(Y, starts, variant)])
