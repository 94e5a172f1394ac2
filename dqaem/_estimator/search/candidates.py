"""Whether a model is degenerate, and which of two models is the better."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.stopping import is_empty
from dqaem._estimator.shapes import each_noise
from dqaem.algorithm import find_wells, split, squared_distance
from dqaem.model import MFA, Batch

FEW_ROWS = 5
SPARE_ROWS = 5  # degrees of freedom for a variance: with fewer, its inverse has infinite variance
FAR = 2.0  # times the distance that chance allows: further out, a few rows stand on their own
WIDE = 3.0  # times the noise's deviation: a direction with more spread is not flat
INVOLVED = 1e-3  # of the largest share in a flat direction: a column with less has no part in it
TIE = 0.05  # nats: likelihoods closer than this are taken for the same optimum
AS_GOOD = 3.0  # nats: a smaller lead is no real evidence for one model over another


class Degeneracy(NamedTuple):
    """What is wrong with a model's m components. The ranking and the warnings read it."""

    floored: np.ndarray  # (m, d): the noise is at, or about to reach, a floor that is not ordinary
    flat: np.ndarray  # (m,): the number of directions in which that floor is all the spread
    empty: np.ndarray  # (m,)
    tiny: np.ndarray  # (m,): it has too few rows to be trusted
    far: np.ndarray  # (m,): it is tiny, and lies far from all the others
    components: (
        np.ndarray
    )  # (m,): it is degenerate: empty, flatter than another, or tiny with no excuse
    found: bool  # a component is degenerate, or the model leans on the floor in another way


def degeneracy_of(data: Data, model: MFA) -> Degeneracy:
    """Measure each component.

    Directions in which all components are flat belong to the data, as with a duplicated
    column. A tiny component far from all the others is a small cluster, or holds outliers,
    but only with shared noise: it has too few rows to estimate a noise of its own.
    """
    floored = (each_noise(model) <= 2 * data.floor) & ~data.ordinary
    flat = floored.sum(axis=1)
    if flat.any():
        flat -= _wide_directions(model.loadings * (floored / np.sqrt(model.noise))[..., None])
    empty, (tiny, far) = is_empty(data, model.weights), _tiny_components(data, model)
    excused = far & (model.noise.ndim == 1)
    components = np.where(tiny, ~excused, flat > flat.min()) | empty
    found = components.any() or (floored.any() and _leans_on_floor(data, model, floored, flat))
    return Degeneracy(floored, flat, empty, tiny, far, components, bool(found))


def rows_for_own_noise(k: int) -> int:
    """Return the fewest rows that a component needs: its mean and factors use up k + 1."""
    return k + 1 + SPARE_ROWS


def _wide_directions(spread: Array) -> np.ndarray:
    """Count the directions in which vectors, in units of the noise, reach well beyond it."""
    return (np.linalg.svd(spread, compute_uv=False) > WIDE).sum(axis=-1)


def _tiny_components(data: Data, model: MFA) -> tuple[np.ndarray, np.ndarray]:
    """Return which components have too few rows to be trusted, and which of those lie far out.

    A large component offers clumps of n rows by chance. We take their means to lie within the
    squared distance d/n + 2 √(x d/n) + 2x of its own, with x = log N: a bound on χ²'s tail.
    """
    m, d, k = model.loadings.shape
    counts, x = model.weights * data.n_rows, np.log(data.n_rows)
    tiny = counts < min(max(FEW_ROWS, k + 1) + 0.5, data.n_rows / (2 * m))
    if model.noise.ndim == 2 and m > 1:
        tiny = counts < rows_for_own_noise(k) - 0.5
    if tiny.all() or not tiny.any():
        return tiny, np.zeros(m, bool)
    wells = find_wells(Batch.of([model]))
    distances = squared_distance(wells, *split(wells, model.means))[:, 0]
    spread = d / np.maximum(counts, 1)
    chance = spread + 2 * np.sqrt(x * spread) + 2 * x
    return tiny, tiny & (distances[~tiny].min(axis=0) > FAR**2 * chance)


def _leans_on_floor(data: Data, model: MFA, floored: np.ndarray, flat: np.ndarray) -> bool:
    """Return whether a model with no degenerate component still owes its likelihood to the floor.

    Where the noise is at its floor, each component's own rows set its width, so it needs as
    many as it would with its own noise. And components that each sit on one value of a rounded
    column are equally flat, so that none is degenerate, but the mixture as a whole is not flat.
    """
    (m, _, k), columns = model.loadings.shape, floored.any(axis=0)
    if m > 1 and model.weights.min() * data.n_rows < rows_for_own_noise(k) - 0.5:
        return True
    deviation = np.sqrt(each_noise(model).min(axis=0))[:, None]
    spread = np.hstack([*model.loadings, (model.means - model.means[0]).T]) / deviation
    return bool(flat.max() > columns.sum() - _wide_directions(spread[columns]))


class Candidate(NamedTuple):
    """A model, how good it is, and the start that it descends from."""

    model: MFA
    log_likelihood: float
    degeneracy: Degeneracy
    origin: int
    sound: bool  # none of its components is degenerate

    @classmethod
    def judged(cls, data: Data, model: MFA, log_likelihood: float, origin: int) -> "Candidate":
        """Judge a model of `data`."""
        degeneracy = degeneracy_of(data, model)
        return cls(model, log_likelihood, degeneracy, origin, not degeneracy.components.any())

    def rank(self, handicap: float = 0.0) -> tuple[bool, float]:
        """Higher is better. Any sound model beats any that is not."""
        return self.sound, self.log_likelihood - handicap


def flat_columns(fit: Candidate) -> np.ndarray:
    """Return which columns take part in each component's flat directions, shape (m, d).

    A column that a factor has become is also at the floor, but it lies along a wide direction.
    """
    floored = fit.degeneracy.floored
    spread = fit.model.loadings * (floored / np.sqrt(fit.model.noise))[..., None]
    axes, lengths, _ = np.linalg.svd(spread, full_matrices=False)
    shares = floored - (axes**2 * (lengths > WIDE)[:, None]).sum(axis=2)
    involved = shares > INVOLVED * shares.max(axis=1, keepdims=True)
    return involved & (fit.degeneracy.flat > 0)[:, None]


def best(candidates: Iterable[Candidate]) -> Candidate:
    """Return the best candidate, or the first of them if they tie."""
    return max(candidates, key=Candidate.rank)


def distinct_best(candidates: Iterable[Candidate], count: int) -> list[Candidate]:
    """Return at most `count` of the best candidates, and each optimum only once."""
    chosen: list[Candidate] = []
    for candidate in sorted(candidates, key=Candidate.rank, reverse=True):
        if not chosen or abs(chosen[-1].log_likelihood - candidate.log_likelihood) > TIE:
            chosen.append(candidate)
    return chosen[:count]


def heirs(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Return the best descendant of each start, in the order of the starts."""
    by_origin = {each.origin: each for each in sorted(candidates, key=Candidate.rank)}
    return [by_origin[origin] for origin in sorted(by_origin)]


def runners_up(candidates: Sequence[Candidate]) -> list[MFA]:
    """Return some of the models that are about as good as the best. Even a tie may be another."""
    top = best(candidates).rank()
    near = [each.model for each in candidates if each.rank(handicap=-AS_GOOD) > top]
    return near[:: 1 + len(near) // 60]
