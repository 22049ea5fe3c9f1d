import os
import shutil
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

# The tests' own transforms must not fetch grids. test_process.py runs lvfem with the network on.
os.environ["PROJ_NETWORK"] = "OFF"
# Each of the many child processes would compile all of lvfem again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_path(tmp_path) -> Path:
    """One temporary folder for all the ranks."""
    return MPI.COMM_WORLD.bcast(tmp_path)


@pytest.fixture
def here(tmp_path, monkeypatch) -> Path:
    monkeypatch.chdir(tmp_path)
    return tmp_path


def pytest_addoption(parser):
    parser.addoption("--thorough", action="store_true", help="run everything, the slow tests too")


def pytest_runtest_setup(item):
    if item.get_closest_marker("browser") and not shutil.which("chromedriver"):
        assert not os.environ.get("CI"), "CI must have Chromium"
        pytest.skip("needs Chromium (Debian: chromium and chromium-driver)")
    if not item.get_closest_marker("paraview"):
        return
    if not shutil.which("pvpython") or not shutil.which("xvfb-run"):
        assert not os.environ.get("CI"), "CI must have ParaView"
        pytest.skip("needs ParaView's pvpython (Debian: python3-paraview), and xvfb")


def is_wanted(item, thorough):
    if item.get_closest_marker("slow") and not thorough:
        return False
    if item.get_closest_marker("compares_ranks"):
        return MPI.COMM_WORLD.size > 1
    return True


def pytest_collection_modifyitems(config, items):
    # Ranks wait for each other at every step, so beside other tests they crawl. They come last.
    items.sort(key=lambda item: "test_collective_tests_pass" in item.name)
    thorough = config.option.thorough
    config.hook.pytest_deselected(items=[item for item in items if not is_wanted(item, thorough)])
    items[:] = [item for item in items if is_wanted(item, thorough)]
