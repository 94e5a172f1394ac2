"""The paper's experiment: EM and DQAEM from the same starts, on Gaussians in a row.

`Protocol` holds every setting. The paper gives few of them, and we calibrated the others to
its results. ``python -m dqaem.experiments`` prints Tables II and III.

`EXAMPLE` is a simpler protocol, with one factor, which the book's teaching chapters use. It does
not give the paper's numbers.
"""

import argparse
import sys
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dqaem._checks import (
    Array,
    bead_count,
    check_memory,
    frozen_array,
    non_negative,
    positive,
    whole_number,
)
from dqaem.fitting import check_starts, fit_many
from dqaem.model import MFA
from dqaem.result import Fit
from dqaem.schedule import BEADS, Schedule, check_schedule

__all__ = ["EXAMPLE", "Protocol", "Runs"]

Method = Schedule | Mapping[str, Any] | None
_OPTIONS = ("schedule", "update", "rule", "beads")  # of `fit`, in which methods may differ
_CHECKS: dict[str, Callable[[str, object], float]] = {
    **dict.fromkeys(["rows_per_cluster", "n_starts"], partial(whole_number, minimum=1)),
    **dict.fromkeys(["n_factors", "max_iter", "seed"], partial(whole_number, minimum=0)),
    **dict.fromkeys(["variance", "start_noise", "tolerance"], positive),
    **dict.fromkeys(["start_means", "start_loadings"], non_negative),
}


@dataclass(frozen=True, eq=False, repr=False)
class Runs:
    """One method's runs, from each of the starts.

    Attributes
    ----------
    fits : list of Fit
        One for each start, with its path.
    success : boolean array of shape (n,)
        Whether the run ended on target.
    iterations : array of shape (n,)
        The first step from which that held to the end. Infinite for a run that failed.
    """

    fits: list[Fit]
    success: np.ndarray
    iterations: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Protocol:
    """Every setting of the paper's experiment, from the data to the test of success.

    The defaults give the paper's numbers because we calibrated them to those numbers, and they
    need not be the authors'. A protocol cannot be changed: `dataclasses.replace` makes another.

    Parameters
    ----------
    means : array of shape (m, d)
        The true mean of each cluster, by default (−1, 0), (0, 0) and (1, 0). The model has as many
        components.
    rows_per_cluster : int
        How many rows are drawn about each mean.
    variance : float
        A cluster's variance in each column.
    n_factors : int
        k, the factors of each component, from 0 to d.
    n_starts : int
        The number of starts. Each has equal weights.
    start_means : float
        Each coordinate of a start's means is uniform between minus and plus this.
    start_loadings : float
        The same for its loadings.
    start_noise : float
        A start's noise variance in each column.
    schedule : Schedule
        How DQAEM anneals. By default Γ falls linearly from 0.1 to 0 in 200 steps.
    beads : int or None
        M, or None for the continuum limit.
    max_iter : int
        The budget. Every run takes this many steps, annealing included.
    tolerance : float
        A fitted mean is near a true one if its squared error is below this share of the sum
        of a cluster's d variances.
    seed : int
        The seed of the data and of the starts.

    Examples
    --------
    >>> from dqaem.experiments import Protocol
    >>> protocol = Protocol(n_starts=10, beads=1)
    >>> runs = protocol.run()
    >>> bool((runs["DQAEM"].success == runs["EM"].success).all())
    True
    """

    means: Array = ((-1, 0), (0, 0), (1, 0))  # type: ignore[assignment]
    rows_per_cluster: int = 100
    variance: float = 0.1116
    n_factors: int = 2
    n_starts: int = 1000
    start_means: float = 1.0
    start_loadings: float = 0.75
    start_noise: float = 0.02
    schedule: Schedule = Schedule.linear(gamma=0.1, steps=200)
    beads: int | None = BEADS
    max_iter: int = 500
    tolerance: float = 0.2
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "means", frozen_array("means", self.means))
        if self.means.ndim != 2 or self.means.size == 0:
            raise ValueError(
                "means must have shape (m, d), with one row for each cluster, such as "
                f"[(-1, 0), (1, 0)]; got {self.means.shape}."
            )
        for name, check in _CHECKS.items():  # a narrow NumPy integer would overflow later
            object.__setattr__(self, name, check(name, getattr(self, name)))
        object.__setattr__(self, "beads", bead_count(self.beads))
        check_schedule("schedule", self.schedule)
        object.__setattr__(self, "schedule", self.schedule or Schedule())  # None is plain EM
        if self.n_factors > (d := self.means.shape[1]):
            raise ValueError(
                f"n_factors must be at most {d}, the columns of means; got {self.n_factors}."
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Through the constructor, so that copies and unpickled protocols are read-only too.
        Protocol.__init__(self, **state)

    def data(self) -> Array:
        """Draw the rows, one cluster after another: shape (m × `rows_per_cluster`, d)."""
        rows = self.rows_per_cluster
        check_memory(32 * self.means.size * rows, f"rows_per_cluster = {rows}")
        centres = np.repeat(self.means, rows, axis=0)
        scatter = np.random.default_rng([self.seed, 0]).normal(size=centres.shape)
        return centres + np.sqrt(self.variance) * scatter

    def starts(self) -> list[MFA]:
        """Draw the starts. A longer list begins with the shorter ones."""
        m, d = self.means.shape
        check_memory(self.n_starts * (1000 + self._model_bytes()), f"n_starts = {self.n_starts}")
        rng = np.random.default_rng([self.seed, 1])
        starts = []
        for _ in range(self.n_starts):
            means = rng.uniform(-self.start_means, self.start_means, (m, d))
            loadings = rng.uniform(
                -self.start_loadings, self.start_loadings, (m, d, self.n_factors)
            )
            starts.append(MFA(np.full(m, 1 / m), means, loadings, np.full(d, self.start_noise)))
        return starts

    def on_target(self, means: ArrayLike) -> np.ndarray:
        """Return whether fitted means, of shape (..., m, d), count as a success.

        They do if each true mean can be given a fitted mean of its own that is near it.
        """
        means = frozen_array("means", means)
        m, d = self.means.shape
        if means.shape[-2:] != (m, d):
            raise ValueError(f"means must have shape (..., {m}, {d}); got {means.shape}.")
        errors = ((means[..., None, :] - self.means) ** 2).sum(axis=-1)
        return _can_be_paired(errors < self.tolerance * d * self.variance)

    def run(
        self,
        schedules: Mapping[str, Method] | None = None,
        *,
        Y: ArrayLike | None = None,
        starts: Iterable[MFA] | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> dict[str, Runs]:
        """Run each method from the same starts, and return its judged `Runs` under its name.

        Parameters
        ----------
        schedules : dict, or None
            A method for each name: a schedule, None for plain EM, or a dict with any of
            `dqaem.fit`'s arguments `schedule`, `update`, `rule` and `beads`. The default is
            ``{"EM": None, "DQAEM": self.schedule}``, and ``{"update": "aecm"}`` is AECM.
        Y, starts : array and iterable of MFA, or None
            Rows and starts to use in place of the protocol's own. The runs are still judged
            by its means.
        n_jobs, progress
            As in `dqaem.fit_many`.
        """
        if schedules is None:
            schedules = {"EM": None, "DQAEM": self.schedule}
        if not isinstance(schedules, Mapping):
            raise ValueError(
                f"schedules must be a dict, not {type(schedules).__name__}; give each a name, "
                'as in {"EM": None, "thermal": Schedule.linear(gamma=0, beta=0.95)}.'
            )
        methods = {name: self._options(name, method) for name, method in schedules.items()}
        given = None if starts is None else check_starts(starts)
        count = len(given) if given else self.n_starts
        paths = count * (self.max_iter + 1) * self._model_bytes()
        request = f"Recording n_starts = {count} paths up to max_iter = {self.max_iter}"
        check_memory((len(methods) + 1) * paths, request)
        Y, starts = self.data() if Y is None else Y, given or self.starts()
        if starts[0].means.shape != self.means.shape:
            raise ValueError(
                f"starts must have means of shape {self.means.shape}, one for each true mean; "
                f"got {starts[0].means.shape}."
            )
        run = partial(fit_many, Y, starts, max_iter=self.max_iter, tol=0, n_jobs=n_jobs)
        run = partial(run, keep_path=True, max_path_bytes=sys.maxsize, progress=progress)
        return {name: self._judged(run(**options)) for name, options in methods.items()}

    def _options(self, name: str, method: Method) -> dict[str, Any]:
        """Return the arguments of `fit` that make up a method."""
        options = dict(method) if isinstance(method, Mapping) else {"schedule": method}
        if unknown := [key for key in options if key not in _OPTIONS]:
            raise ValueError(f"schedules[{name!r}] may set only {_OPTIONS}; got {unknown}.")
        check_schedule(f"schedules[{name!r}]", options.get("schedule"))
        return {"beads": self.beads} | options

    def _model_bytes(self) -> int:
        return 8 * self.means.size * (3 + self.n_factors)

    def _judged(self, fits: list[Fit]) -> Runs:
        iterations = np.full(len(fits), np.inf)
        for s, result in enumerate(fits):
            assert result.path is not None
            hits = self.on_target(result.path.means)
            if hits[-1]:
                iterations[s] = np.flatnonzero(~hits).max(initial=-1) + 1
        return Runs(fits, np.isfinite(iterations), iterations)


def _can_be_paired(near: np.ndarray) -> np.ndarray:
    """Return whether each row of `near`, (..., m, m), is true in a column of its own."""
    paired = np.array(near.any(axis=-1).all(axis=-1) & near.any(axis=-2).all(axis=-1))
    # That settles it, unless the true means are so close that a fitted mean is near two.
    for where in map(tuple, np.argwhere(paired & (near.sum(axis=-1) > 1).any(axis=-1))):
        from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

        pairs = linear_sum_assignment(near[where], maximize=True)
        paired[where] = near[where][pairs].all()
    return paired[()]


EXAMPLE = Protocol(
    variance=0.1,
    n_factors=1,
    start_means=0.5,
    start_loadings=1.0,
    start_noise=0.01,
    schedule=Schedule.linear(gamma=0.5, steps=200),
)


def _main() -> None:
    from scipy.stats import binomtest  # slow to import, and joblib's workers need none of it

    caveat = "The settings were calibrated to the paper's numbers, so a match is no test of them."
    argparse.ArgumentParser(
        prog="python -m dqaem.experiments",
        description=f"Print the book's Tables II and III. {caveat}",
        epilog="To change a setting, use dqaem.experiments.Protocol.",
    ).parse_args()

    em, dqaem = Protocol().run().values()
    both = em.success & dqaem.success
    for name, outcome in {
        "both succeed": both,
        "only EM succeeds": em.success & ~dqaem.success,
        "only DQAEM succeeds": ~em.success & dqaem.success,
        "both fail": ~em.success & ~dqaem.success,
        "EM succeeds": em.success,
        "DQAEM succeeds": dqaem.success,
    }.items():
        low, high = binomtest(int(outcome.sum()), len(outcome)).proportion_ci(method="wilson")
        print(f"{name:20} {outcome.mean():6.1%}   95% interval {low:.1%} to {high:.1%}")
    print(
        f"iterations where both succeed: EM {em.iterations[both].mean():.1f}, "
        f"DQAEM {dqaem.iterations[both].mean():.1f}"
    )
    print(caveat, file=sys.stderr)


if __name__ == "__main__":
    _main()
