"""A check, by no EM step, that a model lies at a strict local maximum of the likelihood."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, logsumexp

from dqaem._checks import Array
from dqaem._model import MFA


def nearest_summit(Y: Array, model: MFA) -> tuple[float, Array, Array]:
    """Polish `model` by BFGS. Return its log likelihood, its Hessian's eigenvalues and its noise.

    The noise enters by its square root, so that a maximum at zero noise is an ordinary one.
    """
    m, d, k = model.loadings.shape

    def height(x: Array) -> float:
        odds, means, loadings, roots = np.split(x, np.cumsum([m - 1, m * d, m * d * k]))
        loadings, offsets = loadings.reshape(m, d, k), Y - means.reshape(m, 1, d)
        covariances = loadings @ loadings.swapaxes(1, 2) + np.diag(roots**2)
        squares = (offsets @ np.linalg.inv(covariances) * offsets).sum(axis=2)
        peaks = log_softmax(np.r_[0, odds]) - np.linalg.slogdet(2 * np.pi * covariances)[1] / 2
        return logsumexp(peaks[:, None] - squares / 2, axis=0).sum()

    odds = np.log(model.weights[1:] / model.weights[0])
    first = np.r_[odds, model.means.ravel(), model.loadings.ravel(), np.sqrt(model.noise)]
    x, h = minimize(lambda x: -height(x), first).x, 1e-4
    steps = h * np.eye(len(x))
    hessian = [
        [
            height(x + a + b) - height(x + a - b) - height(x - a + b) + height(x - a - b)
            for a in steps
        ]
        for b in steps
    ]
    return height(x), np.linalg.eigvalsh(hessian) / (2 * h) ** 2, x[-d:] ** 2
