"""Workers, a Dask cluster, progress bars and Ctrl-C."""

import signal
import subprocess
import sys

import joblib
import numpy as np
import pytest
import references as ref
from distributed import Client, LocalCluster, get_task_stream
from threadpoolctl import threadpool_info, threadpool_limits

from dqaem import MixtureOfFactorAnalyzers, Schedule, fit_many
from dqaem._engine.workers import Place, portable
from dqaem.experiments import EXAMPLE

Y, STARTS = EXAMPLE.data(), ref.example_starts(520)  # two batches


@pytest.fixture(scope="module")
def alone():
    return energies(), searched()


def energies(Y=Y, **options):
    fits = fit_many(Y, STARTS, Schedule.linear(), max_iter=1, **options)
    assert not fits[0].model.means.flags.writeable
    return np.array([result.free_energy for result in fits])


def searched(X=Y, **options):
    return MixtureOfFactorAnalyzers(3, n_init=50, tol=1e-3, random_state=0, **options).fit(X).means_


@pytest.mark.parametrize("backend", ["loky", "threading", "multiprocessing"])
def test_every_back_end_gives_the_same_bits(backend, alone):
    with joblib.parallel_config(backend, n_jobs=2):
        results = energies(), searched()
    np.testing.assert_array_equal(results[0], alone[0])
    np.testing.assert_array_equal(results[1], alone[1])


def test_no_more_workers_start_than_there_are_tasks(monkeypatch, alone):
    asked = []

    def counted(n_jobs, **options):
        asked.append(n_jobs)
        return joblib.Parallel(1, **options)

    monkeypatch.setattr("dqaem._engine.workers.Parallel", counted)
    np.testing.assert_array_equal(energies(n_jobs=64), alone[0])
    assert asked == [2]


def test_threads_leave_blas_as_they_found_it():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        with joblib.parallel_config("threading", n_jobs=2):
            joblib.Parallel()(joblib.delayed(searched)(n_jobs=2) for _ in range(2))
        assert threadpool_info() == before


def test_a_gap_does_not_make_a_memory_map_be_copied(tmp_path):
    assert isinstance(portable(mapped(tmp_path / "rows.npy", np.where(Y > 1, np.nan, Y))), Place)


def mapped(path, values, mode="r"):
    np.save(path, values)
    return np.load(path, mmap_mode=mode)


def edited(path):
    rows = mapped(path, 0 * Y, "c")
    rows[:] = Y
    return rows


def replaced(path):
    rows = mapped(path, Y)
    path.unlink()
    np.save(path, -Y)
    return rows


def deleted(path):
    rows = mapped(path, Y)
    path.unlink()
    return rows


def raw(path):
    np.r_[9.0, 9.0, 9.0, Y.ravel()].tofile(path)
    return np.memmap(path, np.float64, "r", offset=8)[2:].reshape(-1, 2)


VIEWS = {
    "whole": lambda path: mapped(path, Y),
    "transposed": lambda path: mapped(path, Y.T.copy()).T,
    "reversed": lambda path: mapped(path, Y[::-1, ::-1].copy())[::-1, ::-1],
    "strided": lambda path: mapped(path, np.kron(Y, [[0, 0], [1, 0]]))[1::2, ::2],
    "field": lambda path: mapped(path, np.rec.fromarrays([Y[:, 0], Y], "f4, (2,)f8"))["f1"],
    "raw": raw,
}
COPIES = {"edited": edited}
if sys.platform != "win32":  # which does not let go of a mapped file
    COPIES |= {"replaced": replaced, "deleted": deleted}


@pytest.mark.parametrize("name", VIEWS | COPIES)
def test_any_view_of_a_memory_map_gives_one_workers_result(name, tmp_path, alone):
    view = (VIEWS | COPIES)[name](tmp_path / "rows.npy")
    np.testing.assert_array_equal(view, Y)
    assert isinstance(portable(np.asarray(view)), Place) == (name in VIEWS)
    np.testing.assert_array_equal(energies(view, n_jobs=2), energies(view))
    if name in ("raw", "edited"):  # the estimator copies rows that are not in order
        np.testing.assert_array_equal(searched(view, n_jobs=2), alone[1])


def test_a_dask_cluster_gets_the_data_once_and_gives_the_same_bits(monkeypatch, tmp_path):
    sent = []
    monkeypatch.setattr(
        "dqaem._engine.workers._Parcel.__getstate__", lambda x: sent.append(1) or vars(x)
    )
    view = VIEWS["reversed"](tmp_path / "rows.npy")
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster), joblib.parallel_config("dask"):
        for run, least_tasks in (energies, 2), (searched, 2):
            sent.clear()
            with get_task_stream() as tasks:
                result = run(view, n_jobs=-1)
            assert len(sent) == 1
            assert len(tasks.data) >= least_tasks
            np.testing.assert_array_equal(result, run(view, n_jobs=1))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_bar_fills_even_when_starts_stop_early(capsys, n_jobs):
    fit_many(EXAMPLE.data(), ref.example_starts(600), tol=0.01, progress=True, n_jobs=n_jobs)
    assert "100%" in capsys.readouterr().err
    fit_many(EXAMPLE.data(), ref.example_starts(2), tol=0.01)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_run_that_would_take_long(n_jobs):
    program = f"""
import os, signal, threading
from dqaem import fit_many
from dqaem.experiments import EXAMPLE
from dqaem.experiments import EXAMPLE
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(0.5 * {n_jobs}, os.kill, (os.getpid(), signal.SIGINT)).start()
fit_many(EXAMPLE.data(), EXAMPLE.starts(), max_iter=10**5, tol=0, n_jobs={n_jobs})
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert b"KeyboardInterrupt" in ended.stderr
    assert ended.returncode == -signal.SIGINT
