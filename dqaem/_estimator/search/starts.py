"""Fresh starts. None depends on a column's units."""

from collections.abc import Iterator

import numpy as np
from sklearn.cluster import kmeans_plusplus

from dqaem._engine.data import Data
from dqaem._engine.posterior import posterior
from dqaem._estimator.search.moves import loosened, random_loadings, with_noise
from dqaem._estimator.search.short_runs import SHORT_RUN
from dqaem._estimator.search.squarem import squarem
from dqaem._estimator.shapes import Size
from dqaem.model import MFA, Batch

MOST_ROWS = 3000  # of one class, to find its shape from


class Starts:
    """An endless supply of starts for one table, of three kinds in turn."""

    def __init__(self, data: Data, rng: np.random.Generator) -> None:
        self.data, self.rng = data, rng
        self.wholes: dict[int, MFA] = {}  # one factor analyser of all the rows, for each k

    def of(self, size: Size) -> Iterator[MFA]:
        """Yield starts of this size."""
        data, rng, (m, k, shared_noise) = self.data, self.rng, size
        if k not in self.wholes:
            one = Batch.of([random_start(data, 1, k, rng)])
            self.wholes[k] = squarem(data, one, SHORT_RUN, 0).batch.model(0)
        while True:
            yield with_noise(spread_start(data, m, k, rng), shared_noise)
            yield with_noise(random_start(data, m, k, rng), shared_noise)
            yield with_noise(parallel_start(data, m, self.wholes[k], rng), shared_noise)


def spread_start(data: Data, m: int, k: int, rng: np.random.Generator) -> MFA:
    """Seed the means far apart, by k-means++ (Arthur and Vassilvitskii, 2007)."""
    standard = (data.filled(slice(None)) - data.centre) / data.scale
    seeds, picks = kmeans_plusplus(standard, m, random_state=int(rng.integers(2**31)))
    nearest = np.argmin([((standard - seed) ** 2).sum(axis=1) for seed in seeds], axis=0)
    noise = np.maximum(((standard - seeds[nearest]) ** 2).mean(axis=0) / 2, 1e-3) * data.scale**2
    return MFA(np.full(m, 1 / m), data.filled(picks), random_loadings(noise, m, k, rng), noise)


def random_start(data: Data, m: int, k: int, rng: np.random.Generator) -> MFA:
    """Put the means on random rows, with broad noise."""
    means = data.filled(rng.choice(len(data.rows), m, replace=False))
    noise = data.scale**2 * rng.uniform(0.1, 1)
    return MFA(np.full(m, 1 / m), means, random_loadings(noise, m, k, rng), noise)


def parallel_start(data: Data, m: int, whole: MFA, rng: np.random.Generator) -> MFA:
    """Give every component the shape of `whole`, one factor analyser fitted to all the rows.

    This finds long clusters that lie side by side, which distances between rows do not.
    """
    rows = data.filled(rng.choice(len(data.rows), m, replace=False))
    means = rows - posterior(rows, whole).factors @ whole.loadings[0].T
    return MFA(
        np.full(m, 1 / m), means, np.repeat(whole.loadings, m, axis=0), loosened(data, whole)
    )


def labelled_start(data: Data, labels: np.ndarray, k: int, rng: np.random.Generator) -> MFA:
    """Give each class 0, 1, … its mean and principal axes. A row labelled −1 has no class."""
    counts, means, offsets = np.bincount(labels[labels >= 0]), [], []
    for w, count in enumerate(counts):
        which = np.flatnonzero(labels == w)[:: 1 + count // MOST_ROWS]
        rows, seen = data.filled(which) - data.centre, ~np.isnan(data.rows[which])
        means.append(rows.sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        offsets.append((rows - means[w]) * seen)
    weights = counts / counts.sum()
    within = weights @ [(each**2).mean(axis=0) for each in offsets] + 1e-4 * data.scale**2
    loadings = random_loadings(within / 100, len(counts), k, rng)  # a factor at 0 would stay there
    noise = within.copy()
    for w, each in enumerate(offsets):
        _, lengths, axes = np.linalg.svd(each / np.sqrt(within * len(each)), full_matrices=False)
        principal = 0.9 * np.sqrt(within)[:, None] * axes[:k].T * lengths[:k]
        loadings[w, :, : principal.shape[1]] += principal
        noise -= weights[w] * (principal**2).sum(axis=1)
    return MFA(weights, data.centre + means, loadings, noise)
