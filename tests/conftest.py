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
