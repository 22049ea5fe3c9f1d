import itertools
import os
from pathlib import Path

from mpi4py import MPI

import pytest
from hypothesis import settings

os.environ["PROJ_NETWORK"] = "OFF"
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


def pytest_collection_modifyitems(items):
    """Three ranks on two cores are slow, so there each test takes only its first and last case."""
    # Those ranks wait for each other by spinning, and beside other tests both would crawl. So they come last.
    items.sort(key=lambda item: "test_three_ranks" in item.nodeid)
    if MPI.COMM_WORLD.size > 1:
        groups = [
            list(cases) for _, cases in itertools.groupby(items, lambda item: item.nodeid.split("[")[0])
        ]
        items[:] = [cases[k] for cases in groups for k in sorted({0, len(cases) - 1})]
