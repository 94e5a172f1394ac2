"""Measure the engine beside its peers: ``python tests/benchmark.py [name ...]``.

Not part of the test run. Prints the tables of the book's pages on contributing and on speed.
BLAS uses one thread. A step's time is the difference between a long and a short run, so set-up
cancels on both sides. Rivals take turns, and each ratio is the median over the rounds.
"""

import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import references as ref
from sklearn.mixture import GaussianMixture
from threadpoolctl import threadpool_limits

from dqaem import (
    MFA,
    MixtureOfFactorAnalyzers,
    Schedule,
    fit,
    fit_many,
    quantum_posterior,
    select_model,
    variance_inflation,
)
from dqaem.experiments import EXAMPLE

ROUNDS = 5
ANNEALING = Schedule.linear(0.5, steps=1000)  # Γ > 0 at every step that is timed


def seconds(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def per_step(run, steps):
    """Return a timer of one step of `run(max_iter=...)`."""
    return lambda: (
        (seconds(partial(run, max_iter=steps + 1)) - seconds(partial(run, max_iter=1))) / steps
    )


def ours(Y, start, steps, schedule=ANNEALING, **options):
    function = fit if isinstance(start, MFA) else fit_many
    return per_step(partial(function, Y, start, schedule, tol=0, **options), steps)


def scikit_learn(Y, m, steps):
    options = {"tol": 0, "init_params": "random_from_data", "random_state": 0}
    return per_step(lambda max_iter: GaussianMixture(m, max_iter=max_iter, **options).fit(Y), steps)


def compare(what, numerator, denominator, scale=1):
    ratios = [numerator() / denominator() * scale for _ in range(ROUNDS)]
    low, median, high = (f"{float(f'{x:.2g}'):g}" for x in np.quantile(ratios, [0, 0.5, 1]))
    print(f"| {what} | **{median}** | {low} to {high} |", flush=True)


def clusters(n, d, m=10, k=5, spacing=1):
    """Return data drawn from a mixture of factor analysers, and a rough start."""
    rng = np.random.default_rng(0)
    means, loadings = spacing * rng.normal(size=(m, d)), rng.normal(size=(m, d, k)) / 2
    labels, Y = rng.integers(m, size=n), rng.normal(size=(n, d))
    for w in range(m):
        Y[labels == w] += means[w] + rng.normal(size=((labels == w).sum(), k)) @ loadings[w].T
    rough = loadings + rng.normal(size=loadings.shape) / 4
    return Y, MFA(np.full(m, 1 / m), means + rng.normal(size=(m, d)) / 2, rough, Y.var(axis=0))


def small():
    Y, starts = EXAMPLE.data(), ref.example_starts(1000)
    timer = partial(ours, Y, starts, 50)
    name = "Small: scikit-learn's step / ours, for each of 1000 starts"
    compare(name, scikit_learn(Y, 3, 500), timer(), scale=len(starts))
    compare("Small: DQAEM with a million beads / EM", timer(beads=10**6), timer(None))
    compare("Small: a user's rule / the paper's ring", timer(rule=variance_inflation), timer())
    for update in "aecm", "px-em":
        compare(f"Small: `{update}` / `em`", timer(None, update=update), timer(None))
    field = ours(Y, starts[:100], 5, Schedule.constant(0.5, gamma_w=0.5))
    compare("Small: with the component field / without", field, ours(Y, starts[:100], 100))
    run = partial(fit_many, Y, starts, Schedule.linear(), tol=0, max_iter=200)
    run(n_jobs=2)  # starts the workers, which joblib then keeps
    compare("Small: one worker / two", *(partial(seconds, partial(run, n_jobs=n)) for n in (1, 2)))


def large():
    Y, start = clusters(100_000, 100)
    base, W = ours(Y, start, 5), np.ones((100, 60))
    Z = Y @ W

    def products():
        return np.mean([seconds(lambda: (np.matmul(Y, W, out=Z), Y.T @ Z)) for _ in range(5)])

    compare("Large: scikit-learn's step / ours", scikit_learn(Y[:20_000], 10, 2), base, scale=5)
    compare("Large: our step / its two matrix products", base, products)
    own = replace(start, noise=np.tile(start.noise, (10, 1)))
    compare("Large: a noise for each component / shared", ours(Y, own, 5), base)
    sharp = replace(start, noise=start.noise * np.r_[1e-10, np.ones(99)])
    compare("Large: the direct route / the quick one", per_first_step(Y, sharp), base)
    holed = np.where(np.random.default_rng(0).random(Y.shape) < 0.1, np.nan, Y)[:20_000]
    for name, schedule in ("Γ = 0", None), ("Γ > 0", ANNEALING):
        timer = ours(holed, start, 1, schedule)
        compare(f"Large: a tenth of the cells missing / none, {name}", timer, base, scale=5)


def per_first_step(Y, start):
    """Time the step from `start` itself, since the next model may take another route."""
    return partial(seconds, partial(fit, Y, start, max_iter=0))


def any_model():
    """quantum_posterior beside its matrix products, and DQAEM's cost in two such models."""
    curves = SimpleNamespace(**ref.defined_in("curves"))
    Y, rng = curves.shape("S", 0), np.random.default_rng(0)
    start = curves.random_start(Y, rng)
    energy, matrices = curves.energy(Y, *start), np.random.default_rng(0).random((3, 150, 32, 32))

    def posterior(energy, gamma):
        return quantum_posterior(energy, curves.K, gamma=gamma, beads=8)[0]

    def products():  # the third squaring needs only its diagonal
        for i in (0, 1):
            np.matmul(matrices[i], matrices[i], out=matrices[i + 1])

    def timer(*call):
        return lambda: np.median([seconds(partial(*call)) for _ in range(15)])

    name = "`quantum_posterior` / its two products: N = 150, G = 32, M = 8"
    compare(name, timer(posterior, energy, 0.1), timer(products))
    page = ref.defined_in("curves")
    for table in Y, curves.shape("S", 0, d=40):
        em = partial(page["run"], table, curves.random_start(table, rng), finish=60)
        name = f"A run on a curve in {table.shape[1]} columns: DQAEM / EM"
        compare(name, timer(page["quantum"], table, rng), timer(em))

    page = ref.defined_in("own-model")
    dqaem = timer(page["quantum"], rng, page["kinetics"]["circle"], 10)
    em = timer(page["climb"], page["random_start"](rng), page["ANNEALING"])
    compare("A step with latent classes: DQAEM / EM", dqaem, em)


def waiting():
    """What a user waits for, in seconds, on four overlapping clusters of two factors."""
    print(
        "\n| Rows | Columns | A step of `fit` | The estimator | With 10 % missing |"
        " `select_model` |" + "\n" + "|---" * 6 + "|"
    )
    for n, d in (300, 6), (300, 30), (3000, 6), (3000, 30), (100_000, 30):
        Y, start = clusters(n, d, m=4, k=2)
        holed = np.where(np.random.default_rng(0).random(Y.shape) < 0.1, np.nan, Y)
        search = MixtureOfFactorAnalyzers(4, 2, random_state=0).fit
        calls = (search, Y), (search, holed), (partial(select_model, random_state=0), Y)
        times = " | ".join(f"{seconds(partial(*call)):.1f} s" for call in calls)
        print(f"| {n:,} | {d} | {1e3 * ours(Y, start, 100)():.2g} ms | {times} |", flush=True)


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (small, large, any_model, waiting)}
    if unknown := set(sys.argv[1:]) - set(benchmarks):
        sys.exit(f"No benchmark is called {', '.join(unknown)}; choose from {list(benchmarks)}.")
    warnings.simplefilter("ignore", UserWarning)  # of runs cut short, and of sizes that fit badly
    print("| Times compared | Ratio | Range |\n|---|---|---|")
    with threadpool_limits(1):
        for name in sys.argv[1:] or benchmarks:
            benchmarks[name]()
