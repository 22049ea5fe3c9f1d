"""HDF5 files that every rank writes its own rows of.

HDF5 lays the file out once, and the ranks then write plain bytes at the datasets' offsets. So no
rank gathers the data, no reader's HDF5 lock can stop the run, and a failed write is a plain error.
"""

import math
import os
import tempfile
import zlib
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import h5py
import numpy as np
from numpy.typing import NDArray

from lvfem.runtime.parallel import Comm, machine_count, on_root, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.checksums import CHECKSUMS, bit_sum

type Datasets = Mapping[str, NDArray[Any]]
"""This rank's rows of each dataset, by its name."""
type _Pieces = list[tuple[int, Any]]
"""Stretches of a file: the offset and the bytes of each."""


@dataclass(frozen=True)
class Layout:
    """Where everything lies in an HDF5 file. It serves for all files with datasets of one shape."""

    comm: Comm
    offsets: dict[str, int]
    """Where this rank's rows of each dataset start."""
    skeleton: _Pieces
    """All of the file that is not data."""
    spans_machines: bool

    @classmethod
    def like(cls, datasets: Datasets, comm: Comm) -> Self:
        """The layout in which the ranks' rows follow each other in their order. Collective."""
        datasets = {**datasets, CHECKSUMS: _checksums(datasets, comm)}
        counts = comm.allgather({name: len(part) for name, part in datasets.items()})
        shapes = {}
        for name, part in datasets.items():
            shapes[name] = (sum(rank[name] for rank in counts), *part.shape[1:])
        starts, skeleton = on_root(comm, lambda: _lay_out(datasets, shapes))
        offsets = {}
        for name, part in datasets.items():
            rows_before = sum(rank[name] for rank in counts[: comm.rank])
            row_bytes = part.itemsize * math.prod(part.shape[1:])
            offsets[name] = starts[name] + rows_before * row_bytes
        return cls(comm, offsets, skeleton, machine_count(comm) > 1)

    def write(self, path: Path, datasets: Datasets, durably: bool = False) -> None:
        """Writes a file, which takes its name when every rank has written its part. Collective.

        `durably`, it does so only once each part is on the disk, and has been read back.
        """
        datasets = {**datasets, CHECKSUMS: _checksums(datasets, self.comm)}
        pieces: _Pieces = [
            (self.offsets[name], np.ascontiguousarray(part).data)
            for name, part in datasets.items()
            if part.size
        ]
        with raising_on_all_ranks(self.comm), ExitStack() as stack:
            with raising_on_all_ranks(self.comm):
                if self.comm.rank == 0:
                    with files.writing(path):
                        stack.enter_context(files.replacing(path)).write_bytes(b"")
                    pieces += self.skeleton
            with raising_on_all_ranks(self.comm), files.writing(path):
                _write_pieces(files.unfinished(path), pieces, durably, self.spans_machines)
            if durably:
                with raising_on_all_ranks(self.comm), files.writing(path):
                    _read_back(files.unfinished(path), pieces)


def write_datasets(path: Path, datasets: Datasets, comm: Comm, durably: bool = False) -> None:
    """Writes a file that has a layout of its own. Collective."""
    Layout.like(datasets, comm).write(path, datasets, durably)


def _checksums(datasets: Datasets, comm: Comm) -> NDArray[np.uint64]:
    """Rank 0's rows of the dataset of checksums, which follow the datasets' names in order."""
    own = np.array([bit_sum(datasets[name]) for name in sorted(datasets)], dtype=np.uint64)
    sums = np.sum(comm.allgather(own), axis=0, dtype=np.uint64)
    return sums if comm.rank == 0 else sums[:0]


def _read_back(path: Path, pieces: _Pieces) -> None:
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        for offset, content in pieces:
            written = memoryview(content).cast("B")
            file.seek(offset)
            if zlib.crc32(file.read(len(written))) != zlib.crc32(written):
                raise OSError("it does not read back as it was written")


def _write_pieces(path: Path, pieces: _Pieces, durably: bool, spans_machines: bool) -> None:
    # An NFS client writes whole pages, and so over its neighbours' bytes, unless it writes through.
    flags = os.O_WRONLY | (os.O_DSYNC if spans_machines else 0)
    with os.fdopen(os.open(path, flags), "wb") as file:
        for offset, content in pieces:
            file.seek(offset)
            file.write(content)
        if durably:
            file.flush()
            os.fsync(file.fileno())


def _lay_out(
    datasets: Datasets, shapes: dict[str, tuple[int, ...]]
) -> tuple[dict[str, int], _Pieces]:
    """Where each dataset starts, and the skeleton of the file."""
    starts = {}
    extents = []
    # HDF5 does not survive a full disk well. This file is elsewhere, and its data take no room.
    with files.writing(Path(tempfile.gettempdir())), tempfile.TemporaryFile() as scratch:
        with h5py.File(scratch, "w") as file:
            file.attrs["format"] = files.FORMAT
            for name, part in datasets.items():
                at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dataset = file.create_dataset(
                    name, shapes[name], part.dtype, dcpl=at_once, fill_time="never"
                )
                starts[name] = dataset.id.get_offset()
                extents.append((starts[name], starts[name] + dataset.nbytes))
        end = scratch.seek(0, os.SEEK_END)
        skeleton = []
        position = 0
        for start, stop in [*sorted(extents), (end, end)]:
            if start > position:
                skeleton.append((position, os.pread(scratch.fileno(), start - position, position)))
            position = stop
    return starts, skeleton
