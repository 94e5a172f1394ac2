"""The classical twin's theorem, bound and expansion, against the exact posterior on a fine grid."""

from itertools import pairwise, product
from types import SimpleNamespace

import numpy as np
import pytest
import references as ref
from scipy.fft import dct
from scipy.linalg import expm
from scipy.special import logsumexp, rel_entr, softmax

from dqaem import MFA, free_energy, quantum_posterior, step

HALF = 6.0  # the grid is so long that no ring reaches an end
X = np.linspace(-HALF, HALF, 513)[1::2]
WAVES, LEVELS = dct(np.eye(256), norm="ortho"), (np.pi * np.arange(256) / 2 / HALF) ** 2 / 2
K = WAVES * LEVELS @ WAVES.T


def landscape(seed):
    """Random hills in a bowl that is level at the grid's ends: the energy and two derivatives."""
    rng = np.random.default_rng(seed)
    heights = np.r_[-15, rng.normal(size=7)]
    omega = np.pi * np.arange(1, 9) / HALF
    phase = np.outer(omega, X) + np.r_[0, rng.integers(2, size=7) * np.pi][:, None]
    turns = [np.cos(phase + n * np.pi / 2) for n in range(3)]
    return [heights * omega**n @ each for n, each in enumerate(turns)]


def blur(beta, gamma, beads):
    variance = beta * gamma * (1 - (1 / beads**2 if beads else 0)) / 12
    return WAVES * np.exp(-variance * LEVELS) @ WAVES.T


def exact(H, beta, gamma, beads):
    """DQAEM's posterior, and its free energy less the constant, in the grid's own units."""
    (r,), F = quantum_posterior([H], K, beta=beta, gamma=gamma, beads=beads)
    return r, F - np.log(np.sqrt(2 * np.pi * beta * gamma) / (X[1] - X[0])) / beta


def classical(H, beta, gamma=0, beads=1):
    B = blur(beta, gamma, beads)
    return B @ softmax(-beta * B @ H), -logsumexp(-beta * B @ H) / beta


@pytest.mark.parametrize("beads", [2, 3, 8, 128, None])
@pytest.mark.parametrize("seed", range(6))
def test_the_free_energy_lies_between_ems_and_the_twins(seed, beads):
    rng, (H, *_) = np.random.default_rng([seed, 1]), landscape(seed)
    for beta, gamma in zip(rng.uniform(0.7, 1, 3), (0.3, 1, 4), strict=True):
        _, F = exact(H, beta, gamma, beads)
        assert classical(H, beta)[1] < F < classical(H, beta, gamma, beads)[1]


@pytest.mark.parametrize("beads", [2, 3, 8, None])
@pytest.mark.parametrize("seed", range(3))
def test_the_twin_errs_at_second_order_and_em_at_first(seed, beads):
    (H, *_), errors = landscape(seed), []
    for gamma in 0.02, 0.01:
        r, _ = exact(H, 0.8, gamma, beads)
        rivals = classical(H, 0.8), classical(H, 0.8, gamma, beads)
        errors.append([np.abs(r - each).sum() for each, _ in rivals])
    assert np.log2(np.divide(*errors)) == pytest.approx([1, 2], abs=0.08)


@pytest.mark.parametrize("beta", [0.6, 1])
@pytest.mark.parametrize("seed", range(3))
def test_the_expansions_have_the_books_coefficients(seed, beta):
    (H, slope, curvature), gamma = landscape(seed), 0.015
    r, F = exact(H, beta, gamma, None)
    gap = classical(H, beta, gamma, None)[1] - F
    assert gap == pytest.approx(beta**3 * gamma**2 / 2880 * r @ curvature**2, rel=0.05)
    penalty = F - classical(H, beta)[1]
    assert penalty == pytest.approx(beta**2 * gamma / 24 * r @ slope**2, rel=0.05)


def bound(least, most, beta, gamma, beads, k=1):
    """The book's Δ, for a curvature between −least and most. Infinite where it does not apply."""
    beads = beads or 10**6
    epsilon = beta**2 * gamma * least / (2 * beads * np.sin(np.pi / beads)) ** 2
    if epsilon >= 1:
        return np.inf
    b = (1 - 1 / beads**2) * (1 + 11 / beads**2)
    return k * (beta**2 * gamma * max(least, most)) ** 2 / 2880 / (1 - epsilon) * b


@pytest.mark.parametrize("beads", [2, 3, 8, None])
@pytest.mark.parametrize("seed", range(8))
def test_the_gap_bounds_the_divergence_and_the_curvature_bounds_the_gap(seed, beads):
    rng = np.random.default_rng([seed, 2])
    H, _, curvature = landscape(seed)
    for gamma in 0.1, 0.2, 0.3:
        beta = rng.uniform(0.7, 1)
        r, F = exact(H, beta, gamma, beads)
        r_twin, F_twin = classical(H, beta, gamma, beads)
        gap = beta * (F_twin - F)
        limit = bound(-curvature.min(), curvature.max(), beta, gamma, beads)
        seen = r > 1e-12  # elsewhere both are rounding errors
        divergence = rel_entr(r_twin[seen], r[seen]).sum()
        assert 0 < divergence < gap < limit < np.inf
        assert np.abs(r - r_twin).sum() / 2 < np.sqrt(limit / 2)


@pytest.mark.parametrize("beads", [2, 3, 8, None])
@pytest.mark.parametrize(("gamma", "tightness"), [(0.1, 0.97), (1, 0.85), (4, 0.6)])
def test_in_a_bowl_the_gap_nearly_reaches_its_bound(gamma, tightness, beads):
    H, beta = 4 * X**2 / 2, 0.9
    gap = beta * (classical(H, beta, gamma, beads)[1] - exact(H, beta, gamma, beads)[1])
    assert tightness < gap / bound(0, 4, beta, gamma, beads) < 1


def test_the_bound_grows_with_the_number_of_factors():
    stiffness, gamma, beads = 3.0, 0.1, 4
    model = MFA([1], [[0, 0]], [np.sqrt(stiffness - 1) * np.eye(2)], [1, 1])
    row = [[0.3, -0.5]]
    F_twin = free_energy(row, model) + gamma * (1 - 1 / beads**2) / 12 * stiffness
    gap = F_twin - free_energy(row, model, gamma=gamma, beads=beads)
    assert 0.98 < gap / bound(0, stiffness, 1, gamma, beads, k=2) < 1


def test_at_a_reflecting_end_the_lower_bound_fails_by_the_root_of_gamma():
    H = 3 * np.cos(np.pi * (X - HALF) / 2 / HALF + np.pi)  # lowest at the right end
    drops = [classical(H, 1)[1] - exact(H, 1, gamma, None)[1] for gamma in (0.08, 0.02)]
    assert min(drops) > 0
    assert drops[0] / drops[1] == pytest.approx(2, rel=0.1)


def test_the_twin_of_factor_analysers_is_the_line_and_a_reweighting():
    def twin(a, gamma):
        return 1 / a + gamma / 12, -gamma / 12 * a / 2

    rng, gamma, x = np.random.default_rng(0), 1.5, np.linspace(-12, 12, 801)
    Y, noise = rng.normal(size=(30, 2)), np.array([0.5, 0.8])
    model = MFA([0.3, 0.7], rng.normal(size=(2, 2)), rng.normal(size=(2, 2, 1)), noise)
    fitted = model.means[:, None] + x[:, None] * model.loadings[:, None, :, 0]  # (m, G, d)
    H = (((Y[:, None, None] - fitted) ** 2 / noise).sum(axis=3) + x**2) / 2
    B = softmax(-((x - x[:, None]) ** 2) / (2 * gamma / 12), axis=1)
    r = softmax(np.log(model.weights)[:, None] - H @ B.T, axis=(1, 2)) @ B
    new = step(Y, model, gamma=gamma, rule=twin)
    np.testing.assert_allclose(new.weights, r.sum(axis=(0, 2)) / 30)
    design = np.c_[np.ones_like(x), x]
    for w in 0, 1:
        gram = design.T * r[:, w].sum(axis=0) @ design
        mean, loading = np.linalg.solve(gram, design.T @ r[:, w].T @ Y)
        np.testing.assert_allclose([new.means[w], new.loadings[w, :, 0]], [mean, loading])


def test_the_books_twin_never_raises_its_free_energy_on_a_curve():
    curves = SimpleNamespace(**ref.defined_in("curves"))
    Y, gamma = curves.shape("S", 0), 0.2
    twin_posterior = ref.defined_in("twin")["twin_posterior"]
    path = [curves.random_start(Y, np.random.default_rng(0))]
    for _ in range(20):
        r = twin_posterior(curves.energy(Y, *path[-1]), curves.K, gamma, 8)
        path.append(curves.m_step(Y, r))
    B = expm(-gamma * 63 / 64 / 12 * curves.K)
    F = [-logsumexp(-curves.energy(Y, *theta) @ B, axis=1).sum() for theta in path]
    assert all(after < before for before, after in pairwise(F))


def random_graph(rng, size):
    """A K with no positive entry off its diagonal, and with any diagonal."""
    links = np.triu(rng.random((size, size)) * (rng.random((size, size)) < 0.7), 1)
    return np.diag(rng.normal(size=size)) - links - links.T


@pytest.mark.parametrize(("size", "beads"), [(2, 1), (3, 2), (3, 5), (4, 4)])
def test_dqaem_is_em_over_rings_on_any_graph(size, beads):
    rng = np.random.default_rng([size, beads])
    K, H, gamma = random_graph(rng, size), 2 * rng.normal(size=size), 1.7
    rings = np.array(list(product(range(size), repeat=beads)))
    prior = expm(-gamma * K / beads)[rings, np.roll(rings, 1, axis=1)].prod(axis=1)
    shares = np.eye(size)[rings].mean(axis=1)
    joint = prior * np.exp(-shares @ H)
    (r,), F = quantum_posterior([H], K, gamma=gamma, beads=beads)
    np.testing.assert_allclose([*r, F], [*joint @ shares / joint.sum(), -np.log(joint.sum())])
