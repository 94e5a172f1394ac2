"""DQAEM for a mixture of factor analysers, in the order of the book's chapter on closed forms.

One step is::

    wells = find_wells(models, setting)              # the ring, and the wells
    statistics = sufficient_statistics(wells, rows)  # the responsibilities, and their sums
    models = m_step(Expectation(models, wells, statistics, floor))

A *well* is the factors' posterior within one component, and its *stiffness* is that posterior's
precision. Every array holds S models at once, along its last axis. In the subscripts of
``einsum``, w is a component, d a column, k and l factors, s a model and n a row.

The engine adds the loop. Where no digits would be lost, it also finds the same statistics by a
quicker route.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dqaem._checks import Array
from dqaem._matrices import eigh, invert
from dqaem.grid import LEAST_LOG_ODDS, field_posterior
from dqaem.model import Batch
from dqaem.schedule import BEADS, EM, Setting

LOG_2PI = math.log(2 * math.pi)
STIFF = 1e5  # from this stiffness on, rounding in the axes would show in a soft factor
NO_ROWS = 1e-150  # below this mass, the responsibilities have not kept their digits


# 1. The ring

# From the stiffnesses a and Γ, to each factor's variance v and the log of its multiplier q.
Rule = Callable[[Array, float], tuple[Array, Array]]


def ring(stiffness: Array, gamma: float, beads: int | None = BEADS) -> tuple[Array, Array]:
    """Return a bead's variance v, and log q, for a ring in a well, at β = 1. Equation 22.

    With z = √(Γ a) / 2 and h = asinh(z / M)::

        v = M tanh(h) / (a tanh(M h))
        q = z / sinh(M h)

    Both have the shape of `stiffness`, which holds the a. They are all that DQAEM changes in EM,
    whose values are v = 1 / a and q = 1. ``beads=None`` is the limit of many beads.
    """
    if gamma == 0 or beads == 1:
        return 1 / stiffness, np.zeros_like(stiffness)
    # Below 1e-100 nothing changes in float64, and z = 0 would give 0 / 0.
    z = np.maximum(math.sqrt(gamma) / 2 * np.sqrt(stiffness), 1e-100)
    if beads is None:
        mh, m_tanh_h = z, z
    else:
        h = np.arcsinh(z / beads)
        mh, m_tanh_h = beads * h, beads * np.tanh(h)
    # sinh(Mh) overflows, so work with 1 − exp(−2Mh), which lies between 0 and 1.
    gap = -np.expm1(-2 * mh)
    return 1 / stiffness * m_tanh_h * (2 - gap) / gap, np.log(2 * z / gap) - mh


def apply_rule(rule: Rule, stiffness: Array, setting: Setting) -> tuple[Array, Array]:
    """Return v and log q at any β, which scales both a and Γ. At Γ = 0 they are EM's."""
    rule = rule if setting.gamma > 0 else ring
    return rule(setting.beta * stiffness, setting.beta * setting.gamma)


# 2. The wells


class Wells(NamedTuple):
    """A batch of models, with the factors turned to the axes on which A is diagonal."""

    weights: Array  # (m, S)
    means: Array  # (m, d, S)
    loadings: Array  # (m, d, k, S): Λ V
    noise: Array  # (d, S) if the components share it, or (m, d, S)
    axes: Array  # (m, k, k, S): V
    stiffness: Array  # (m, k, S): a
    gain: Array  # (m, d, k, S): the well's centre is x̄ = gainᵀ (y − μ)
    variance: Array  # (m, k, S): v, of one bead about x̄
    log_peak: Array  # (m, S): log Z_w at y = μ_w
    setting: Setting
    rule: Rule

    def take(self, which: np.ndarray) -> "Wells":
        """Copy the wells of the models at the integer positions `which`."""
        return Wells._make([*(array.take(which, axis=-1) for array in self[:-2]), *self[-2:]])


def find_wells(batch: Batch, setting: Setting = EM, rule: Rule = ring) -> Wells:
    """Find each component's well, and put a ring on each of its axes. Equation 17.

    This half of the E step needs no data. `Wells` gives the shapes::

        A = I + Λᵀ Φ⁻¹ Λ = V diag(a) Vᵀ
        x̄ = A⁻¹ Λᵀ Φ⁻¹ (y − μ)
        Z_w(μ) = p(μ, x = 0, w)^β  Π_a q √(2π / β a)
    """
    weights, means, loadings, noise = batch
    _, axes = eigh(np.einsum("wdks,wdls->wkls", loadings / noise[..., None, :], loadings))
    loadings = np.einsum("wdks,wkls->wdls", loadings, axes)
    pull = loadings / noise[..., None, :]
    # Read from the turned loadings, a small eigenvalue keeps its digits beside a huge one.
    stiffness = 1 + np.einsum("wdks,wdks->wks", pull, loadings)
    beta, (_, d, k, _) = setting.beta, loadings.shape
    variance, log_q = apply_rule(rule, stiffness, setting)

    with np.errstate(divide="ignore"):  # a weight may be 0
        log_joint = np.log(weights) - ((d + k) * LOG_2PI + np.log(noise).sum(axis=-2)) / 2
    log_peak = beta * log_joint + (log_q + (LOG_2PI - np.log(beta * stiffness)) / 2).sum(axis=1)

    gain = pull / stiffness[:, None]
    if k > 1 and not stiffness.max() < STIFF:  # allow for what rounding leaves off A's diagonal
        overlap = np.einsum("wdks,wdls->wkls", pull, loadings) * (1 - np.eye(k))[..., None]
        gain = gain - np.einsum("wdks,wkls->wdls", gain, overlap) / stiffness[:, None]
    return Wells(
        weights, means, loadings, noise, axes, stiffness, gain, variance, log_peak, setting, rule
    )


def split(wells: Wells, rows: np.ndarray) -> tuple[Array, Array]:
    """Split rows, of shape (n, d), into what each well explains and what it leaves. Equation 17.

    Returns the well's centre x̄, of shape (m, S, k, n), and the residual y − μ − Λ x̄, of shape
    (m, S, d, n).
    """
    gain = np.ascontiguousarray(wells.gain.transpose(0, 3, 2, 1))
    loadings = np.ascontiguousarray(wells.loadings.transpose(0, 3, 1, 2))
    # Allocated one by one, these would be handed back to the system after every call.
    residual, explained = np.empty((2, *loadings.shape[:3], len(rows)))
    np.subtract(rows.T.copy(), wells.means.transpose(0, 2, 1)[..., None], out=residual)
    x = gain @ residual
    if x.size:  # with one factor, the matrix product is a plain one, which is far quicker
        residual -= (np.multiply if x.shape[2] == 1 else np.matmul)(loadings, x, out=explained)
    return x, residual


def squared_distance(wells: Wells, x: Array, residual: Array) -> Array:
    """Return each row's squared Mahalanobis distance, (m, S, n), from its `split`. Equation 18.

    It is twice the height of the well's floor above that of a row at the mean::

        (y − μ)ᵀ (Λ Λᵀ + Φ)⁻¹ (y − μ) = residualᵀ Φ⁻¹ residual + x̄ᵀ x̄
    """
    precision = np.divide(1, wells.noise.swapaxes(-1, -2)[..., None, :], order="C")
    return (precision @ residual**2)[:, :, 0] + np.einsum("wskn,wskn->wsn", x, x)


# 3. The responsibilities


def log_partition(wells: Wells, x: Array, residual: Array) -> Array:
    """Return log Z_w(y) for each component and row, (m, S, n), from its `split`. Equation 23.

    ::

        log Z_w(y) = log Z_w(μ) − β × squared distance / 2
    """
    distance = squared_distance(wells, x, residual)
    return wells.log_peak[..., None] - wells.setting.beta / 2 * distance


def normalise(log_z: Array, setting: Setting = EM) -> Array:
    """Overwrite log Z_w(y), of shape (m, S, n), with the responsibilities. Equation 24.

    ::

        r_w(y) = Z_w(y) / Z(y),  where  Z(y) = Σ_w Z_w(y)

    Returns Σ_y log Z(y), of shape (S,), which is −β F.
    """
    if setting.gamma_w > 0:  # not in the paper: the components are blurred too
        return field_posterior(log_z, setting.beta * setting.gamma_w)
    reference = log_z.max(axis=0)
    log_z -= reference
    if not log_z.min(initial=0.0) >= LEAST_LOG_ODDS:
        np.maximum(log_z, LEAST_LOG_ODDS, out=log_z)
    total = np.exp(log_z, out=log_z).sum(axis=0)
    log_z *= 1 / total
    return reference.sum(axis=1) + _sum_of_logs(total, len(log_z))


def _sum_of_logs(totals: Array, largest: int) -> Array:
    """Sum each row's logs, with one log() for as many totals as multiply without overflow."""
    firsts = np.arange(0, totals.shape[1], int(700 / math.log(1 + largest)))
    return np.log(np.multiply.reduceat(totals, firsts, axis=1)).sum(axis=1)


# 4. The sufficient statistics


class Statistics(NamedTuple):
    """Sums over the rows. Means and covariances are weighted by the responsibilities.

    On complete rows the axis c has length 1. With missing values it has 1 + d: its first entry
    covers all the rows, and the others those that observe each column, as every axis d then does.
    """

    free_energy: Array  # (S,): F
    mass: Array  # (m, c, S): the sum of the responsibilities
    mean: Array  # (m, d, S): ⟨y⟩
    x_mean: Array  # (m, c, k, S): ⟨x̄⟩
    spread: Array  # (m, c, k, k, S): G, the covariance of a bead x
    cross: Array  # (m, d, k, S): B, the covariance of y and x
    residual: Array  # in the noise's shape: the mass times the variance of y − Λ x


def sufficient_statistics(wells: Wells, rows: np.ndarray) -> Statistics:
    """Take the E step on complete rows, of shape (n, d). Equation 25.

    ::

        B = cov(y, x̄) = Λ cov(x̄) + cov(residual, x̄)

    It subtracts first and squares afterwards, and so is accurate wherever the rows lie.
    """
    x, residual = split(wells, rows)
    r = log_partition(wells, x, residual)
    log_z = normalise(r, wells.setting)  # which turns r into the responsibilities
    mass = r.sum(axis=2)
    shares = (r / mass[..., None])[..., None]  # so that a product with them is a weighted mean
    x -= x @ shares
    residual -= residual @ shares
    weighted = x.swapaxes(2, 3) * shares
    cross = np.einsum("wdks,wskl->wdls", wells.loadings, x @ weighted)
    cross += np.moveaxis(residual @ weighted, 1, 3)
    squares = (np.square(residual, out=residual) @ r[..., None])[..., 0].swapaxes(1, 2)
    mean = (shares[..., 0] @ rows).swapaxes(1, 2)
    return with_beads(wells, log_z, mass, mean, cross, like_noise(wells, squares))


def with_beads(
    wells: Wells, log_z: Array, mass: Array, mean: Array, cross: Array, squares: Array
) -> Statistics:
    """Complete the statistics, by adding a bead's variance about x̄. Equation 25.

    ::

        G = cov(x̄) + diag(v)

    x̄ is linear in y, so its mean and covariance follow from `mean` and `cross`. `squares` is the
    mass times the variance of y − Λ x̄. The shapes are those of `Statistics`, less the axis c.
    """
    mass = mass[:, None]
    x_mean = np.einsum("wdks,wds->wks", wells.gain, mean - wells.means)
    spread = np.einsum("wdks,wdls->wkls", wells.gain, cross)
    np.einsum("wkks->wks", spread)[...] += wells.variance
    of_beads = np.einsum("wdks,wks->wds", wells.loadings**2, mass * wells.variance)
    residual = squares + like_noise(wells, of_beads)
    energy = -log_z / wells.setting.beta
    return Statistics(energy, mass, mean, x_mean[:, None], spread[:, None], cross, residual)


def like_noise(wells: Wells, sums: Array) -> Array:
    """Add up sums of shape (m, d, S) over the components, if those share their noise."""
    return sums.sum(axis=0) if wells.noise.ndim == 2 else sums


# 5. The M step


class Expectation(NamedTuple):
    """The result of an E step, which is all that an M step needs.

    Attributes
    ----------
    models : Batch
        The S models from which the step was taken.
    wells : Wells
        The factors' posteriors, on axes that make them independent. Its `stiffness` and `variance`
        have the shape (m, k, S), and its `setting` holds this step's `gamma` and `beta`.
    statistics : Statistics
        The sums over the rows, on those axes. Its `free_energy` has the shape (S,).
    floor : array of shape (d,)
        The least noise variance of each column.
    """

    models: Batch
    wells: Wells
    statistics: Statistics
    floor: Array


def m_step(expected: Expectation) -> Batch:
    """Regress each column on the factors, and return the new models. Equation 26.

    ::

        π = mass / N
        Λ = B G⁻¹
        μ = ⟨y⟩ − Λ ⟨x̄⟩
        Φ = the mean square of y − μ − Λ x

    No noise is lowered past the floor. A component with no share of the rows gets the weight 0,
    and keeps its place.
    """
    _, wells, statistics, floor = expected
    _, mass, mean, x_mean, spread, cross, residual = statistics
    d = len(floor)
    mass, x_mean, spread = mass[:, -d:], x_mean[:, -d:], spread[:, -d:]  # for each column
    loadings = np.einsum("wdks,wdkls->wdls", cross, invert(spread)[0])
    means = mean - np.einsum("wdks,wdks->wds", loadings, x_mean)

    alive = mass > NO_ROWS
    if not alive.all():
        means = np.where(alive, means, wells.means)
        loadings = np.where(alive[:, :, None], loadings, wells.loadings)

    # The noise that the old loadings would leave, less what moving them explains.
    move = loadings - wells.loadings
    explained = np.einsum("wdks,wdks->wds", move, np.einsum("wdks,wdkls->wdls", move, spread))
    rows = like_noise(wells, mass)
    noise = (residual - like_noise(wells, mass * explained)) / rows
    noise = np.maximum(noise, np.minimum(floor[:, None], wells.noise))
    if not alive.all():
        noise = np.where(rows > NO_ROWS, noise, wells.noise)

    loadings = np.einsum("wdls,wkls->wdks", loadings, wells.axes)  # back to the model's own axes
    return Batch(new_weights(statistics), means, loadings, noise)


def new_weights(statistics: Statistics) -> Array:
    """Return each component's share of the rows, π = mass / N, in shape (m, S)."""
    mass = statistics.mass[:, 0]
    mass = mass * (mass > NO_ROWS)
    return mass / mass.sum(axis=0)
