"""The E step on any rows: which route each model takes, and how blocks of rows are joined."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from dqaem._checks import is_chunked
from dqaem._engine.data import Data, over_chunks, row_blocks
from dqaem._engine.missing import statistics_with_missing
from dqaem._engine.quick import may_expand, projected_statistics, quadratic_statistics
from dqaem._matrices import BLOCK
from dqaem.algorithm import (
    Expectation,
    Rule,
    Statistics,
    Wells,
    find_wells,
    like_noise,
    ring,
    sufficient_statistics,
)
from dqaem.model import Batch
from dqaem.schedule import EM, Setting

FEW_FEATURES = 6  # up to here, it pays to tabulate every product y_i y_j
WIDE = 4  # blocks that the slow routes take at once, since they make many calls on each


def expectation(data: Data, batch: Batch, setting: Setting = EM, rule: Rule = ring) -> Expectation:
    """Take the E step."""
    wells = find_wells(batch, setting, rule)
    return Expectation(batch, wells, _statistics(data, wells), data.floor)


def _statistics(data: Data, wells: Wells) -> Statistics:
    """Return the sufficient statistics, each model's by the quickest accurate route."""
    if is_chunked(data.rows):
        of_chunk = partial(_of_chunk, data.without_rows(), wells)
        return over_chunks(of_chunk, partial(pooled, wells), data.rows)
    if not data.has_missing:
        return _of_part(data, wells)
    return reduce(partial(pooled, wells), (_of_part(part, wells) for part in data.parts()))


def _of_chunk(columns: Data, wells: Wells, rows: np.ndarray) -> Statistics:
    return _statistics(replace(columns, rows=rows).subset(slice(None)), wells)


def _of_part(data: Data, wells: Wells) -> Statistics:
    """Return the statistics of rows that are all complete, or that all have missing values."""
    if data.has_missing:
        return _in_blocks(statistics_with_missing, data, wells)
    quick = quadratic_statistics if len(data.centre) <= FEW_FEATURES else projected_statistics
    safe = may_expand(data, wells)
    if safe.all():
        return quick(data, wells)
    fast, slow = np.flatnonzero(safe), np.flatnonzero(~safe)
    parts = [quick(data, wells.take(fast))] if fast.size else []
    parts.append(_in_blocks(sufficient_statistics, data, wells.take(slow)))
    order = np.argsort(np.concatenate([fast, slow]))  # back to that of the whole batch
    return Statistics(*(array.take(order, -1) for array in _joined(parts)))


def _in_blocks(
    route: Callable[[Wells, np.ndarray], Statistics], data: Data, wells: Wells
) -> Statistics:
    """Take a few models and rows at a time, so that the work stays in the cache."""
    size, parts = wells.weights.shape[1], []
    groups = min(size, math.ceil(wells.means.size * len(data.rows) / (WIDE * BLOCK)))
    for which in np.array_split(np.arange(size), groups):
        some = wells.take(which)
        blocks = row_blocks(data.rows, max(1, some.means.size // WIDE), least=256)
        parts.append(reduce(partial(pooled, some), (route(some, rows) for rows in blocks)))
    return _joined(parts)


def _joined(parts: list[Statistics]) -> Statistics:
    return Statistics(*(np.concatenate(arrays, -1) for arrays in zip(*parts, strict=True)))


def pooled(wells: Wells, a: Statistics, b: Statistics) -> Statistics:
    """Join two sets of rows: the scatter within each, plus the scatter between their means."""
    d, mass = wells.means.shape[1], a.mass + b.mass
    p, q = (a.mass / mass)[:, :, None], (b.mass / mass)[:, :, None]
    dx, dy = b.x_mean - a.x_mean, b.mean - a.mean
    between = p * q * dx
    spread = p[:, :, None] * a.spread + q[:, :, None] * b.spread
    spread += between[:, :, None] * dx[:, :, :, None]
    x_mean, p, q = p * a.x_mean + q * b.x_mean, p[:, -d:], q[:, -d:]
    apart = dy - np.einsum("wdks,wdks->wds", wells.loadings, dx[:, -d:])
    return Statistics(
        a.free_energy + b.free_energy,
        mass,
        p[:, :, 0] * a.mean + q[:, :, 0] * b.mean,
        x_mean,
        spread,
        p * a.cross + q * b.cross + between[:, -d:] * dy[:, :, None],
        a.residual + b.residual + like_noise(wells, a.mass[:, -d:] * q[:, :, 0] * apart**2),
    )
