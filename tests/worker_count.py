"""A pytest plugin that starts no more workers than there are cores to run them."""

import os

import joblib
import pytest


@pytest.hookimpl(tryfirst=True)
def pytest_xdist_auto_num_workers():
    """xdist would count the host's cores, whatever a container or an affinity allows."""
    return int(os.environ.get("PYTEST_XDIST_AUTO_NUM_WORKERS") or joblib.cpu_count())
