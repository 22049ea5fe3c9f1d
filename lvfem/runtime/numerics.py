"""How NumPy and its libraries behave while lvfem computes."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_thread_pools = cache(ThreadpoolController)
"""Finding them takes as long as setting up a small case."""


@contextmanager
def quiet_numerics() -> Iterator[None]:
    """One BLAS thread to a rank; and overflow is for the diagnostics to report, not NumPy."""
    with _thread_pools().limit(limits=1), np.errstate(all="ignore"):
        yield
