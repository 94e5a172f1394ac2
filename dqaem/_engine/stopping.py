"""When a run has finished, and why. `Fit` explains the reasons."""

from functools import partial
from operator import add

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data, over_chunks, row_blocks
from dqaem._engine.posterior import of_block
from dqaem.algorithm import Wells, find_wells, split, squared_distance
from dqaem.model import Batch
from dqaem.result import StopReason
from dqaem.schedule import Schedule, ends_at_em, steady_from

RECHECK = 50  # steps that a run found on a saddle takes before it is judged again
EMPTY = 1e-3  # rows: a component that accounts for fewer is empty
WEAK = 1.1  # a factor of lower stiffness may have collapsed
MISSED = 1e-2  # nats: a collapsed factor that could gain more than this is on a saddle
MISSED_A_ROW = 3e-5  # the same for many rows, where chance alone offers every factor a few nats
MERGED = 1e-3  # nats: two components that differ by less have merged


class Monitor:
    """Decides which of a batch's runs are finished, and why."""

    def __init__(
        self, data: Data, schedule: Schedule, max_iter: int, tol: float, size: int
    ) -> None:
        self.data, self.max_iter, self.tol = data, max_iter, tol
        self.steady_from, self.ends_at_em = steady_from(schedule), ends_at_em(schedule)
        self.energy = np.full(size, np.inf)
        self.next_check = np.zeros(size, int)

    def finished(
        self, t: int, running: np.ndarray, batch: Batch, energy: Array
    ) -> dict[int, StopReason]:
        """Map positions in the batch to their reasons for stopping after t steps."""
        reasons: dict[int, StopReason] = {}
        at_cap, flat = t == self.max_iter, np.zeros(len(running), bool)
        watching = self.tol > 0 and t >= self.steady_from
        if watching:
            flat = np.abs(self.energy[running] - energy) <= self.tol * len(self.data.rows)
            self.energy[running] = energy
        due = at_cap | (flat & (self.next_check[running] <= t)) | ~np.isfinite(energy)
        for s in np.flatnonzero(due).tolist():
            one = batch.take([s])
            if not np.isfinite(energy[s]):
                reasons[s] = "overflow"
            elif flat[s] and not self.ends_at_em:
                reasons[s] = _collapse(self.data, one) or "not_annealed"
            elif at_cap:
                reasons[s] = _judge_at_cap(self.data, one, flat[s], watching and self.ends_at_em)
            elif reason := _collapse(self.data, one):
                reasons[s] = reason
            elif on_saddle(self.data, one):  # EM usually climbs off in time
                self.next_check[running[s]] = t + RECHECK
            else:
                reasons[s] = "converged"
        return reasons


def is_empty(data: Data, weights: Array) -> np.ndarray:
    """Return whether each weight accounts for next to none of the rows."""
    return weights * len(data.rows) < EMPTY


def _collapse(data: Data, one: Batch) -> StopReason | None:
    """Name what has collapsed in a batch of one model. More steps would not mend it."""
    if is_empty(data, one.weights).any():
        return "empty_component"
    if ((one.noise[..., 0] <= data.floor) & ~data.ordinary).any():
        return "noise_floor"
    return None


def _judge_at_cap(data: Data, one: Batch, flat: bool, finishing: bool) -> StopReason:
    """Judge one model whose steps ran out, while plain EM was `finishing` it or before.

    It never counts as converged, even if its last step was `flat`.
    """
    if reason := _collapse(data, one):
        return reason
    if flat and on_saddle(data, one):
        return "saddle"
    # Merged components can creep too fast to look flat.
    return "saddle" if finishing and has_merged(find_wells(one)) else "max_iter"


def on_saddle(data: Data, one: Batch) -> bool:
    """Return whether annealing's traces remain: merged components, or a collapsed factor."""
    wells = find_wells(one)
    weakest = wells.stiffness[..., 0].min(axis=1, initial=np.inf)
    enough = max(MISSED, MISSED_A_ROW * len(data.rows))
    weak = np.flatnonzero(weakest < WEAK).tolist()
    # Shared loadings must suit the components together, and need not suit each.
    shared = one.noise.ndim == 2 and (one.loadings == one.loadings[0]).all() and one.loadings.any()
    groups = [weak] if shared and weak else [[w] for w in weak]
    return has_merged(wells) or any(_missed_gain(data, wells, x) > enough for x in groups)


def has_merged(wells: Wells) -> bool:
    """Compare each pair of components by their symmetrised Kullback–Leibler divergence."""
    m, d, k, _ = wells.loadings.shape
    apart = squared_distance(wells, *split(wells, wells.means[..., 0]))[:, 0]
    loadings = wells.loadings[..., 0].swapaxes(1, 2).reshape(m * k, d)
    lengths = squared_distance(wells, *split(wells._replace(means=0 * wells.means), loadings))
    lengths = lengths.reshape(m, m, k).sum(axis=-1)  # [w, u]: u's loadings, measured by w
    if wells.noise.ndim == 3:  # and u's noise, which cancels if it is shared
        noise = wells.noise[..., 0]
        precision = 1 / noise - (wells.gain**2 * wells.stiffness[:, None]).sum(axis=2)[..., 0]
        lengths += precision @ noise.T
    one_way = (apart + lengths - lengths.diagonal()[:, None]) / 2
    return bool((one_way + one_way.T + np.eye(m) < MERGED).any())


def _missed_gain(data: Data, wells: Wells, group: list[int]) -> float:
    """Return the most nats to be gained if a collapsed factor of a group had its best length.

    At the best loadings, the stiffnesses are the k largest eigenvalues of the group's pooled
    scatter in units of the noise, or 1 if that is more. A factor at zero is therefore right
    for a round cluster, and a saddle for a long one. A factor that is half grown has not
    collapsed, and is only slow.
    """
    _, d, k, _ = wells.loadings.shape
    probes = np.random.default_rng(0).normal(size=(d, min(d, k + 8)))
    for _ in range(1 if d <= k + 8 else 8):  # subspace iteration, with no d × d matrix
        basis = np.linalg.qr(probes)[0]
        scatters = (partial(_apply_scatter, wells, w, basis) for w in group)
        sums = np.sum([over_chunks(scatter, add, data.rows) for scatter in scatters], axis=0)
        count, probes = sums[0, 0], sums[1:] / sums[0, 0]
    best = np.maximum(np.linalg.eigvalsh(basis.T @ probes)[-k:], 1.0)
    present = np.sort(wells.stiffness[group[0], :, 0])
    collapsed = (present < WEAK) & (2 * (present - 1) <= best - 1)
    gains = count / 2 * (best - present - np.log(best / present))
    return float(gains[collapsed].max(initial=0.0))


def _apply_scatter(wells: Wells, w: int, basis: Array, table: np.ndarray) -> Array:
    """Return a row that holds component w's count, above its whitened scatter times `basis`.

    A missing cell counts with its expected value and its noise. That understates the scatter,
    and so it cannot make a false saddle.
    """
    count, product = 0.0, np.zeros_like(basis)
    deviation = np.sqrt(np.broadcast_to(wells.noise, wells.means.shape)[w, :, 0])
    for rows in row_blocks(table, wells.means.size, least=64):
        _, r, x = of_block(wells, rows)
        missing, expected = np.isnan(rows), (wells.loadings[w, :, :, 0] @ x[w]).T
        whitened = np.where(missing, expected, rows - wells.means[w, :, 0]) / deviation
        count += r[w].sum()
        product += (whitened.T * r[w]) @ (whitened @ basis) + (r[w] @ missing)[:, None] * basis
    return np.vstack([np.full(basis.shape[1], count), product])
