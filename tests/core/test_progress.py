"""Progress bars: asked for, refused, or shown in a terminal after a delay."""

import io
import re
import subprocess
import sys
import time

import numpy as np
import pytest
import references as ref

from dqaem import fit, quantum_posterior
from dqaem._progress import progress_bar

Y, START = ref.random_problem(0)


def stderr(monkeypatch, terminal, delay):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("dqaem._progress.DELAY", delay)
    return stream


@pytest.mark.parametrize(
    ("terminal", "delay", "options", "shown"),
    [
        (True, 0, {}, True),
        (True, 600, {}, False),
        (False, 0, {}, False),
        (True, 0, {"progress": False}, False),
        (False, 600, {"progress": True}, True),
    ],
)
def test_a_bar_comes_by_itself_only_in_a_terminal(monkeypatch, terminal, delay, options, shown):
    stream = stderr(monkeypatch, terminal, delay)
    fit(Y, START, max_iter=5, **options)
    assert ("5/5" in stream.getvalue()) if shown else not stream.getvalue()


def test_the_posterior_on_a_grid_has_one_too(monkeypatch):
    stream = stderr(monkeypatch, terminal=True, delay=0)
    quantum_posterior(np.zeros((7, 2)), np.eye(2))
    assert "7/7" in stream.getvalue()


def test_it_comes_while_the_workers_are_silent(monkeypatch):
    stream, deadline = stderr(monkeypatch, terminal=True, delay=0.15), time.monotonic() + 60
    with progress_bar(9, "step", None):
        while not stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        assert "0/9" in stream.getvalue()


def closed():
    with io.StringIO() as stream:
        return stream


@pytest.mark.parametrize(
    ("stream", "progress"), [(None, None), (None, True), (object(), None), (closed(), None)]
)
def test_a_fit_needs_no_stderr(monkeypatch, stream, progress):
    monkeypatch.setattr("dqaem._progress.DELAY", 0)
    with monkeypatch.context() as patch:
        patch.setattr("sys.stderr", stream)
        result = fit(Y, START, max_iter=5, progress=progress)
    assert result.n_iter == 5


def test_no_bar_leaves_a_thread_or_fixes_how_processes_start():
    program = """
import multiprocessing, sys, threading, dqaem
from dqaem.experiments import EXAMPLE
for terminal, progress in (False, None), (True, False), (True, None), (True, True):
    sys.stderr.isatty = lambda: terminal
    dqaem.fit(EXAMPLE.data(), EXAMPLE.starts()[0], max_iter=5, progress=progress)
    print(threading.active_count(), multiprocessing.get_start_method(allow_none=True))
"""
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert ran.stdout.splitlines() == 4 * ["1 None"]


def test_it_reads_100_per_cent_only_at_the_end(monkeypatch):
    stream = stderr(monkeypatch, terminal=True, delay=0)
    with progress_bar(1000, "step", True) as tick:
        time.sleep(0.11)  # tqdm draws at most ten times a second
        tick(999)
        assert re.findall(r"(\d+)%", stream.getvalue()) == ["0", "99"]
        tick(1)
    assert "100%" in stream.getvalue()


@pytest.mark.parametrize("max_iter", [10**30, 10**400])
def test_it_copes_with_a_cap_that_is_never_reached(capsys, max_iter):
    assert fit(Y, START, max_iter=max_iter, tol=1e-2, progress=True).converged
    assert "100%" in capsys.readouterr().err
