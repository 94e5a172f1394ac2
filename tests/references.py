"""Slow, literal references. They share no formula and no code with the package."""

import itertools
import json
import pickle
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
from scipy.linalg import eigh_tridiagonal, expm, sqrtm
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp, softmax
from scipy.stats import multivariate_normal, norm

from dqaem import MFA
from dqaem.experiments import EXAMPLE


def random_problem(seed, m=3, d=4, k=2, n=40, shared=True, missing=0.0):
    """Return data, and an unrelated model of the same scale."""
    rng = np.random.default_rng(seed)
    Y = rng.normal(size=(n, d)) @ rng.normal(size=(d, d)) / np.sqrt(d) + rng.normal(size=d)
    weights = rng.dirichlet(np.full(m, 5.0))
    means, loadings = Y.mean(0) + rng.normal(size=(m, d)), rng.normal(size=(m, d, k))
    noise = rng.uniform(0.3, 1.5, d if shared else (m, d))
    Y[rng.random(Y.shape) < missing] = np.nan
    return Y, MFA(weights, means, loadings, noise)


def example_starts(n, **settings):
    return replace(EXAMPLE, n_starts=n, **settings).starts()


def assert_same_model(actual, expected, rtol=1e-9, atol=1e-11):
    for name in ("weights", "means", "loadings", "noise"):
        np.testing.assert_allclose(
            getattr(actual, name), getattr(expected, name), rtol=rtol, atol=atol, err_msg=name
        )


def covariances(model):
    return model.loadings @ model.loadings.swapaxes(1, 2) + model.noise[..., None] * np.eye(
        model.means.shape[1]
    )


def scipy_log_joint(Y, model):
    """Return log π_w N(y), of shape (N, m), from scipy's densities of the observed columns."""
    joint = np.tile(np.log(model.weights), (len(Y), 1))
    for rows, o in patterns(Y):
        for w, C in enumerate(covariances(model) if o.any() else []):
            joint[rows, w] += multivariate_normal(model.means[w, o], C[o][:, o]).logpdf(
                Y[rows][:, o]
            )
    return joint


def patterns(Y):
    """Yield a mask of the rows that observe the same columns, and a mask of those columns."""
    seen = ~np.isnan(Y)
    for o in np.unique(seen, axis=0):
        yield (seen == o).all(axis=1), o


def scipy_log_likelihood(Y, model):
    return logsumexp(scipy_log_joint(Y, model), axis=1).sum()


def regression(Y, r, x, x_cov, shared=True):
    """Ghahramani and Hinton's M step, from r (N, m), E[x] (m, N, k) and cov(x) (m, N, k, k).

    Each column is regressed on its own, over the rows that observe it.
    """
    (m, n, k), d = x.shape, Y.shape[1]
    x_cov = np.broadcast_to(x_cov, (m, n, k, k))
    fitted, (squares, counts) = np.empty((m, d, k + 1)), np.empty((2, m, d))
    for w, j in np.ndindex(m, d):
        o = ~np.isnan(Y[:, j])
        y, weight, z = Y[o, j], r[o, w], np.column_stack([x[w, o], np.ones(o.sum())])
        zz = (z.T * weight) @ z
        zz[:k, :k] += np.tensordot(weight, x_cov[w, o], 1)
        fitted[w, j] = np.linalg.solve(zz, (z.T * weight) @ y)
        squares[w, j], counts[w, j] = weight @ ((y - z @ fitted[w, j]) * y), weight.sum()
    noise = squares.sum(0) / counts.sum(0) if shared else squares / counts
    return MFA(r.mean(0), fitted[..., k], fitted[..., :k], noise)


def textbook_e_step(Y, model):
    """Condition each component's joint Gaussian on each row's observed cells.

    Returns r (N, m), E[x] (m, N, k), cov(x) (m, N, k, k), and E[y] (m, N, d).
    """
    m, d, k = model.loadings.shape
    x, x_cov, y = (np.empty((m, len(Y), *shape)) for shape in ([k], [k, k], [d]))
    for (rows, o), (w, C) in itertools.product(patterns(Y), enumerate(covariances(model))):
        L, inverse = model.loadings[w, o], np.linalg.inv(C[o][:, o])
        pull = (Y[rows][:, o] - model.means[w, o]) @ inverse
        x[w, rows], x_cov[w, rows] = pull @ L, np.eye(k) - L.T @ inverse @ L
        y[w, rows] = model.means[w] + pull @ C[o]
    return softmax(scipy_log_joint(Y, model), axis=1), x, x_cov, y


def textbook_em_step(Y, model):
    return regression(Y, *textbook_e_step(Y, model)[:3], model.noise.ndim == 1)


def aecm_step(Y, model):
    """Fit the weights and means. Then, after a new E step, regress y − μ with no intercept."""
    r, _, _, y = textbook_e_step(Y, model)
    means = [np.average(rows, axis=0, weights=share) for rows, share in zip(y, r.T, strict=True)]
    moved = MFA(r.mean(axis=0), means, model.loadings, model.noise)
    r, x, x_cov, _ = textbook_e_step(Y, moved)
    loadings, (squares, counts) = np.empty(model.loadings.shape), np.empty((2, *model.means.shape))
    for w, j in np.ndindex(model.means.shape):
        o = ~np.isnan(Y[:, j])
        y, weight, z = Y[o, j] - moved.means[w, j], r[o, w], x[w, o]
        zz = (z.T * weight) @ z + np.tensordot(weight, x_cov[w, o], 1)
        loadings[w, j] = np.linalg.solve(zz, (z.T * weight) @ y)
        squares[w, j], counts[w, j] = weight @ ((y - z @ loadings[w, j]) * y), weight.sum()
    noise = squares.sum(0) / counts.sum(0) if model.noise.ndim == 1 else squares / counts
    return MFA(moved.weights, means, loadings, noise)


def px_em_step(Y, model):
    """Take EM's step in a model whose factors have any mean and covariance, and reduce it."""
    r, x, x_cov, _ = textbook_e_step(Y, model)
    em, means, loadings = textbook_em_step(Y, model), [], []
    for w, share in enumerate((r / r.sum(axis=0)).T):
        centre = share @ x[w]
        spread = (x[w] - centre).T * share @ (x[w] - centre) + np.tensordot(share, x_cov[w], 1)
        means.append(em.means[w] + em.loadings[w] @ centre)
        loadings.append(em.loadings[w] @ sqrtm(spread))
    return MFA(em.weights, means, loadings, em.noise)


def dense_beads(Y, model, beta, gamma, beads, gamma_w=0.0):
    """Return F and the next model, from one Gaussian over all M k bead coordinates."""
    m, d, k = model.loadings.shape
    hop = np.eye(beads) - np.roll(np.eye(beads), 1, axis=0)
    springs = beads / (beta * gamma) * np.kron(hop.T @ hop, np.eye(k))
    prefactor = k * beads / 2 * np.log(beads / (2 * np.pi * beta * gamma))
    prefactor += k / 2 * np.log(2 * np.pi * beta * gamma)
    log_z, x, x_cov = (np.empty((m, len(Y), *[k] * axes)) for axes in range(3))
    for (rows, o), w in itertools.product(patterns(Y), range(m)):
        y, mu, L = Y[rows][:, o], model.means[w, o], model.loadings[w, o]
        noise = np.broadcast_to(model.noise, (m, d))[w, o]
        well = np.eye(k) + L.T @ (L / noise[:, None])
        Q = springs + beta / beads * np.kron(np.eye(beads), well)
        b = beta / beads * np.tile((y - mu) / noise @ L, beads)
        at_zero = np.log(model.weights[w]) + k * norm.logpdf(0)
        at_zero += norm(mu, np.sqrt(noise)).logpdf(y).sum(1)
        cov = np.linalg.inv(Q)
        volume = np.linalg.slogdet(2 * np.pi * cov)[1] / 2
        log_z[w, rows] = prefactor + beta * at_zero + ((b @ cov) * b).sum(1) / 2 + volume
        x[w, rows], x_cov[w, rows] = (b @ cov)[:, :k], cov[:k, :k]
    field = beta * gamma_w * (1 - np.eye(m))
    rho = np.array([expm(np.diag(row - row.max()) + field) for row in np.transpose(log_z)])
    trace = np.trace(rho, axis1=1, axis2=2)
    r = np.diagonal(rho, axis1=1, axis2=2) / trace[:, None]
    energy = -(np.log(trace) + np.max(log_z, axis=0)).sum() / beta
    return energy, regression(Y, r, x, x_cov, model.noise.ndim == 1)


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
    x_cov = (second - first**2)[..., None, None]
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


def nearest_summit(Y, model):
    """Polish a model by BFGS. Return its log likelihood and its Hessian's eigenvalues.

    With a factor for each column, a component can be any Gaussian. We describe it
    by its covariance's Cholesky factor, so that no direction is flat by symmetry.
    """
    m, d = model.means.shape
    rows, columns = np.tril_indices(d)

    def height(x):
        odds, means, entries = np.split(x, [m - 1, m - 1 + m * d])
        roots = np.zeros((m, d, d))
        roots[:, rows, columns] = entries.reshape(m, -1)
        whitened = np.linalg.inv(roots) @ (Y.T - means.reshape(m, d, 1))
        volumes = np.linalg.slogdet(np.sqrt(2 * np.pi) * roots).logabsdet
        peaks = log_softmax(np.r_[0, odds]) - volumes
        claims = peaks[:, None] - (whitened**2).sum(axis=1) / 2
        return logsumexp(claims, axis=0).sum()

    odds = np.log(model.weights[1:] / model.weights[0])
    covariances = model.loadings @ model.loadings.mT + np.diag(model.noise)
    entries = np.linalg.cholesky(covariances)[:, rows, columns]
    first = np.r_[odds, model.means.ravel(), entries.ravel()]
    x = minimize(lambda x: -height(x), first).x

    def second_difference(a, b):
        return height(x + a + b) - height(x + a - b) - height(x - a + b) + height(x - a - b)

    h = 1e-4
    steps = h * np.eye(len(x))
    hessian = [[second_difference(a, b) for a in steps] for b in steps]
    return height(x), np.linalg.eigvalsh(hessian) / (2 * h) ** 2


def defined_in(chapter, **names):
    """Run a notebook's cells of definitions, given the `names` of earlier cells. Return theirs."""
    (path,) = (Path(__file__).parents[1] / "book").glob(f"*/{chapter}.ipynb")
    names["np"] = np
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if "definitions" in cell["metadata"].get("tags", []):
            with redirect_stdout(None):
                exec("".join(cell["source"]), names)
    return names


def quoted(notebook, key):
    """Return a value that a notebook hands to the book's prose, from its stored outputs."""
    path = Path(__file__).parents[1] / "book" / f"{notebook}.ipynb"
    (text,) = (
        "".join(*output["data"].values())
        for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]
        for output in cell.get("outputs", [])
        if output.get("metadata", {}).get("scrapbook", {}).get("name") == key
    )
    return text.strip("'").replace("\\xa0", " ")


def opened(version):
    """Open the pickle of one stored format."""
    return pickle.loads((Path(__file__).parent / f"pickles/format-{version}.pickle").read_bytes())
