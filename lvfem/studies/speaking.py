"""A study's warnings, which are given once among the ranks."""

import warnings
from pathlib import Path

from lvfem.errors import LvfemWarning
from lvfem.runtime.parallel import Comm, raising_on_all_ranks


def warn_once(comm: Comm, message: str) -> None:
    """Warns at the caller's line. Collective, as a warning may raise."""
    with raising_on_all_ranks(comm):
        if comm.rank == 0:
            package = str(Path(__file__).parents[1])
            warnings.warn(message, LvfemWarning, skip_file_prefixes=(package,))
