"""Changes to a good model, and to its size. None depends on a column's units."""

from dataclasses import replace

import numpy as np

from dqaem._checks import Array
from dqaem._engine.data import Data
from dqaem._engine.posterior import Posterior, posterior
from dqaem._estimator.shapes import Size, each_noise, imputed
from dqaem.algorithm import find_wells
from dqaem.model import MFA, Batch


def variations(data: Data, parent: MFA, count: int, rng: np.random.Generator) -> list[MFA]:
    """Return `count` changed copies of `parent`, each by a move drawn at random."""
    m, _, k = parent.loadings.shape
    moves = [_shake] + [_split, _jump] * (m > 1) + [_new_factors] * (k > 0)
    seen = posterior(data.rows, parent)
    return [moves[i](data, parent, seen, rng) for i in rng.integers(len(moves), size=count)]


def resized(data: Data, parent: MFA, size: Size, rng: np.random.Generator) -> MFA:
    """Give `parent` another size, one component or factor at a time, by moves drawn at random."""
    m, _, k = parent.loadings.shape
    if m < size.m:
        grown = _of_components(parent, np.r_[:m, 0], np.r_[parent.weights, 0])
        move = _split if rng.uniform() < 0.7 else _jump
        return resized(data, move(data, grown, posterior(data.rows, grown), rng, m), size, rng)
    if m > size.m:
        kept = np.delete(np.arange(m), rng.integers(m))
        return resized(data, _of_components(parent, kept, parent.weights[kept] + 1e-3), size, rng)
    loadings = find_wells(Batch.of([parent])).loadings[:, :, ::-1, 0]  # the strongest first
    noise = loosened(data, parent) + _like_noise(parent, (loadings[..., size.k :] ** 2).sum(axis=2))
    new = random_loadings(noise, m, max(size.k - k, 0), rng) / 2
    loadings = np.concatenate([loadings[..., : size.k], new], axis=2)
    return with_noise(replace(parent, loadings=loadings, noise=noise), size.shared_noise)


def with_noise(model: MFA, shared: bool) -> MFA:
    """Average the components' noise, or give each its own copy, unless that is already so."""
    if shared == (model.noise.ndim == 1):
        return model
    return replace(model, noise=model.weights @ model.noise if shared else each_noise(model))


def revived(data: Data, model: MFA, empty: np.ndarray, rng: np.random.Generator) -> MFA:
    """Restart the components in the mask `empty` on random rows, in their hosts' shapes."""
    rows = data.filled(rng.choice(len(data.rows), empty.sum(), replace=False))
    hosts = np.arange(len(empty))
    hosts[empty] = posterior(rows, model).responsibilities.argmax(axis=1)
    weights, means, loadings, noise = _reshaped(data, model, hosts)
    means[empty], loadings[empty] = rows, loadings[empty] / 2
    weights = np.where(empty, 1 / len(empty), model.weights)
    return MFA(weights / weights.sum(), means, loadings, noise)


def nudged(model: MFA, rng: np.random.Generator) -> MFA:
    """Add a little to every loading."""
    m, _, k = model.loadings.shape
    return replace(model, loadings=model.loadings + random_loadings(model.noise, m, k, rng))


def _split(
    data: Data, parent: MFA, seen: Posterior, rng: np.random.Generator, spare: int | None = None
) -> MFA:
    """Give up one component, and use it to split another between two of its own rows."""
    r, components = seen.responsibilities, np.arange(len(parent.weights))
    spare = _spare(r, rng) if spare is None else spare
    mass = r.sum(axis=0) * (components != spare) + 1e-9
    host = rng.choice(len(mass), p=mass / mass.sum())
    hosts = np.where(components == spare, host, components)
    weights, means, loadings, noise = _reshaped(data, parent, hosts)
    a, b = _rows(data, parent, rng.choice(len(r), 2, p=r[:, host] / r[:, host].sum()))
    means[spare], means[host] = means[host] + (a - b) / 2, means[host] - (a - b) / 2
    loadings[spare] = loadings[host] = loadings[host] * rng.uniform(0.5, 1)
    weights[spare] = weights[host] = weights[host] / 2
    return MFA(weights / weights.sum(), means, loadings, noise)


def _jump(
    data: Data, parent: MFA, seen: Posterior, rng: np.random.Generator, spare: int | None = None
) -> MFA:
    """Move one component to a row, the more likely one that the parent explains badly."""
    r, components = seen.responsibilities, np.arange(len(parent.weights))
    spare = _spare(r, rng) if spare is None else spare
    worst_first = np.argsort(seen.log_density)
    row = worst_first[int(len(r) * rng.uniform() ** 3)]
    hosts = np.where(components == spare, r[row].argmax(), components)
    weights, means, loadings, noise = _reshaped(data, parent, hosts)
    means[spare], weights[spare] = _rows(data, parent, np.array([row]))[0], 1 / len(weights)
    return MFA(weights / weights.sum(), means, loadings, noise)


def _shake(data: Data, parent: MFA, seen: Posterior, rng: np.random.Generator) -> MFA:
    """Displace every mean and loading, and widen the noise, so that border rows change sides."""
    size = rng.uniform(0.2, 1)
    spread = np.sqrt(loosened(data, parent))
    means = parent.means + size * spread * rng.normal(size=parent.means.shape)
    loadings = parent.loadings + size * spread[..., None] * rng.normal(size=parent.loadings.shape)
    weights = parent.weights + 1e-3
    return MFA(weights / weights.sum(), means, loadings, spread**2 * (1 + size))


def _new_factors(data: Data, parent: MFA, seen: Posterior, rng: np.random.Generator) -> MFA:
    """Keep the means, and redraw one factor or all of them, in one component or in all."""
    m, _, k = parent.loadings.shape
    components = np.arange(m) == rng.integers(m) if rng.uniform() < 0.5 else np.ones(m, bool)
    factors = np.arange(k) == rng.integers(k) if rng.uniform() < 0.5 else np.ones(k, bool)
    redrawn = components[:, None, None] & factors
    noise = parent.noise + _like_noise(parent, ((parent.loadings * redrawn) ** 2).sum(axis=2))
    loadings = np.where(redrawn, random_loadings(noise, m, k, rng), parent.loadings)
    return MFA(parent.weights, parent.means, loadings, noise)


def _spare(r: Array, rng: np.random.Generator) -> int:
    """Pick a component, the more likely one with few rows that are clearly its own."""
    odds = 1 / ((r**4).sum(axis=0) + 1e-3) ** 2
    return int(rng.choice(len(odds), p=(odds / odds.sum() + 1 / len(odds)) / 2))


def _rows(data: Data, model: MFA, which: np.ndarray) -> np.ndarray:
    return imputed(data.rows[which], model) if data.has_missing else data.rows[which]


def _reshaped(data: Data, parent: MFA, hosts: np.ndarray) -> tuple[Array, Array, Array, Array]:
    """Return loosened parameters to edit, in which each component has its host's covariance."""
    noise = loosened(data, parent)
    noise = noise if noise.ndim == 1 else noise[hosts]
    return parent.weights + 1e-3, parent.means.copy(), parent.loadings[hosts], noise


def _of_components(model: MFA, which: np.ndarray, weights: Array) -> MFA:
    noise = model.noise if model.noise.ndim == 1 else model.noise[which]
    return MFA(weights / weights.sum(), model.means[which], model.loadings[which], noise)


def _like_noise(model: MFA, variances: Array) -> Array:
    """Average variances of shape (m, d) over the components, if those share their noise."""
    return model.weights @ variances if model.noise.ndim == 1 else variances


def loosened(data: Data, model: MFA) -> Array:
    """Return the noise, lifted away from zero: a column fitted exactly would pin the model."""
    within = _like_noise(model, (model.loadings**2).sum(axis=2))
    return model.noise + 0.01 * np.minimum(within, data.scale**2)


def random_loadings(noise: Array, m: int, k: int, rng: np.random.Generator) -> Array:
    """Draw loadings (m, d, k) that together add about half the `noise` to each variance."""
    return rng.normal(size=(m, noise.shape[-1], k)) * np.sqrt(noise / (2 * max(k, 1)))[..., None]
