"""The posterior for any model, against scipy, 60-digit arithmetic and the ring's closed forms."""

import tracemalloc

import mpmath
import numpy as np
import pytest
import references as ref
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm
from scipy.special import logsumexp, softmax

from dqaem import quantum_posterior

seeded = settings(derandomize=True, max_examples=60, deadline=None, database=None)
any_beads = st.sampled_from([1, 2, 3, 7, 8, 128, 1001, None])


def random_problem(seed, n=4, values=5):
    rng = np.random.default_rng(seed)
    kinetic = rng.normal(size=(values, values))
    return 3 * rng.normal(size=(n, values)), kinetic + kinetic.T


def chain(values):
    differences = np.diff(np.eye(values), axis=0)
    return differences.T @ differences / 2


def by_mpmath(row, kinetic, beads, digits=60):
    """One row's probabilities and free energy. An energy of 1e30 is as good as any above it."""

    def exponential(matrix, times):
        values, vectors = mpmath.eigsy(matrix)
        return vectors * mpmath.diag([mpmath.exp(-times * x) for x in values]) * vectors.T

    with mpmath.workdps(digits):
        H, K = mpmath.diag(np.minimum(row, 1e30).tolist()), mpmath.matrix(kinetic)
        if beads is None:
            rho = exponential(H + K, 1)
        else:
            rho = (exponential(H, 1 / mpmath.mpf(beads)) * exponential(K / beads, 1)) ** beads
        diagonal = [rho[g, g] for g in range(len(row))]
        return [float(x / sum(diagonal)) for x in diagonal], float(-mpmath.log(sum(diagonal)))


@seeded
@given(st.integers(0, 99), st.integers(1, 7), st.floats(0.05, 1), st.floats(0, 20), any_beads)
def test_it_matches_scipys_exponential(seed, values, beta, gamma, beads):
    energy, K = random_problem(seed, values=values)
    H = energy[:, :, None] * np.eye(values)
    if beads is None:
        rho = expm(-beta * (H + gamma * K))
    else:
        rho = np.linalg.matrix_power(
            expm(-beta * H / beads) @ expm(-beta * gamma * K / beads), beads
        )
    diagonal = rho.diagonal(axis1=1, axis2=2)
    r, F = quantum_posterior(energy, K, beta=beta, gamma=gamma, beads=beads)
    np.testing.assert_allclose(r, diagonal / diagonal.sum(axis=1, keepdims=True), atol=1e-11)
    assert type(F) is float
    assert pytest.approx(-np.log(diagonal.sum(axis=1)).sum() / beta, abs=1e-9) == F


@pytest.mark.parametrize("beads", [1, 128, None])
def test_without_gamma_it_is_ems_posterior_in_every_block_of_rows(beads):
    energy, K = random_problem(0, n=100, values=40)
    r, F = quantum_posterior(100 * energy, K, beads=beads)
    np.testing.assert_allclose(r, softmax(-100 * energy, axis=1), rtol=1e-12, atol=1e-300)
    assert pytest.approx(-logsumexp(-100 * energy, axis=1).sum(), rel=1e-13) == F


@pytest.mark.parametrize("beads", [2, 5, 128, None])
@pytest.mark.parametrize(("a", "beta", "gamma"), [(1, 1, 2), (4, 0.6, 9)])
def test_a_bowl_on_a_fine_grid_gives_the_rings_closed_forms(a, beta, gamma, beads):
    x, dx = np.linspace(-7, 7, 281, retstep=True)
    options = {"beta": beta, "gamma": gamma, "beads": beads}
    (r,), F = quantum_posterior([a * x**2 / 2], chain(281) / dx**2, **options)
    variance, log_q = ref.mode_sums(a, beta, gamma, beads or 2000)
    assert r @ x**2 == pytest.approx(variance, rel=1e-3)
    # The book's Z carries a factor √(2πβΓ), and is q times the classical √(2π / βa).
    assert -beta * F == pytest.approx(log_q - np.log(beta**2 * gamma * a) / 2, abs=2e-3)


@pytest.mark.parametrize("beads", [1, 2, 9, 128, None])
@pytest.mark.parametrize("far", [1e3, 1e8, 1e13, 1e17, 1e300, np.inf])
def test_a_huge_energy_costs_the_others_no_digits(far, beads):
    (row,), K = random_problem(1, n=1)
    row[[0, 3]] = far
    (r,), F = quantum_posterior([row], K, gamma=1, beads=beads)
    expected, energy = by_mpmath(row, K, beads)
    np.testing.assert_allclose(r, expected, atol=1e-12)
    assert pytest.approx(energy, abs=1e-11) == F
    assert far < np.inf or r[0] == r[3] == 0


@pytest.mark.parametrize("beads", [1, 2, 9, None])
@pytest.mark.parametrize(
    ("row", "K"),
    [
        ([1e5, 1, 5e4], np.diag([0, 1e5, 5e4])),
        ([2000, 2001, 0, 1], np.kron(np.diag([1000, 1]), -np.ones((2, 2)))),
        (np.arange(6)[::-1] * 150.0, chain(6) + np.diag(np.arange(6) * 150)),
        ([0, 1, 5, 2], 1e6 * chain(4)),
    ],
    ids=["diagonal", "two blocks", "a slope", "strong"],
)
def test_a_kinetic_term_may_outweigh_or_cancel_the_energies(row, K, beads):
    (r,), F = quantum_posterior([row], K, gamma=1, beads=beads)
    expected, energy = by_mpmath(row, K, beads, digits=1000)
    np.testing.assert_allclose(r, expected, atol=1e-8)
    assert pytest.approx(energy, abs=1e-8) == F


@pytest.mark.parametrize(
    "beads", [10**6 + 1, 10**8, 10**10, 10**18, 10**400], ids=lambda x: len(str(x))
)
def test_very_many_beads_give_the_limit(beads):
    energy, K = random_problem(2)
    many, limit = (quantum_posterior(energy, K, gamma=1, beads=x) for x in (beads, None))
    np.testing.assert_allclose(many[0], limit[0], atol=1e-6)
    assert many[1] == pytest.approx(limit[1], abs=1e-6)


@pytest.mark.parametrize("beads", [1000, 4096])
def test_a_long_ring_does_not_overflow(beads):
    (r,), F = quantum_posterior(np.zeros((1, 9)), chain(9), gamma=1e6, beads=beads)
    np.testing.assert_allclose(r, 1 / 9)
    assert pytest.approx(0, abs=1e-8) == F  # only the constant mode is left


@seeded
@given(st.integers(0, 99), st.floats(0.05, 1), st.floats(0, 30), any_beads)
def test_a_step_of_another_model_never_raises_the_free_energy(seed, beta, gamma, beads):
    rng, (_, K) = np.random.default_rng(seed), random_problem(seed)
    counts = rng.poisson(rng.uniform(1, 30, 40))
    rates, weights, energies = rng.uniform(1, 30, 5), np.full(5, 0.2), []
    for _ in range(8):  # a mixture of Poisson distributions
        energy = rates - np.outer(counts, np.log(rates)) - np.log(weights)
        r, F = quantum_posterior(energy, K, beta=beta, gamma=gamma, beads=beads)
        rates, weights = (counts @ r + 1e-200) / (r.sum(axis=0) + 1e-200), r.mean(axis=0) + 1e-200
        energies.append(F)
    assert np.diff(energies).max() < 1e-8


@pytest.mark.parametrize("beads", [8, None])
def test_working_memory_does_not_grow_with_the_rows(beads):
    def beside_the_result(n):
        energy = np.zeros((n, 8), np.float32)
        tracemalloc.start()
        quantum_posterior(energy, chain(8), gamma=1, beads=beads)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - 8 * energy.size

    assert beside_the_result(2000) + 20_000 > beside_the_result(30_000)


def test_it_takes_whole_numbers_and_any_offset_and_changes_no_input():
    energy, K = np.array([[0, 200, 3]], np.uint8), chain(3)
    energy.flags.writeable = K.flags.writeable = False
    r, F = quantum_posterior(energy, K, gamma=2)
    moved = quantum_posterior(energy - 2.0**50, K, gamma=2)
    np.testing.assert_array_equal(moved[0], r)
    assert moved[1] == pytest.approx(F - 2.0**50, abs=0.5)
    assert quantum_posterior([[-1e308, 1e308]], chain(2), gamma=1)[0].tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"energy": [0, 1]}, r"energy must have shape \(N, G\).*reshape"),
        ({"energy": np.zeros((0, 2))}, "energy must have shape"),
        ({"energy": [["a", "b"]]}, "energy holds 'a' in row 0, column 0"),
        ({"energy": [[0, 1], [np.nan, 1]]}, "Row 1 of energy holds NaN"),
        ({"energy": [[-np.inf, 1]]}, "Row 0 of energy holds NaN or −∞"),
        ({"energy": [[0, 1]] * 9000 + [[np.inf] * 2]}, r"Row 9000 of energy is \+∞ throughout"),
        ({"energy": [[1e308, 1e308]] * 2}, "overflows"),
        ({"kinetic": np.eye(3)}, r"kinetic must have shape \(2, 2\)"),
        ({"kinetic": [[0, 1], [0, 0]]}, "kinetic must be symmetric"),
        ({"kinetic": [[0, 1j], [-1j, 0]]}, "kinetic must hold real numbers"),
        ({"kinetic": [[np.inf, 0], [0, 0]]}, "kinetic contains NaN or infinity"),
        ({"gamma": 1e300}, "lower gamma"),
        ({"gamma": -1}, "gamma must"),
        ({"beta": 0}, "beta must"),
        ({"beads": 2.5}, "beads"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        quantum_posterior(**{"energy": [[0, 1]], "kinetic": chain(2), "gamma": 1} | change)


@pytest.mark.parametrize(("n", "values"), [(10**13, 4), (1, 10**6)])
def test_a_request_that_cannot_fit_in_memory_is_refused(n, values):
    energy, kinetic = np.broadcast_to(0.0, (n, values)), np.broadcast_to(0.0, (values, values))
    with pytest.raises(ValueError, match="^energy, of shape .* GiB of memory"):
        quantum_posterior(energy, kinetic)
