"""One size's part in the search: the models that it has met, and the ones that it tries next."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from dqaem._engine.data import Data
from dqaem._engine.loop import Plan
from dqaem._engine.quick import may_expand
from dqaem._engine.workers import Workers
from dqaem._estimator.search import moves
from dqaem._estimator.search.candidates import Candidate, best, distinct_best, heirs
from dqaem._estimator.search.refine import Outcome
from dqaem._estimator.search.short_runs import Job, short_runs
from dqaem._estimator.search.starts import Starts
from dqaem._estimator.shapes import Size
from dqaem.algorithm import find_wells
from dqaem.model import Batch
from dqaem.schedule import Schedule

ANNEALING = Schedule.linear(10.0, steps=9)  # of every second full round, unless the user gives one
GAIN = 0.5  # nats: a smaller difference is neither progress nor disagreement
WORK = 200_000  # of all of one size's rounds together, in the units of `affordable_rounds`
SLOWER = 4  # times fewer rounds, for a size whose steps cannot take a quick route
FEW_CELLS = 5000  # with no more, every route is quick enough


class Effort(NamedTuple):
    """What a size gets in one round."""

    starts: float  # the share of all its fresh starts
    parents: int  # its best models, which climb on
    children: int  # changed copies of each
    steps: int


FULL = Effort(starts=1 / 2, parents=8, children=5, steps=30)
BRIEF = Effort(starts=1 / 12, parents=2, children=2, steps=12)


@dataclass(frozen=True)
class Recipe:
    """The user's part in the search."""

    plan: Plan  # of the winner's last run; its schedule anneals the starts, unless `automatic`
    n_starts: int
    automatic: bool


class SizeSearch:
    """What is known about one size. Its score is its log likelihood less `penalty`."""

    champion: Candidate  # its best model, judged on all the rows

    def __init__(self, size: Size, penalty: float, starts: Starts, recipe: Recipe) -> None:
        self.size, self.penalty, self.sample, self.recipe = size, penalty, starts.data, recipe
        self.fresh = zip(starts.of(size), range(recipe.n_starts), strict=False)
        self.untried, self.rounds, self.idle = recipe.n_starts, 0, 0
        self.met: list[Candidate] = []  # models of the sample
        self.best_met: Candidate | None = None
        self.agreement = 0.0  # the share of the starts whose descendants have reached that best
        self.slow = False  # whether the sample is large, and that best too stiff for a quick route
        self.borrowed: dict[Size, float] = {}  # the neighbours' scores, when it last looked
        self.outcome: Outcome | None = None  # once it has been finished

    @property
    def score(self) -> float:
        """Higher is better."""
        return self.champion.log_likelihood - self.penalty

    @property
    def affordable_rounds(self) -> int:
        """Larger problems get fewer. Counting work, and not seconds, keeps a seed's result."""
        (n, d), (m, k, _) = self.sample.rows.shape, self.size
        rounds = int(WORK / (n * m * (1 + k / 2 + d * (k + 1) / 40)))
        return min(20, max(3, rounds // SLOWER) if self.slow else max(6, rounds))

    def news(self, others: Sequence["SizeSearch"]) -> float:
        """Return the most nats that a neighbour has gained since this size borrowed from it.

        One that it has never borrowed from counts with its whole lead.
        """
        gains = (y.score - self.borrowed.get(y.size, self.score) for y in self._neighbours(others))
        return max(gains, default=0.0)

    def jobs(
        self, others: Sequence["SizeSearch"], effort: Effort, rng: np.random.Generator
    ) -> list[Job]:
        """Draw a round's trials: fresh starts, the neighbouring sizes' best, and changed copies."""
        fresh = list(islice(self.fresh, math.ceil(effort.starts * self.recipe.n_starts)))
        self.untried -= len(fresh)
        trials, parents = [], self._parents(effort.parents)
        for y in self._neighbours(others):
            self.borrowed[y.size] = y.score
            for _ in range(1 if y.size.m == self.size.m else 2):
                trials.append((moves.resized(self.sample, y.champion.model, self.size, rng), 0))
        for parent in parents:
            children = moves.variations(self.sample, parent.model, effort.children, rng)
            trials += [(child, parent.origin) for child in children]
        if self.recipe.automatic and effort is FULL and self.rounds % 2:
            return [Job(trials + fresh, ANNEALING, effort.steps)]
        # The parents climb on beside their children, and so replace themselves.
        trials += [(parent.model, parent.origin) for parent in parents]
        self.met = [each for each in self.met if not any(each is parent for parent in parents)]
        if self.recipe.automatic:
            return [Job(trials + fresh, None, effort.steps)]
        return [
            Job(trials, None, effort.steps),
            Job(fresh, self.recipe.plan.schedule, effort.steps),
        ]

    def record(self, data: Data, ended: Sequence[Candidate], enough: float) -> None:
        """Take in a round's results. The round is idle unless it has gained `enough` nats."""
        self.met, self.rounds = [*self.met, *ended], self.rounds + 1
        old, new = self.best_met, best(self.met)
        self.idle = 0 if old is None or new.rank(handicap=enough) > old.rank() else self.idle + 1
        near = [abs(each.log_likelihood - new.log_likelihood) < GAIN for each in heirs(self.met)]
        self.agreement = float(np.mean(near))
        if new is not old:
            self.champion = self.best_met = new
            quick = may_expand(self.sample, find_wells(Batch.of([new.model]))).all()
            self.slow = self.sample.rows.size > FEW_CELLS and not quick
            if self.sample is not data:
                job = Job([(new.model, new.origin)], steps=3)
                (self.champion,) = short_runs(Workers(data), [job])

    def _neighbours(self, others: Sequence["SizeSearch"]) -> list["SizeSearch"]:
        """Return the sound sizes that differ by one component, one factor or the kind of noise."""
        near = (y for y in others if sum(map(lambda a, b: abs(a - b), y.size, self.size)) == 1)
        return [y for y in near if not y.champion.degeneracy.found]

    def _parents(self, count: int) -> list[Candidate]:
        """Keep a quarter of the places for other starts' best, so that no family takes them all."""
        first = distinct_best(self.met, count - count // 4)
        others = [x for x in heirs(self.met) if all(x.origin != each.origin for each in first)]
        return distinct_best(first + others, count)
