"""The contest among the sizes of a grid. The lowest BIC wins, unless it would hide clusters."""

from typing import NamedTuple

import numpy as np

from dqaem._engine.data import Data
from dqaem._engine.workers import Workers
from dqaem._estimator.clusters import agreements
from dqaem._estimator.gaussian import full_gaussian, is_determined, tied_clusters
from dqaem._estimator.mixture import MixtureOfFactorAnalyzers
from dqaem._estimator.search.candidates import Candidate
from dqaem._estimator.search.refine import NEGLIGIBLE, Outcome
from dqaem._estimator.search.search import search
from dqaem._estimator.shapes import Size
from dqaem._estimator.sizes import bic, free_parameters
from dqaem._estimator.tables import generator

SAME = 0.8  # an adjusted Rand index from which two models have the same clusters


class Entry(NamedTuple):
    """One size's result."""

    size: Size
    fit: Candidate
    outcome: Outcome | None  # if it was run to the end


class Contest(NamedTuple):
    """The rows, and the estimator whose options every size is fitted with."""

    data: Data
    options: MixtureOfFactorAnalyzers

    def parameters(self, size: Size) -> int:
        return free_parameters(size.m, len(self.data.centre), size.k, size.shared_noise)

    def penalty(self, size: Size) -> float:
        """Return the nats that BIC charges for a size."""
        return bic(0, self.parameters(size), self.data.n_rows) / 2

    def bic(self, entry: Entry) -> float:
        return bic(entry.fit.log_likelihood, self.parameters(entry.size), self.data.n_rows)

    def order(self, entry: Entry) -> tuple[bool, float]:
        return entry.fit.degeneracy.found, self.bic(entry)

    def searched(self, sizes: list[Size], progress: bool | None = None) -> list[Entry]:
        """Search the sizes, and return them with the best first."""
        penalties = {size: self.penalty(size) for size in sizes}
        workers, rng = Workers(self.data, self.options.n_jobs), generator(self.options.random_state)
        searches = search(workers, penalties, self.options._recipe(), rng, progress)
        return [Entry(each.size, each.champion, each.outcome) for each in searches]

    def one_gaussian(self, size: Size, rivals: list[Entry]) -> Entry | None:
        """Fit a full covariance, unless the rows are too few or a rival is that same Gaussian."""
        if not is_determined(self.data):
            return None
        leaders = [x for x in rivals[:1] if not x.fit.degeneracy.found]
        to_beat = self.penalty(size) - self.bic(leaders[0]) / 2 if leaders else -np.inf
        steps, tol = self.options.max_iter, self.options.tol
        outcome = full_gaussian(self.data, size.shared_noise, steps, tol, to_beat)
        fit = outcome.winner
        for rival in rivals:
            as_free = rival.size.m == 1 and self.parameters(rival.size) == self.parameters(size)
            if as_free and rival.fit.log_likelihood > fit.log_likelihood - NEGLIGIBLE:
                return None
        finished = outcome.stop_reason == "converged" or fit.log_likelihood > to_beat
        return Entry(size, fit, outcome if finished else None)

    def tied(self, full: Size, entries: list[Entry]) -> Entry | None:
        """Look for clusters with a common full covariance, afresh and from the best of each m."""
        mixtures = {x.size.m: x.fit.model for x in reversed(entries) if x.size.m > 1}
        fit = tied_clusters(self.data, list(mixtures.values())) if mixtures else None
        return fit and Entry(full._replace(m=len(fit.model.weights)), fit, None)

    def first_to_find(self, clusters: Entry, entries: list[Entry]) -> Entry | None:
        """Return the first entry that has these clusters, even after a whole search of its size."""

        def finds(entry: Entry) -> bool:
            models = [entry.fit.model, clusters.fit.model]
            index, _ = agreements(self.data.rows, models, [True, True])
            return index >= SAME and not entry.fit.degeneracy.found

        for entry in filter(finds, entries):
            (finished,) = [entry] if entry.outcome else self.searched([entry.size])
            if finds(finished):
                return finished
        return None
