"""The sizes that `select_model` tries, and the order in which it first visits them."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

from dqaem._estimator.family import FEW_COLUMNS, Size
from dqaem._estimator.search import ANNEALING, LEADER, RIVAL, Effort, Search

COMPONENTS, FACTORS = range(1, 7), range(4)  # unless a grid is given
MOST_COMPONENTS, MOST_FACTORS = 20, 30  # to which those may grow
SCOUT, FOLLOWER = Effort(starts=6), Effort(starts=0)


class Grid(NamedTuple):
    """The user's options. None is a default, which may grow."""

    components: list[int] | None
    factors: list[int] | None
    shared_noise: list[bool]
    shared_loadings: list[bool]

    def explore(self, search: Search) -> None:
        """Visit every size once, with the fewest components first, and then play the rounds."""
        d = len(search.data.centre)
        for m in self.components or COMPONENTS:
            kinds = product(self.factors or FACTORS, [(True, False), (False, False), (True, True)])
            sizes = [Size(m, k, *kind) for k, kind in kinds if self.factors or not kind[1]]
            if m == 1 or d <= FEW_COLUMNS or any(x.is_full(d) for x in search.ranked()[:1]):
                sizes.append(Size(m, d - 1, True, m > 1))
            # Two sizes look for clusters from many starts, and the others borrow what they find.
            sizes = self._new(search, sizes)
            last = [x for x in search.ranked() if x.m == m - 1][:1]
            scouts = [x._replace(m=m, shared_loadings=x.shared_loadings or x.k > 3) for x in last]
            self._admit(search, scouts + sizes[-1:], SCOUT)
            self._admit(search, sizes, FOLLOWER)
            while self._admit(search, self._more_factors(search), FOLLOWER):
                pass
        if search.best:
            search.visit(search.contenders(), RIVAL, 9, ANNEALING)
            search.rounds(LEADER, anneal=True, agreeing=3, grow=lambda: self._grow(search))

    def _grow(self, search: Search) -> None:
        """Add a component while one of the two largest numbers leads, and factors as they pay."""
        while True:
            leaders, most = search.ranked()[:3], max(size.m for size in search.lines)
            larger = [x._replace(m=most + 1) for x in leaders if leaders[0].m >= most - 1]
            added = self._admit(search, larger, SCOUT)
            if not self._admit(search, self._more_factors(search), FOLLOWER) and not added:
                return

    def _more_factors(self, search: Search) -> Iterable[Size]:
        """For each m, yield the numbers of shared factors beside its best, or the last m's best."""
        d, k = len(search.data.centre), 1
        shared = [x for x in search.ranked() if x.one_covariance and not x.is_full(d)]
        for m in sorted({size.m for size in search.lines}):
            k = next((x.k for x in shared if x.m == m), k)
            more = 2 if m == 1 or shared[:1] == [Size(m, k, True, True)] else 1
            yield from (Size(m, each, True, m > 1) for each in range(k - 1, k + more + 1))

    def _admit(self, search: Search, sizes: Iterable[Size], effort: Effort) -> bool:
        """Visit those of the sizes that are new, and return whether there were any."""
        new = self._new(search, sizes)
        search.visit(new, effort, steps=9 if effort.starts else 6)
        return bool(new)

    def _new(self, search: Search, sizes: Iterable[Size]) -> list[Size]:
        fresh = [x for x in dict.fromkeys(sizes) if x not in search.lines]
        return [x for x in fresh if self._has(x, len(search.data.centre)) and x.suits(search.data)]

    def _has(self, size: Size, d: int) -> bool:
        """Return whether a size is in the grid. A model with two names goes by the plainer."""
        m, k, shared_noise, shared_loadings = size
        factors = range(MOST_FACTORS + 1) if size.one_covariance else FACTORS
        if m not in (self.components or range(MOST_COMPONENTS + 1)):
            return False
        if k not in (self.factors or factors) and (self.factors or not size.is_full(d)):
            return False
        if m == 1:
            return shared_noise and not shared_loadings
        if k == 0 and shared_noise:
            return True in self.shared_noise and not shared_loadings
        return shared_noise in self.shared_noise and shared_loadings in self.shared_loadings
