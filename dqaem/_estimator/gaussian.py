"""Gaussians with a full covariance: one alone, or several that have it in common.

As a model, each is a component with d − 1 factors. The engine's steps are slow with so many, so
this is EM on the covariance itself. For one Gaussian on complete rows, that takes a single step.
Each column is measured from its centre, in units of its spread.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp

from dqaem._checks import Array
from dqaem._engine.data import Data, occupied, row_blocks
from dqaem._estimator.clusters import some_rows
from dqaem._estimator.search.candidates import AS_GOOD, FEW_ROWS, Candidate
from dqaem._estimator.search.moves import with_noise
from dqaem._estimator.search.refine import Outcome
from dqaem._estimator.sizes import free_parameters
from dqaem.algorithm import LOG_2PI
from dqaem.model import MFA, covariances

ROUNDING = 1e-12  # of a column's variance: a lower floor would be lost in the covariance
SPLIT_COLUMNS, TIED_STEPS = 8, 60  # of the search for clusters with a common covariance

Tied = tuple[Array, Array, Array]  # the weights (m,), the means (m, d) and the covariance (d, d)


def is_determined(data: Data) -> bool:
    """Return whether every column has more cells than a regression on the others uses up."""
    d = len(data.centre)
    cells = sum((~np.isnan(rows)).sum(axis=0) for rows in row_blocks(data.rows, d))
    return bool(np.min(cells) > d)


def full_gaussian(
    data: Data, shared_noise: bool, steps: int, tol: float, to_beat: float = -np.inf
) -> Outcome:
    """Fit one Gaussian, or give up once its log likelihood rises too slowly to reach `to_beat`."""
    d = len(data.centre)
    outcome = _climb(data, (np.ones(1), np.zeros((1, d)), np.eye(d)), steps, tol, to_beat)
    model = with_noise(outcome.winner.model, shared_noise)
    return outcome._replace(winner=Candidate.judged(data, model, outcome.winner.log_likelihood, 0))


def tied_clusters(data: Data, mixtures: Sequence[MFA]) -> Candidate | None:
    """Return several Gaussians with a common covariance, if BIC prefers them to one.

    This compares like with like, since a flat or a long direction gains both sides the same.
    The `mixtures` serve as starts, and no result has more components than the largest of them.
    """
    sample = data.subset(some_rows(occupied(data.rows)))
    if not is_determined(sample):
        return None
    (n, d), one = sample.rows.shape, full_gaussian(sample, True, 1000, 1e-7).winner
    # Each mean costs what BIC charges, and more if the covariance has used up most of the rows.
    price = (d + 1) * np.log(n) / 2 * n / max(n - d - 2, 1)
    best, lead = None, AS_GOOD
    starts = [_pooled(sample, model) for model in mixtures]
    most = max(len(model.weights) for model in mixtures)
    for start in [*starts, *_splits(sample, one.model, most)]:
        par = one.log_likelihood + price * (len(start[0]) - 1)
        fit = _climb(sample, start, TIED_STEPS, 1e-5, par + lead).winner
        tiny = n * fit.model.weights.min() < FEW_ROWS + 0.5
        flatter = fit.degeneracy.flat.max() > one.degeneracy.flat.max()  # it sits on tied values
        if fit.log_likelihood > par + lead and not (tiny or flatter):
            best, lead = fit, fit.log_likelihood - par
    return best and _climb(data, _pooled(data, best.model), 1, 0).winner


def enough_factors(gaussian: MFA, n_rows: int) -> int:
    """Return factors enough for one component to have a lower BIC than this Gaussian, or 0.

    Let the noise be in proportion to each column's variance given the others. The best loadings
    are then principal axes, and they lose what the remaining eigenvalues' unevenness is worth.
    """
    (covariance,) = covariances(gaussian)
    deviations, d = np.sqrt(covariance.diagonal()), len(covariance)
    correlation = covariance / np.outer(deviations, deviations)
    units = np.sqrt(np.linalg.inv(correlation).diagonal())
    variances = np.abs(np.linalg.eigvalsh(correlation * np.outer(units, units)))
    excess = []  # of each number's BIC, over the Gaussian's
    for k in range(d):
        rest = variances[: d - k]
        saved = free_parameters(1, d, d - 1) - free_parameters(1, d, k)
        excess.append(n_rows * np.log(rest.mean() / rest).sum() - saved * np.log(n_rows))
    return int(np.argmin(excess)) if min(excess) < -2 * AS_GOOD else 0


def _splits(data: Data, gaussian: MFA, most: int) -> Iterator[Tied]:
    """Cut a Gaussian in two, and in three, along each of the columns that look most like lumps.

    Those have the least kurtosis less squared skewness, which is 1 only for two single values.
    """
    _, (mean,), covariance = _pooled(data, gaussian)
    deviations = np.sqrt(covariance.diagonal())
    z = ((data.rows - data.centre) / _units(data) - mean) / deviations
    skewness = np.nanmean(z**3, axis=0)
    for j in np.argsort(np.nanmean(z**4, axis=0) - skewness**2)[:SPLIT_COLUMNS]:
        along = 0.9 * covariance[j] / deviations[j]
        rest = covariance - np.outer(along, along)
        two = np.roots([1, -skewness[j], -1])  # places with a variance of 1, and that skewness
        yield np.abs(two[::-1]) / np.abs(two).sum(), mean + np.outer(two, along), rest
        if most > 2:
            yield np.full(3, 1 / 3), mean + np.outer([-1.2, 0, 1.2], along), rest


def _units(data: Data) -> Array:
    return np.sqrt(data.mean_square + data.floor)


def _pooled(data: Data, model: MFA) -> Tied:
    """Give a model's components the mean of their covariances."""
    units = _units(data)
    covariance = np.tensordot(model.weights, covariances(model), 1) / np.outer(units, units)
    weights = model.weights + 1e-12  # since one may be 0
    return weights, (model.means - data.centre) / units, covariance


def _climb(data: Data, tied: Tied, steps: int, tol: float, to_beat: float = -np.inf) -> Outcome:
    units = _units(data)
    floor = np.maximum(data.floor / units**2, ROUNDING)
    previous = -np.inf
    for step in range(steps + 1):
        weights, means, scatter = tied
        covariance = _above_floor(scatter, floor)
        likelihood, tied = _step(data, weights, means, covariance)
        gain, previous = likelihood - previous, likelihood
        converged = step > 1 and gain <= tol * data.n_rows
        if converged or step == steps or likelihood + gain * (steps - step) < to_beat:
            break
    loadings, noise = _as_factors(covariance, floor)
    copies = [units[:, None] * loadings] * len(weights)
    model = MFA(weights, data.centre + units * means, copies, units**2 * noise)
    fit = Candidate.judged(data, model, likelihood, origin=0)
    return Outcome(fit, step, "converged" if converged else "max_iter", np.array([likelihood]))


def _step(data: Data, weights: Array, means: Array, covariance: Array) -> tuple[float, Tied]:
    """Return the log likelihood, and the parameters after a step of EM."""
    (m, d), units = means.shape, _units(data)
    whitening = np.linalg.inv(np.linalg.cholesky(covariance))
    precision = whitening.T @ whitening
    log_peaks = np.log(weights) + np.log(whitening.diagonal()).sum()
    likelihood, mass, total, squares = 0.0, np.full(m, 1e-12), np.zeros((m, d)), np.zeros((d, d))
    for rows in row_blocks(data.rows, m * d, least=256):
        rows = (rows[occupied(rows)] - data.centre) / units
        offsets, doubt, log_width = _filled(rows - means[:, None], precision)
        log_joint = log_peaks[:, None] - ((offsets @ whitening.T) ** 2).sum(axis=2) / 2
        log_density = logsumexp(log_joint, axis=0)
        likelihood += log_density.sum() + log_width
        likelihood -= (~np.isnan(rows) @ (np.log(units) + LOG_2PI / 2)).sum()
        r = np.exp(log_joint - log_density)
        weighted = r[..., None] * offsets
        mass += r.sum(axis=1)
        total += weighted.sum(axis=1)
        squares += weighted.reshape(-1, d).T @ offsets.reshape(-1, d) + doubt
    shifts = total / mass[:, None]
    scatter = (squares - shifts.T @ total) / data.n_rows
    return float(likelihood), (mass / mass.sum(), means + shifts, scatter)


def _filled(offsets: Array, precision: Array) -> tuple[Array, Array, float]:
    """Give each gap in the rows' `offsets` from each mean, (m, n, d), its mean given the rest.

    A row's gaps have as their covariance the inverse of their block of the `precision`. The other
    two results are the sum of these covariances, and half the sum of their log determinants.
    """
    gaps, filled = np.isnan(offsets[0]), np.nan_to_num(offsets)
    counts = gaps.sum(axis=1)
    doubt, log_width = np.zeros_like(precision), 0.0
    for count in np.unique(counts[counts > 0]):  # rows with as many gaps are solved together
        which = np.flatnonzero(counts == count)
        columns = np.nonzero(gaps[which])[1].reshape(-1, count)
        blocks = columns[:, :, None], columns[:, None, :]
        doubts = np.linalg.inv(precision[blocks])
        pull = np.take_along_axis(filled[:, which] @ precision, columns[None], axis=2)
        filled[:, which[:, None], columns] = -np.matvec(doubts, pull)
        np.add.at(doubt, blocks, doubts)
        log_width += np.linalg.slogdet(doubts).logabsdet.sum() / 2
    return filled, doubt, log_width


def _above_floor(scatter: Array, floor: Array) -> Array:
    """Return the likeliest covariance that is in no direction narrower than the `floor`.

    On the axes found here the floor has the variances `shares`, and the scatter 1 − `shares`.
    """
    both = scatter + np.diag(floor)
    shares, duals = eigh(np.diag(floor), both)
    axes = both @ duals
    return scatter + axes * np.maximum(2 * shares - 1, 0) @ axes.T


def _as_factors(covariance: Array, floor: Array) -> tuple[Array, Array]:
    """Return d − 1 principal axes, the strongest first, and the noise that they leave."""
    variances, axes = np.linalg.eigh(covariance - np.diag(floor))
    variances = np.maximum(variances, 0)
    loadings = axes[:, :0:-1] * np.sqrt(variances[:0:-1] - variances[0])
    largest = loadings[np.abs(loadings).argmax(axis=0), range(len(floor) - 1)]
    return loadings * np.sign(largest), floor + variances[0]  # signed as a search's are
