"""What a fit returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, overload

from dqaem._checks import Array
from dqaem.model import MFA

StopReason = Literal[
    "converged", "max_iter", "saddle", "not_annealed", "empty_component", "noise_floor", "overflow"
]


@dataclass(frozen=True, eq=False)
class Path(Sequence[MFA]):
    """The models that a fit passed through: a sequence of MFA, and stacked arrays."""

    weights: Array  # (T, m)
    means: Array  # (T, m, d)
    loadings: Array  # (T, m, d, k)
    noise: Array  # (T, d)

    def __len__(self) -> int:
        return len(self.weights)

    @overload
    def __getitem__(self, t: int) -> MFA: ...
    @overload
    def __getitem__(self, t: slice) -> "Path": ...
    def __getitem__(self, t: int | slice) -> "MFA | Path":
        kind = Path if isinstance(t, slice) else MFA
        return kind(self.weights[t], self.means[t], self.loadings[t], self.noise[t])


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of one run from one start.

    Attributes
    ----------
    model : MFA
        The parameters after the last step.
    log_likelihood : float
        The log likelihood of `model`, summed over the rows.
    n_iter : int
        The number of steps taken.
    stop_reason : str
        ``"converged"``
            Annealing ended and the likelihood stopped rising, at none of the places below.
        ``"max_iter"``
            The steps ran out, at none of the places below. Raise `max_iter`.
        ``"saddle"``
            The steps ran out on a collapsed factor or on two merged components.
            Anneal less, or start elsewhere.
        ``"not_annealed"``
            The free energy came to rest, under a schedule that does not end at plain EM.
        ``"empty_component"``
            A component ended with no share of the data. Start it nearer, or use fewer.
        ``"noise_floor"``
            A noise variance fell to its floor: the model fits a column exactly, and the
            likelihood may have no maximum. Look for a constant or a duplicated column.
        ``"overflow"``
            A step left the range of float64, and `model` is the last that did not. If even the
            start did, its log likelihood is −∞. Start nearer the data. An `update` of your own
            also ends here if it returns an invalid model, such as one with a negative noise.
    free_energy : array of shape (n_iter + 1,)
        F of the start and of the model after each step. Entry t uses the schedule's values
        at step t. F is built from the rule's multipliers q, and not from its variances. So
        under `variance_inflation`, whose q is 1, it is minus the log likelihood at β = 1, and
        it may rise while Γ > 0.
    path : sequence of MFA, or None
        With ``keep_path=True``, the n_iter + 1 models. Its attributes `weights`, `means`,
        `loadings` and `noise` hold them stacked along a first axis.
    """

    model: MFA = field(repr=False)
    log_likelihood: float
    n_iter: int
    stop_reason: StopReason
    free_energy: Array = field(repr=False)
    path: Path | None = field(default=None, repr=False)

    @property
    def converged(self) -> bool:
        """Whether `stop_reason` is ``"converged"``."""
        return self.stop_reason == "converged"
