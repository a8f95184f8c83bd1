"""Set-up shared by the tests and the docstring examples."""

import os
from pathlib import Path

# Tests run side by side, and their matrices are small: BLAS threads would only compete.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import control
import matplotlib.pyplot as plt
import numpy
import pytest
from hypothesis import settings

import control_fdwfl

settings.register_profile("quick", derandomize=True, max_examples=20, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _usual_imports_and_no_open_figures(doctest_namespace):
    doctest_namespace.update(ct=control, fd=control_fdwfl, np=numpy)
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def measured_data():
    """The folder of public measurements."""
    folder = os.environ.get("FDWFL_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("set FDWFL_DATA to the folder of public measurements (see doc/benchmarks.rst)")
    return Path(folder)


def pytest_addoption(parser):
    parser.addoption("--first-cases", action="store_true", help="run one case of each test")


def pytest_collection_modifyitems(config, items):
    if config.getoption("--first-cases"):
        first = {}
        for item in items:
            first.setdefault(item.nodeid.partition("[")[0], item)
        items[:] = first.values()
