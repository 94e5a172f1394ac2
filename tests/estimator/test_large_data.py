"""Rare clusters in many rows, requests that are too large, and Dask arrays."""

import pickle
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import references as ref
from distributed import Client, LocalCluster

from dqaem import (
    MFA,
    MixtureOfFactorAnalyzers,
    Schedule,
    critical_gamma,
    fit,
    free_energy,
    log_likelihood,
    quantum_posterior,
    random_starts,
    responsibilities,
    select_model,
    step,
)

Y, START = ref.random_problem(0, n=900)


@pytest.mark.parametrize("gaps", [False, True])
def test_a_cluster_too_rare_for_the_sample_is_found(monkeypatch, gaps):
    monkeypatch.setattr("dqaem._estimator.initial.SAMPLE_ROWS", 100)
    X = np.random.default_rng(0).normal(size=(6000, 3))
    X[:, 0] += 8 * (np.arange(6000) % 2)
    X[:16:2, 1] += 14
    X[1::9, 2] = np.nan if gaps else X[1::9, 2]
    best = select_model(1e3 * X, range(1, 5), 0, True, random_state=0).best
    assert sorted(np.bincount(best.predict(1e3 * X))) == [8, 2992, 3000]


def fitted():
    return MixtureOfFactorAnalyzers(1, 0, n_init=1).fit(Y)


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda: MixtureOfFactorAnalyzers(n_init=10**12).fit(Y), "n_init"),
        (lambda: MixtureOfFactorAnalyzers(n_init=10**12, algorithm="plain").fit(Y), "n_init"),
        (lambda: select_model(Y, range(1, 10**12)), "n_components"),
        (lambda: fitted().sample(10**14), "n_samples"),
        (lambda: fit(Y, START, max_iter=10**14, tol=0), "max_iter"),
        (lambda: Schedule.linear(steps=10**14), "steps"),
        (lambda: Schedule.geometric(1, steps=10**14), "steps"),
        (lambda: ref.example_starts(10**14), "n_starts ="),
    ],
)
def test_a_request_beyond_memory_is_refused_by_name(call, name):
    with pytest.raises(ValueError, match=name):
        call()


def test_a_high_cap_on_a_run_that_will_stop_is_no_large_request():
    assert fit(Y, START, max_iter=10**14, tol=1e-2).n_iter < 100


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as x,
    ):
        yield x


@pytest.mark.parametrize("gaps", [False, True])
def test_a_dask_array_gives_numpys_result_and_stays_on_its_cluster(client, monkeypatch, gaps):
    rows = Y.copy()
    rows[:300, 1] = rows[5::7, 3][:60] = np.nan if gaps else 1.5  # the last chunks are complete
    array = da.from_array(rows, chunks=((300, 0, 1, 99, 500), (3, 1))).persist()
    received, gather = [], client.gather

    def watched(*arguments, **options):
        received.append(result := gather(*arguments, **options))
        return result

    monkeypatch.setattr(client, "gather", watched)
    setting = {"beta": 0.8, "gamma": 1.0, "gamma_w": 0.2}
    assert free_energy(array, START, **setting) == pytest.approx(
        free_energy(rows, START, **setting)
    )
    assert log_likelihood(array, START) == pytest.approx(ref.scipy_log_likelihood(rows, START))
    ref.assert_same_model(step(array, START, **setting), step(rows, START, **setting))
    flat = MFA(START.weights, START.means, 0 * START.loadings, START.noise)  # tested as a saddle
    run = partial(fit, start=flat, schedule=Schedule.linear(steps=2), max_iter=4, tol=1)
    there, here = run(array), run(rows)
    ref.assert_same_model(there.model, here.model)
    assert there.stop_reason == here.stop_reason == "saddle"
    assert 0 < max(len(pickle.dumps(each)) for each in received) < rows.nbytes / 5


@pytest.mark.filterwarnings("ignore:Running on a single-machine")  # beside the other tests' client
def test_a_dask_array_of_unknown_length_or_with_a_fault_is_read_as_numpy_would():
    array = da.from_array(Y, chunks=50)
    kept = array[array[:, 0] > 0]
    with dask.config.set(scheduler="synchronous"):
        assert log_likelihood(kept, START) == pytest.approx(log_likelihood(Y[Y[:, 0] > 0], START))
        assert np.isnan(kept.shape[0])  # the user's array is as it was
        for spoiled, message in [
            (
                da.where(np.arange(900)[:, None] == 700, np.inf, array),
                "Column 0 of Y holds infinity in row 700",
            ),
            (array * [1, np.nan, 1, 1], "Column 1 of Y is wholly missing"),
            (array + 1j, "must hold real numbers"),
            (array[:, 0], "must have shape"),
        ]:
            with pytest.raises(ValueError, match=message):
                step(spoiled, START)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_mask_of_a_dask_array_marks_missing_cells_at_every_door():
    rows, model = ref.random_problem(0, n=120)
    rows[::5, 0] = -99
    lazy, marked = (
        da.ma.masked_equal(da.from_array(rows, (50, 2)), -99),
        np.where(rows == -99, np.nan, rows),
    )
    estimator = MixtureOfFactorAnalyzers(3, 2, start=model, tol=1e-3)
    doors = [
        critical_gamma,
        lambda X: responsibilities(X, model),
        lambda X: random_starts(X, 2, random_state=0)[0].means,
        lambda X: fit(X, model, max_iter=2).log_likelihood,
        lambda X: estimator.fit(X).means_,
        lambda X: select_model(X, 1, 0, True, 0).best.means_,
        *(
            getattr(estimator, x)
            for x in ("predict_proba", "impute", "summary", "transform", "bic")
        ),
    ]
    for door in doors:
        for X in lazy, [rows[1], *lazy.compute()]:
            expected = marked if X is lazy else np.vstack([rows[1], marked])
            np.testing.assert_allclose(door(X), door(expected), rtol=1e-7)
    labels = np.where(np.arange(120) % 4 == 3, -1, np.arange(120) % 4)
    estimator.set_params(start=da.ma.masked_equal(da.from_array(labels), -1)).fit(marked)
    with pytest.raises(ValueError, match="NaN"):
        quantum_posterior(lazy, np.eye(4))
