"""Progress bars: asked for, refused, or shown in a terminal after a delay."""

import io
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
