"""From each component's log Z_w(y) to the responsibilities and to log Z(y)."""

import math

import numpy as np

from dqaem._checks import Array
from dqaem._schedule import Setting

# exp() is several times slower where it underflows, so log odds are held above this value.
LEAST_LOG_ODDS = -400.0
MOST_LOG_ODDS = 200.0
# A component this many nats behind is cut off from the field. It would change log Z by about
# 1e-8, and leaving it in would cost the eigenvalues as much in rounding.
DECOUPLED = 1e8


def normalise(log_z: Array, setting: Setting) -> Array:
    """Overwrite log Z_w(y), shape (m, S, n), with r_w(y). Return Σ_y log Z(y), shape (S,)."""
    if setting.gamma_w > 0:
        return mix(log_z, setting.beta * setting.gamma_w)
    return softmax(log_z)


def softmax(log_z: Array) -> Array:
    """Normalise with r_w ∝ Z_w. See "the responsibilities" in the book.

    On small problems exp() and log() take most of a step's time, so both are used sparingly.
    """
    spread = float(log_z.max() - log_z[0].min())
    if spread <= MOST_LOG_ODDS:  # odds against the first component are safe, and its own are 1
        reference, odds = log_z[0].copy(), log_z[1:]
        log_z[0] = 1.0
    else:
        reference, odds, spread = log_z.max(axis=0), log_z, 0.0
    odds -= reference
    if not odds.min(initial=0.0) >= LEAST_LOG_ODDS:
        np.maximum(odds, LEAST_LOG_ODDS, out=odds)
    np.exp(odds, out=odds)
    total = log_z.sum(axis=0)
    log_z *= 1 / total
    # One log serves as many totals as can be multiplied together without overflow.
    group = int(700 / (spread + math.log(1 + len(log_z))))
    products = np.multiply.reduceat(total, np.arange(0, total.shape[1], group), axis=1)
    return reference.sum(axis=1) + np.log(products).sum(axis=1)


def mix(log_z: Array, field: float) -> Array:
    """Normalise with ρ ∝ exp(diag(log Z_w) + β Γ_w σ), where `field` is β Γ_w.

    See "the density matrix of the component index" in the book.
    """
    m = len(log_z)
    reference = log_z.max(axis=0)
    log_odds = (log_z - reference).transpose(1, 2, 0)
    coupled = log_odds > -DECOUPLED * max(field, 1.0)
    exponent = field * (coupled[..., None] & coupled[..., None, :])
    exponent[..., range(m), range(m)] = np.where(coupled, log_odds, LEAST_LOG_ODDS)
    values, vectors = np.linalg.eigh(exponent)
    boltzmann = np.exp(np.maximum(values - values[..., -1:], LEAST_LOG_ODDS))
    total = boltzmann.sum(axis=-1)
    log_z[...] = np.einsum("snwj,snj->wsn", vectors**2, boltzmann) / total
    log_z += math.exp(LEAST_LOG_ODDS)  # as in softmax, no responsibility is exactly 0
    return (reference + values[..., -1] + np.log(total)).sum(axis=1)
