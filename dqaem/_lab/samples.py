"""Many small samples of data, whose models take their steps as one batch.

A step for a dozen models of 300 rows is mostly Python's own time. Here the samples share all of
it but two small matrix products.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from dqaem._checks import Array
from dqaem._data import Data
from dqaem._steps.moments import Moments, of_complete_rows
from dqaem._steps.products import LARGEST_TERM
from dqaem._steps.responsibilities import normalise_odds
from dqaem._steps.step import e_step, in_order
from dqaem._steps.wells import Wells


class Samples:
    """Complete tables of one shape and like scales, with few columns, for shared noise.

    The first `counts[0]` starts belong to the first table, and so on. A longer list of starts
    goes round again.
    """

    def __init__(self, tables: Sequence[Array], counts: Sequence[int]) -> None:
        self.each = [Data.checked(Y) for Y in tables]
        self.data = self.each[0]  # for the M step, which reads only the size and the floor
        self.owners = np.repeat(np.arange(len(tables)), counts)
        padded = [np.c_[np.ones(len(Y)), Y] for Y in tables if len(tables) > 1]
        self.monomials = [(y[:, :, None] * y[:, None]).reshape(len(y), -1) for y in padded]

    @classmethod
    def of(cls, Y: "Array | Samples") -> "Samples":
        """Treat a single table as the only sample."""
        return Y if isinstance(Y, Samples) else cls([Y], [1])

    def e_step(self, wells: Wells, starts: np.ndarray | None = None) -> Moments:
        """Return each model's moments on its own table. `starts` says which ones are running."""
        if len(self.each) == 1:
            return e_step(self.data, wells)
        starts = np.arange(wells.weights.shape[1]) if starts is None else starts
        owners = self.owners[starts % len(self.owners)]
        squares = (wells.means**2).max(axis=0) + (self.data.centre**2 + self.data.mean_square)[
            :, None
        ]
        safe = (squares / wells.noise).sum(axis=0) < LARGEST_TERM
        quick = np.flatnonzero(safe)[np.argsort(owners[safe], kind="stable")]
        groups, parts = [quick], [self._by_monomials(wells.take(quick), owners[quick])]
        for owner in np.unique(owners[~safe]):  # the engine has routes for next to no noise
            groups.append(np.flatnonzero(~safe & (owners == owner)))
            parts.append(e_step(self.each[owner], wells.take(groups[-1])))
        return in_order(parts, groups)

    def _by_monomials(self, wells: Wells, owners: np.ndarray) -> Moments:
        """log Z_w is a quadratic form in (1, y), and the moments are sums of the same products."""
        m, d, _, size = wells.loadings.shape
        bend = np.einsum("wiks,wjks->wijs", wells.gain * wells.stiffness[:, None], wells.gain)
        bend = wells.setting.beta / 2 * (bend - np.eye(d)[..., None] / wells.noise)
        slope = -np.einsum("wijs,wjs->wis", bend, wells.means)
        form = np.empty((m, 1 + d, 1 + d, size))
        form[:, 0, 0] = wells.log_peak - (slope * wells.means).sum(axis=1)
        form[:, 0, 1:], form[:, 1:, 0], form[:, 1:, 1:] = slope, slope, bend

        odds = (form - form[0]).reshape(m, (1 + d) ** 2, size).swapaxes(1, 2).copy()
        log_z, products = np.empty(size), np.empty_like(odds)
        edges = np.searchsorted(owners, range(len(self.each) + 1)).tolist()
        for table, (first, last) in zip(self.monomials, pairwise(edges), strict=True):
            if first < last:
                r = odds[:, first:last] @ table.T
                log_z[first:last] = normalise_odds(r, wells.setting)
                products[:, first:last] = r @ table
        sums = np.ascontiguousarray(products.swapaxes(1, 2)).reshape(form.shape)
        log_z += np.einsum("ijs,wijs->s", form[0], sums)

        averages = sums / sums[:, :1, :1]
        mass, mean = sums[:, 0, 0], averages[:, 0, 1:]
        covariance = averages[:, 1:, 1:] - mean[:, None] * mean[:, :, None]
        left = np.eye(d)[..., None] - np.einsum("wiks,wjks->wijs", wells.loadings, wells.gain)
        spread = np.einsum("wils,wljs->wijs", left, covariance)
        residual = np.einsum("ws,wijs,wijs->is", mass, left, spread)
        cross = np.einsum("wijs,wjks->wiks", covariance, wells.gain)
        return of_complete_rows(wells, log_z, mass, mean, cross, residual)
