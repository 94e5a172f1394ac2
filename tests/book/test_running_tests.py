"""Which tests a command selects, and how many workers run them."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

TOP = Path(__file__).parents[2]
pytestmark = pytest.mark.site  # like the tests of the build, these start the whole toolchain
SEARCH = "tests/book/test_site_search.py"


def pytest_says(*arguments, first="pass"):
    program = f"import os, sys, pytest; {first}; pytest.main(sys.argv[1:])"
    environment = {x: y for x, y in os.environ.items() if not x.startswith("PYTEST_")}
    command = [sys.executable, "-c", program, "-p", "no:cacheprovider", *arguments]
    return subprocess.check_output(command, cwd=TOP, env=environment, text=True)


@pytest.mark.parametrize(
    ("arguments", "selected"),
    [([SEARCH], True), (["tests/book"], False)],
    ids=["named", "neither"],
)
def test_the_sites_tests_run_only_when_asked_for(arguments, selected):
    others = "--ignore-glob=*/test_[!s]*.py"  # which are slow to import
    assert (f"{SEARCH}::" in pytest_says("--collect-only", "-q", others, *arguments)) == selected


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux's affinity")
def test_a_process_that_may_use_one_core_starts_one_worker():
    one_core = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    assert "1 worker [" in pytest_says("tests/core/test_schedule.py", first=one_core)
