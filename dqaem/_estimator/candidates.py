"""The sizes that `select_model` tries: a grid, which grows where that pays."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from typing import NamedTuple

from dqaem._estimator.family import FEW_COLUMNS, Shared, Size
from dqaem._estimator.pool import Pool

COMPONENTS, FACTORS = range(1, 7), range(4)  # unless a grid is given
ALL_COMPONENTS, ALL_FACTORS = range(1, 21), range(31)  # to which those may grow
LEADERS = 3  # the best few sizes
LOOK_AHEAD = 3  # a size gets another factor if so many gains like its last would make it lead


class Grid(NamedTuple):
    """The user's options. None is a default, which may grow."""

    components: list[int] | None
    factors: list[int] | None
    kinds: list[Shared]

    @property
    def first_components(self) -> Sequence[int]:
        """The numbers of components before any growth."""
        return self.components or COMPONENTS

    @property
    def largest(self) -> Size:
        """The size that a sample of the rows must be able to determine."""
        return Size(self.first_components[-1], min((self.factors or FACTORS)[-1], FACTORS[-1]))

    def with_components(self, m: int, pool: Pool) -> list[Size]:
        """Return the new sizes of m components. `more_factors` finds how many factors to share."""
        d, pairs = len(pool.data.centre), product(self.factors or FACTORS, Shared)
        sizes = [Size(m, k, x) for k, x in pairs if self.factors or x != Shared.LOADINGS]
        if m == 1 or d <= FEW_COLUMNS or any(x.is_full(d) for x in pool.ranked()[:1]):
            sizes.append(Size(m, d - 1, Shared.LOADINGS))
        return self._new(sizes, pool)

    def to_start_afresh(self, m: int, pool: Pool) -> list[Size]:
        """Return the best size so far of m − 1 components, with one more, and the richest of m."""
        sizes = [x._replace(m=m) for x in pool.ranked() if x.m == m - 1][:1]
        if m == 2:  # one component's many factors are far cheaper to share than to copy
            sizes = [x if x.k in FACTORS else x._replace(shared=Shared.LOADINGS) for x in sizes]
        return self._new(sizes + self.with_components(m, pool)[-1:], pool)

    def more_components(self, pool: Pool) -> list[Size]:
        """Return new sizes with a component more than any, if one of the two largest m leads."""
        leaders, most = pool.ranked()[:LEADERS], max(size.m for size in pool.best)
        larger = [x._replace(m=most + 1) for x in leaders if leaders[0].m >= most - 1]
        return self._new(larger, pool)

    def more_factors(self, pool: Pool) -> list[Size]:
        """Return the new sizes whose numbers of factors are worth a try."""
        return self._new([*_shared_factors(pool), *_own_factors(pool)], pool)

    def next_to(self, size: Size, pool: Pool) -> list[Size]:
        """Return the sizes that differ from this one in one step, and the best few of its m."""
        m, k, shared = size
        sizes = [Size(m + i, k + j, shared) for i, j in ((-1, 0), (1, 0), (0, -1), (0, 1))]
        sizes += [Size(m, k, kind) for kind in Shared]
        sizes += [x for x in pool.ranked() if x.m == m][:LEADERS]
        return [x for x in self._allowed(sizes, pool) if x != size]

    def listed_as(self, size: Size) -> list[Size]:
        """Return the table's rows for a size. One component has a row for each kind of noise."""
        same = [x for kind in self.kinds if (x := size._replace(shared=kind)).plainest() == size]
        return [x for x in same if x.shared_noise][:1] + [x for x in same if not x.shared_noise]

    def edges(self, size: Size, pool: Pool) -> Iterator[tuple[str, int]]:
        """Yield each option, with its value, that the grid and not the data kept from rising."""
        m, k, shared = self.listed_as(size)[0]
        for name, value, values, resized in (
            ("n_components", m, self.components or ALL_COMPONENTS, lambda x: Size(x, k, shared)),
            ("n_factors", k, self.factors or ALL_FACTORS, lambda x: Size(m, x, shared)),
        ):
            tried = any(resized(x).suits(pool.data) for x in values if x > value)
            if len(values) > 1 and not tried and resized(value + 1).suits(pool.data):
                yield name, value

    def _new(self, sizes: Iterable[Size], pool: Pool) -> list[Size]:
        return [x for x in self._allowed(sizes, pool) if x not in pool.by_start]

    def _allowed(self, sizes: Iterable[Size], pool: Pool) -> list[Size]:
        """Return those of the sizes that are in the grid and suit the data, each of them once."""
        plain, d = dict.fromkeys(x.plainest() for x in sizes), len(pool.data.centre)
        return [
            x
            for x in plain
            if x.m in (self.components or ALL_COMPONENTS)
            and (x.k in (self.factors or ALL_FACTORS) or (x.is_full(d) and not self.factors))
            and self.listed_as(x)
            and x.suits(pool.data)
        ]


def _shared_factors(pool: Pool) -> Iterator[Size]:
    """For each m, yield the numbers of shared factors beside its best, or the last m's best."""
    d, k = len(pool.data.centre), 1
    ranked = [x for x in pool.ranked() if x.one_covariance and not x.is_full(d)]
    for m in sorted({size.m for size in pool.by_start}):
        k = next((x.k for x in ranked if x.m == m), k)
        more = 2 if m == 1 or ranked[:1] == [Size(m, k, Shared.LOADINGS)] else 1
        yield from (Size(m, each, Shared.LOADINGS) for each in range(k - 1, k + more + 1))


def _own_factors(pool: Pool) -> Iterator[Size]:
    """Yield, with one more factor in each component, the sizes that lead or are on course to."""
    for size in (ranked := pool.ranked()):
        fewer = size._replace(k=size.k - 1)
        gain = max(pool.bic(fewer) - pool.bic(size), 0) if fewer in pool.best else 0
        if not size.one_covariance and pool.behind(size, ranked[0]) <= LOOK_AHEAD * gain:
            yield size._replace(k=size.k + 1)
