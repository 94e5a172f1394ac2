"""Slow, literal references. They share no formula and no code with the package."""

import mpmath
import numpy as np
from scipy.linalg import eigh_tridiagonal, expm
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from dqaem import MFA


def random_problem(seed, m=3, d=4, k=2, n=40):
    """Return data, and an unrelated model of the same scale."""
    rng = np.random.default_rng(seed)
    Y = rng.normal(size=(n, d)) @ rng.normal(size=(d, d)) / np.sqrt(d) + rng.normal(size=d)
    weights = rng.dirichlet(np.full(m, 5.0))
    means, loadings = Y.mean(0) + rng.normal(size=(m, d)), rng.normal(size=(m, d, k))
    return Y, MFA(weights, means, loadings, rng.uniform(0.3, 1.5, d))


def assert_same_model(actual, expected, rtol=1e-9, atol=1e-11):
    for name in ("weights", "means", "loadings", "noise"):
        np.testing.assert_allclose(
            getattr(actual, name), getattr(expected, name), rtol=rtol, atol=atol, err_msg=name
        )


def covariances(model):
    return model.loadings @ model.loadings.swapaxes(1, 2) + np.diag(model.noise)


def scipy_log_joint(Y, model):
    """Return log π_w N(y), of shape (N, m), from scipy's densities."""
    parts = zip(model.weights, model.means, covariances(model), strict=True)
    return np.column_stack([np.log(p) + multivariate_normal(mu, C).logpdf(Y) for p, mu, C in parts])


def scipy_log_likelihood(Y, model):
    return logsumexp(scipy_log_joint(Y, model), axis=1).sum()


def regression(Y, r, x, x_cov):
    """Ghahramani and Hinton's M step, from r (N, m), E[x] (m, N, k) and cov(x) (m, k, k)."""
    k, fitted, noise = x.shape[-1], [], 0
    for w in range(r.shape[1]):
        z = np.column_stack([x[w], np.ones(len(Y))])
        zz = (z.T * r[:, w]) @ z
        zz[:k, :k] += r[:, w].sum() * x_cov[w]
        both = (Y.T * r[:, w]) @ z @ np.linalg.inv(zz)
        noise = noise + r[:, w] @ ((Y - z @ both.T) * Y) / len(Y)
        fitted.append(both)
    fitted = np.array(fitted)
    return MFA(r.mean(0), fitted[..., k], fitted[..., :k], noise)


def textbook_em_step(Y, model):
    joint = scipy_log_joint(Y, model)
    r = np.exp(joint - logsumexp(joint, axis=1, keepdims=True))
    b = model.loadings.swapaxes(1, 2) @ np.linalg.inv(covariances(model))
    x = (Y - model.means[:, None]) @ b.swapaxes(1, 2)
    return regression(Y, r, x, np.eye(b.shape[1]) - b @ model.loadings)


def dense_beads(Y, model, beta, gamma, beads, gamma_w=0.0):
    """Return F and the next model, from one Gaussian over all M k bead coordinates."""
    m, d, k = model.loadings.shape
    hop = np.eye(beads) - np.roll(np.eye(beads), 1, axis=0)
    springs = beads / (beta * gamma) * np.kron(hop.T @ hop, np.eye(k))
    prefactor = k * beads / 2 * np.log(beads / (2 * np.pi * beta * gamma))
    prefactor += k / 2 * np.log(2 * np.pi * beta * gamma)
    log_z, x, x_cov = [], [], []
    for p, mu, L in zip(model.weights, model.means, model.loadings, strict=True):
        well = np.eye(k) + L.T @ (L / model.noise[:, None])
        Q = springs + beta / beads * np.kron(np.eye(beads), well)
        b = beta / beads * np.tile((Y - mu) / model.noise @ L, beads)
        at_zero = np.log(p) + norm(mu, np.sqrt(model.noise)).logpdf(Y).sum(1) + k * norm.logpdf(0)
        cov = np.linalg.inv(Q)
        volume = np.linalg.slogdet(2 * np.pi * cov)[1] / 2
        log_z.append(prefactor + beta * at_zero + ((b @ cov) * b).sum(1) / 2 + volume)
        x.append((b @ cov)[:, :k])
        x_cov.append(cov[:k, :k])
    field = beta * gamma_w * (1 - np.eye(m))
    rho = np.array([expm(np.diag(row - row.max()) + field) for row in np.transpose(log_z)])
    trace = np.trace(rho, axis1=1, axis2=2)
    r = np.diagonal(rho, axis1=1, axis2=2) / trace[:, None]
    energy = -(np.log(trace) + np.max(log_z, axis=0)).sum() / beta
    return energy, regression(Y, r, np.array(x), np.array(x_cov))


def grid_operator(Y, model, beta, gamma, points=1500):
    """Return F and the next model for k = 1, from H − (Γ/2) ∂² diagonalised on a grid."""
    grid, dx = np.linspace(-9, 9, points, retstep=True)
    z, first, second = np.zeros((3, len(model.weights), len(Y)))
    for w, i in np.ndindex(z.shape):
        centres = model.means[w] + np.outer(grid, model.loadings[w, :, 0])
        log_p = norm(centres, np.sqrt(model.noise)).logpdf(Y[i]).sum(1) + norm.logpdf(grid)
        diagonal = gamma / dx**2 - log_p - np.log(model.weights[w])
        off = np.full(points - 1, -gamma / 2 / dx**2)
        levels, states = eigh_tridiagonal(diagonal, off, select="i", select_range=(0, 60))
        density = states**2 @ np.exp(-beta * levels)
        z[w, i] = density.sum() * np.sqrt(2 * np.pi * beta * gamma)
        first[w, i], second[w, i] = np.array([grid, grid**2]) @ density / density.sum()
    x_cov = (second - first**2).mean(1)[:, None, None]
    return -np.log(z.sum(0)).sum() / beta, regression(Y, (z / z.sum(0)).T, first[..., None], x_cov)


def mode_sums(a, beta, gamma, beads):
    """Return a bead's variance and log q, summed over the ring's modes to 60 digits."""
    with mpmath.workdps(60):
        a, beta, gamma = map(mpmath.mpf, (a, beta, gamma))
        springs = [
            4 * beads**2 / (beta**2 * gamma) * mpmath.sin(mpmath.pi * n / beads) ** 2
            for n in range(beads)
        ]
        variance = sum(1 / (beta * (a + s)) for s in springs)
        return float(variance), float(-sum(mpmath.log1p(a / s) for s in springs[1:]) / 2)
