"""Workers, a Dask cluster, progress bars and Ctrl-C."""

import signal
import subprocess
import sys

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream

from dqaem import Schedule, fit_many
from dqaem.experiments import paper_data, paper_starts


def energies(**options):
    fits = fit_many(paper_data(), paper_starts(1100), Schedule.linear(), max_iter=10, **options)
    assert not fits[0].model.means.flags.writeable
    return np.array([result.free_energy for result in fits])


def test_two_workers_give_the_same_bits():
    np.testing.assert_array_equal(energies(n_jobs=2), energies())


def test_a_dask_cluster_gives_the_same_bits():
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster), joblib.parallel_config("dask"), get_task_stream() as tasks:
        result = energies(n_jobs=-1)
    assert len(tasks.data) == 3
    np.testing.assert_array_equal(result, energies())


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_bar_fills_even_when_starts_stop_early(capsys, n_jobs):
    fit_many(paper_data(), paper_starts(600), tol=0.01, progress=True, n_jobs=n_jobs)
    assert "100%" in capsys.readouterr().err
    fit_many(paper_data(), paper_starts(2), tol=0.01)
    assert capsys.readouterr() == ("", "")


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_stops_a_run_that_would_take_hours(n_jobs):
    program = f"""
import os, signal, threading
from dqaem import fit_many
from dqaem.experiments import paper_data, paper_starts
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT)).start()
fit_many(paper_data(), paper_starts(), max_iter=10**7, tol=0, n_jobs={n_jobs})
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, timeout=120)
    assert b"KeyboardInterrupt" in ended.stderr
    assert ended.returncode == -signal.SIGINT
