import importlib
import shutil
import sys
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[3] / "examples" / "benchmarks"


@pytest.fixture(scope="session")
def needs():
    """Skip the test unless this machine has these programs."""

    def check(*programs):
        for program in programs:
            if not shutil.which(program):
                pytest.skip(f"{program} is not installed")

    return check


@pytest.fixture
def compiler(needs, monkeypatch):
    """Let `load` compile, and quickly."""
    needs("cc")
    monkeypatch.setenv("CFLAGS", "-O0")


def _benchmark_module(name):
    sys.path.insert(0, str(BENCHMARKS))
    try:
        return importlib.import_module(name)
    finally:
        sys.path.remove(str(BENCHMARKS))


@pytest.fixture(scope="session")
def loops():
    return _benchmark_module("embedded_loops")


@pytest.fixture(scope="session")
def targets():
    return _benchmark_module("embedded_targets")
