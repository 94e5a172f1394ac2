"""Relatives of the paper's algorithm, each of which replaces one part of its step.

A *rule* replaces the ring. An *update* replaces the M step: it is given the result of the E step,
and a function that takes another E step, and it returns the next batch of models. A rule works
element by element, and an update keeps no state. `fit` gives the reasons.
"""

from collections.abc import Callable

import numpy as np

from dqaem._checks import Array
from dqaem._matrices import eigh
from dqaem.algorithm import Expectation, like_noise, m_step, new_weights
from dqaem.model import Batch

EStep = Callable[[Batch], Expectation]
Update = Callable[[Expectation, EStep], Batch]


def variance_inflation(stiffness: Array, gamma: float) -> tuple[Array, Array]:
    """Add Γ / 12 to each factor's posterior variance, and reweight nothing. A `rule` for `fit`.

    This is the book's one line. It is close to the paper's ring while Γ × stiffness is small.
    """
    return 1 / stiffness + gamma / 12, np.zeros_like(stiffness)


def em(expected: Expectation, e_step: EStep) -> Batch:
    """Take the paper's M step, which fits the means and the loadings together."""
    return m_step(expected)


def aecm(expected: Expectation, e_step: EStep) -> Batch:
    """Put each mean at the centre of its rows, take a new E step, and fit the rest about it.

    This is the AECM algorithm (Meng and van Dyk, 1997), as McLachlan, Peel and Bean (2003) apply
    it to this model.
    """
    weights = new_weights(expected.statistics)
    means = np.where(weights[:, None] > 0, _centres(expected), expected.models.means)
    expected = e_step(expected.models._replace(weights=weights, means=means))
    return m_step(_about_the_means(expected))._replace(weights=weights)


def px_em(expected: Expectation, e_step: EStep) -> Batch:
    """Also fit the factors' own mean and covariance G, and fold them into μ and Λ.

    This is parameter-expanded EM (Liu, Rubin and Wu, 1998). After the paper's M step::

        μ ← μ + Λ ⟨x̄⟩
        Λ ← Λ √G

    Folding G in keeps the likelihood, but at Γ > 0 it changes the free energy, which may rise.
    """
    stepped, axes, statistics = m_step(expected), expected.wells.axes, expected.statistics
    x_mean = np.einsum("wkls,wls->wks", axes, statistics.x_mean[:, 0])
    variances, vectors = eigh(statistics.spread[:, 0])
    vectors = np.einsum("wkls,wljs->wkjs", axes, vectors)
    root = np.einsum("wkjs,wljs->wkls", vectors * np.sqrt(variances)[:, None], vectors)
    means = stepped.means + np.einsum("wdks,wks->wds", stepped.loadings, x_mean)
    loadings = np.einsum("wdks,wkls->wdls", stepped.loadings, root)
    alive = stepped.weights[:, None] > 0
    return stepped._replace(
        means=np.where(alive, means, stepped.means),
        loadings=np.where(alive[:, None], loadings, stepped.loadings),
    )


UPDATES: dict[str, Update] = {"em": em, "aecm": aecm, "px-em": px_em}


def _mean_residual(expected: Expectation) -> Array:
    """Return ⟨y − μ − Λ x̄⟩ over the rows that observe each column, shape (m, d, S)."""
    wells, statistics, d = expected.wells, expected.statistics, len(expected.floor)
    explained = np.einsum("wdks,wdks->wds", wells.loadings, statistics.x_mean[:, -d:])
    return statistics.mean - wells.means - explained


def _centres(expected: Expectation) -> Array:
    """Return ⟨y⟩, in which a missing cell counts as μ + Λ x̄, and so leaves no residual."""
    wells, statistics, d = expected.wells, expected.statistics, len(expected.floor)
    observed = statistics.mass[:, -d:] / statistics.mass[:, :1]
    explained = np.einsum("wdks,wks->wds", wells.loadings, statistics.x_mean[:, 0])
    return wells.means + explained + observed * _mean_residual(expected)


def _about_the_means(expected: Expectation) -> Expectation:
    """Take the moments about y = μ and x = 0, so that the M step's regression keeps μ."""
    wells, statistics, d = expected.wells, expected.statistics, len(expected.floor)
    x_mean, offset = statistics.x_mean, statistics.mean - wells.means
    squares = statistics.mass[:, -d:] * _mean_residual(expected) ** 2
    moments = statistics._replace(
        mean=wells.means,
        x_mean=np.zeros_like(x_mean),
        spread=statistics.spread + x_mean[:, :, None] * x_mean[:, :, :, None],
        cross=statistics.cross + offset[:, :, None] * x_mean[:, -d:],
        residual=statistics.residual + like_noise(wells, squares),
    )
    return expected._replace(statistics=moments)
