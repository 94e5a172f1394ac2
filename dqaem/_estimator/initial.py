"""Starts from partitions of the rows, and from models of other sizes. None depends on units."""

from collections.abc import Sequence
from itertools import accumulate, chain, cycle, islice

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.utils.extmath import randomized_svd

from dqaem._checks import Array
from dqaem._engine.data import Data, row_blocks
from dqaem._engine.posterior import posterior
from dqaem._estimator.family import Size, variances
from dqaem.model import MFA
from dqaem.starts import distinct_rows, random_starts

SAMPLE_ROWS = 3000  # larger data are searched on a sample, and judged on all the rows
CLASS_ROWS = 200  # or so, beside two for each factor, are enough for a class's first axes
LUMPY_COLUMNS = 4
MOST_AXES = 30  # principal axes, on which rows are compared


def sample_of(data: Data, size: Size, rng: np.random.Generator, fitted: MFA | None) -> Data | None:
    """Return the rows to search: all of them, or a random sample of many.

    Given the model `fitted` to one sample, return another, with some of the rows that lie further
    from that model than chance would put any. Return None if there is no need.
    """
    (n, d), most = data.rows.shape, max(SAMPLE_ROWS, 25 * size.m * (size.k + 1))
    if n <= most:
        return None if fitted else data
    which = rng.choice(n, most, replace=False)
    if fitted:
        # A missing cell gets a typical density, and the limit is a bound on the tail of χ².
        typical = (1 + np.log(2 * np.pi * fitted.weights @ variances(fitted))) / 2
        blocks = row_blocks(data.rows, d)
        density = np.hstack(
            [posterior(x, fitted).log_density - np.isnan(x) @ typical for x in blocks]
        )
        far = np.flatnonzero(density < np.median(density) - np.sqrt(d * np.log(n)) - np.log(n))
        if len(far) < 3:
            return None
        which = np.r_[which, rng.permutation(far)[: most // 20]]
    return data.subset(np.unique(which))


class Starts:
    """Draws fresh starts for one table."""

    def __init__(self, data: Data, rng: np.random.Generator) -> None:
        self.data, self.rng = data, rng
        scaled = np.nan_to_num((data.rows - data.centre) / data.scale, copy=False)
        self.n_distinct = len(distinct_rows(data, len(data.rows), rng))
        scaled -= scaled.mean(axis=0)
        # Whitening finds long clusters that lie side by side, which plain distances cut across.
        places, lengths, _ = randomized_svd(scaled, min(MOST_AXES, *scaled.shape), random_state=0)
        views = [places * lengths**power * (lengths > 1e-6) for power in (1, 0.5, 0)]
        lumpiest = np.argsort(evenness(data, np.ones((len(scaled), 1)))[0])
        columns = [scaled[:, [j]] for j in lumpiest[:LUMPY_COLUMNS]]
        self.views = cycle(chain(*zip(cycle(views), columns, cycle(views[::-1]))))

    def draw(self, size: Size, count: int) -> list[MFA]:
        """Return two starts in three from partitions, and the third from `random_starts`."""
        data, rng = self.data, self.rng
        partitions = (_partition(next(self.views), size.m, rng) for _ in range(count - count // 3))
        starts = [from_labels(data, labels, size, rng) for labels in partitions]
        if count // 3 and size.m <= self.n_distinct:
            for x in random_starts(data.rows, size.m, size.k, count // 3, rng):
                starts.append(of_size(size, x.weights, x.means, x.loadings, x.noise / 2, rng))
        return list(islice(cycle(starts), count))


@np.errstate(all="ignore")
def evenness(data: Data, r: Array) -> Array:
    """Return each cluster's kurtosis less its squared skewness in each column, shape (m, d).

    That is 3 for a Gaussian, and near 1 for two lumps of any sizes. A constant gets infinity.
    """
    z, counts = np.nan_to_num((data.rows - data.centre) / data.scale), r.T @ ~np.isnan(data.rows)
    a, b, c, d = (r.T @ power / counts for power in accumulate([z] * 4, np.multiply))
    second, third = b - a**2, c - 3 * a * b + 2 * a**3
    fourth = d - 4 * a * c + 6 * a**2 * b - 3 * a**4
    return np.where(second > 1e-9, fourth / second**2 - third**2 / second**3, np.inf)


def _partition(points: Array, m: int, rng: np.random.Generator) -> np.ndarray:
    """Seed m centres by k-means++ (Arthur and Vassilvitskii, 2007), and label by the nearest."""
    distances, odds = [], np.ones(len(points))
    for _ in range(m):
        seed = np.searchsorted(odds.cumsum(), rng.uniform(0, odds.sum()))
        distances.append(cdist(points[[seed]], points, "sqeuclidean")[0])
        odds = np.min(distances, axis=0) + 1e-12
    return np.argmin(distances, axis=0)


def from_labels(data: Data, labels: np.ndarray, size: Size, rng: np.random.Generator) -> MFA:
    """Give each class 0, 1, … its mean and principal axes. A row labelled −1 has no class."""
    counts, means, roots = [], [], []
    for w in range(size.m):
        rows = data.rows[labels == w] - data.centre
        counts.append(len(rows) + 1e-3)
        means.append(np.nansum(rows, axis=0) / np.maximum(np.sum(~np.isnan(rows), axis=0), 1))
        some = rows[:: 1 + len(rows) // (CLASS_ROWS + 2 * size.k)]
        roots.append(np.nan_to_num(some - means[w]).T / np.sqrt(max(len(some), 1)))
    weights = np.divide(counts, sum(counts))
    within = weights @ [(root**2).sum(axis=1) for root in roots] + 1e-4 * data.scale**2
    return of_size(size, weights, data.centre + means, [0.8 * x for x in roots], within / 3, rng)


def of_size(
    size: Size,
    weights: Array,
    means: Array,
    roots: Sequence[Array] | Array,
    noise: Array,
    rng: np.random.Generator,
) -> MFA:
    """Approximate components whose covariances are root rootᵀ + noise, by a model of this size.

    The factors are the strongest axes in units of the noise, and the other axes join the noise.
    """
    if size.shared_loadings:
        roots = [np.hstack([root * np.sqrt(w) for root, w in zip(roots, weights, strict=True)])]
    noise = np.broadcast_to(noise, means.shape)
    deviations = np.sqrt(weights @ noise)[:, None]
    # A factor at zero would stay there, so one that the roots lack starts small.
    loadings = deviations * rng.normal(0, 0.1, (len(roots), len(deviations), size.k))
    left = np.empty(loadings.shape[:2])
    for w, root in enumerate(roots):
        strongest = root
        if root.shape[1] > size.k:
            strongest = root @ np.linalg.svd(root / deviations, False).Vh[: size.k].T
        loadings[w, :, : strongest.shape[1]] += strongest
        left[w] = np.maximum((root**2).sum(axis=1) - (strongest**2).sum(axis=1), 0)
    noise = weights @ (noise + left) if size.shared_noise else noise + left
    return MFA(weights, means, np.broadcast_to(loadings, (*means.shape, size.k)), noise)
