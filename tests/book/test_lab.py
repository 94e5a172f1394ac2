"""The book's helpers, and the code that its pages write out, against independent references."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import references as ref
from scipy.stats import binomtest, ttest_rel
from sklearn.mixture import GaussianMixture

from dqaem import MFA, fit_many, log_likelihood, quantum_posterior
from dqaem.experiments import Protocol
from dqaem.lab import plots, report

Y, START = ref.random_problem(0)


def test_the_curvature_tells_a_summit_from_a_saddle():
    rows = Protocol(means=[(-2, 0), (2, 0)]).data()
    peer = GaussianMixture(2, reg_covar=0, tol=1e-12, random_state=0).fit(rows)
    near = MFA([0.4, 0.6], [(-2, 0), (2, 0)], [0.3 * np.eye(2)] * 2, [0.05] * 2)
    height, curvatures = ref.nearest_summit(rows, near)
    assert height == pytest.approx(len(rows) * peer.score(rows))
    assert curvatures.max() < 0

    # Two merged components are at rest, and on clusters of unequal size they gain by parting.
    rows = np.r_[rows, rows[:100]]
    root = np.linalg.cholesky(np.cov(rows.T, bias=True))
    merged = MFA([0.5] * 2, [rows.mean(axis=0)] * 2, [root] * 2, [1e-12] * 2)
    assert ref.nearest_summit(rows, merged)[1].max() > 1


def test_dqaem_leaves_a_strict_local_maximum_for_a_higher_one():
    protocol = Protocol(n_starts=30)
    rows = protocol.data()
    ends = [run.model for run in fit_many(rows, protocol.starts(), max_iter=3000)]
    traps = [model for model in ends if not protocol.on_target(model.means)]
    (annealed,) = protocol.run({"DQAEM": protocol.schedule}, starts=traps).values()

    def is_left_for_a_higher_one(trap, run):
        height, curvatures = ref.nearest_summit(rows, trap)
        at_summit = height < log_likelihood(rows, trap) + 0.2 and curvatures.max() < -0.1
        return at_summit and run.log_likelihood > height + 1

    assert any(map(is_left_for_a_higher_one, traps, annealed.fits))


def test_a_failed_claim_says_what_to_do_and_keeps_its_cause():
    with pytest.raises(AssertionError, match="Change the text") as failure, report.claims():
        assert len(Y) < 0, "the claim"
    assert "the claim" in str(failure.value.__cause__)


def test_the_sign_of_the_links_matters_only_round_an_odd_loop():
    kinetic = ref.defined_in("own-model")["kinetic"]

    def change(size, closed):
        links = np.eye(size, k=1) + closed * np.eye(size, k=size - 1)
        K = kinetic(links + links.T)
        H = np.random.default_rng(size).normal(size=(5, size))
        flipped = 2 * np.diag(K.diagonal()) - K
        usual, other = (quantum_posterior(H, x, gamma=5, beads=8)[0] for x in (K, flipped))
        return np.abs(usual - other).max()

    assert max(change(5, False), change(6, False), change(6, True)) < 1e-12
    assert min(change(3, True), change(5, True)) > 1e-3


def test_a_chart_of_rates_draws_wilsons_intervals():
    ax = plots.panels()
    plots.rates(ax, {"never": np.zeros(12, bool)})
    (interval,) = ax.collections[1].get_segments()
    expected = binomtest(0, 12).proportion_ci(method="wilson")
    assert interval[:, 0] == pytest.approx(100 * np.array(expected))
    plt.close(ax.figure)


@pytest.mark.parametrize(("k", "n"), [(0, 7), (3, 7), (7, 7), (822, 1000)])
def test_a_rate_has_wilsons_interval(k, n):
    expected = binomtest(k, n).proportion_ci(method="wilson")
    assert report.rate(np.arange(n) < k) == pytest.approx((k / n, *expected))


def test_a_mean_has_students_interval():
    a, b = np.random.default_rng(0).random((2, 20))
    assert report.mean(a - b)[1:] == pytest.approx(tuple(ttest_rel(a, b).confidence_interval()))
    assert report.Estimate(-0.001, -0.126, 0.5).text(0, 100) == "0 (−13 to 50)"


@pytest.mark.parametrize("n", [1, 2, 6, 50])
def test_no_interval_passes_its_limits_or_has_no_width(n):
    rng = np.random.default_rng(n)
    for chances in rng.choice([0, 0.05, 0.5, 0.95, 1], size=(100, 2, 1)):
        first, second = rng.random((2, n)) < chances
        value, low, high = report.gain(first, second)
        assert value == pytest.approx(first.mean() - second.mean())
        assert -1 <= low <= value <= high <= 1
        assert high - low > 1 / n / 2


def test_values_that_are_all_alike_get_wilsons_interval_or_none():
    assert report.mean(np.ones(9), (0, 1)) == pytest.approx(report.rate(np.ones(9, bool)))
    assert report.mean([0.1] * 7).text(1) == "0.1"


def test_a_gain_pairs_by_position_whatever_the_labels():
    first, second = pd.Series([1, 1, 0], list("aaa")), pd.Series([0, 1, 0], list("bbb"))
    assert report.gain(first, second).value == pytest.approx(1 / 3)
