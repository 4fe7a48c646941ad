import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

# The tests run side by side, and BLAS threads that outnumber the cores spend their time waiting.
threadpool_limits(1)
os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the libraries and processes that start later
matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_addoption(parser):
    parser.addoption(
        "--require-data", action="store_true", help="fail, not skip, without the real recordings"
    )
    parser.addoption("--slow", action="store_true", help="run the long Monte Carlo tests too")


def pytest_runtest_setup(item):
    if item.get_closest_marker("slow") and not item.config.getoption("--slow"):
        pytest.skip("a long Monte Carlo test: pass --slow")


@pytest.fixture
def real_data(request):
    """Give a function that finds a folder of real recordings. Nothing is ever downloaded."""

    def find(name):
        root = os.environ.get("MNE_ADAPTIVE_DATA")
        if root and (Path(root) / name).is_dir():
            return Path(root) / name
        give_up = pytest.fail if request.config.getoption("--require-data") else pytest.skip
        give_up(f"needs real recordings: let MNE_ADAPTIVE_DATA name a folder that holds {name}/")

    return find


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
