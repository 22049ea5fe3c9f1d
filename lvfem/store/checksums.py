"""The checksums of the datasets in an HDF5 file, which do not depend on the order of the rows."""

import functools
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

CHECKSUMS = "checksums"
"""The dataset that holds those of all the others, in the order of their names."""
_ROWS_AT_ONCE = 500_000


def bit_sum(values: NDArray[Any]) -> int:
    """The sum of the values' bits as whole numbers, modulo 2⁶⁴."""
    return int(np.ascontiguousarray(values).view(f"u{values.itemsize}").sum(dtype=np.uint64))


def check_whole(path: Path) -> None:
    """Raises ValueError if a file's data are not those that were written.

    The files of lvfem 0.1.0 have no checksums, and pass.
    """
    status = path.stat()
    _check(path, status.st_ino, status.st_mtime_ns)


@functools.lru_cache(maxsize=16)
def _check(path: Path, *version: int) -> None:
    with h5py.File(path, locking=False) as file:
        if CHECKSUMS not in file:
            return
        names = sorted(set(file) - {CHECKSUMS})
        for name, stored in zip(names, file[CHECKSUMS][:].tolist(), strict=True):
            starts = range(0, len(file[name]), _ROWS_AT_ONCE)
            found = sum(bit_sum(file[name][start : start + _ROWS_AT_ONCE]) for start in starts)
            if found % 2**64 != stored:
                raise ValueError("wrong checksum")
