import os
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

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
    parser.addoption(
        "--thorough",
        action="store_true",
        help="also the slow repeats, and every case on three ranks",
    )


def pytest_collection_modifyitems(config, items):
    # Three ranks wait for each other at every step, so beside other tests they would crawl. They come last.
    items.sort(key=lambda item: "test_three_ranks" in item.nodeid)
    if config.option.thorough:
        return
    kept = [item for item in items if not item.get_closest_marker("thorough")]
    if MPI.COMM_WORLD.size > 1:
        last = {item.function: item for item in kept}
        kept = [
            item
            for item in kept
            if item is last[item.function] or item.get_closest_marker("every_case")
        ]
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = kept
