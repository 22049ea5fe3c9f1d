"""HDF5 files that every rank writes its own rows of.

HDF5 lays the file out once, and the ranks then write plain bytes at the datasets' offsets. So no rank
gathers the data, no reader's HDF5 lock can stop the run, and a failed write is an ordinary error.
"""

import os
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from lvfem.runtime.parallel import Comm, on_root, raising_on_all_ranks
from lvfem.store.files import replacing, unfinished, writing

FORMAT = 1

type Datasets = Mapping[str, NDArray[Any]]


@dataclass(frozen=True)
class Layout:
    comm: Comm
    offsets: dict[str, int]
    """Where this rank's rows of each dataset start."""
    shapes: dict[str, tuple[int, ...]]
    skeleton: list[tuple[int, bytes]]
    """All of the file that is not data."""

    @classmethod
    def like(cls, datasets: Datasets, comm: Comm) -> "Layout":
        """Collective. The ranks' rows follow each other in the order of the ranks."""
        rows = np.array(comm.allgather([len(part) for part in datasets.values()]))
        shapes = {
            name: (int(total), *datasets[name].shape[1:])
            for name, total in zip(datasets, rows.sum(0), strict=True)
        }
        starts, skeleton = on_root(comm, lambda: _lay_out(datasets, shapes))
        offsets = {
            name: starts[name] + int(before) * part.itemsize * int(np.prod(part.shape[1:]))
            for (name, part), before in zip(datasets.items(), rows[: comm.rank].sum(0), strict=True)
        }
        return cls(comm, offsets, shapes, skeleton)

    def write(self, path: Path, datasets: Datasets, durably: bool = False) -> None:
        """Collective. The file takes its name only when every rank has written its part."""
        pieces: list[tuple[int, Any]] = [
            (self.offsets[name], np.ascontiguousarray(part).data)
            for name, part in datasets.items()
            if part.size
        ]
        with raising_on_all_ranks(self.comm), ExitStack() as stack:
            with raising_on_all_ranks(self.comm):
                if self.comm.rank == 0:
                    with writing(path):
                        stack.enter_context(replacing(path)).write_bytes(b"")
                    pieces += self.skeleton
            with (
                raising_on_all_ranks(self.comm),
                writing(path),
                unfinished(path).open("r+b") as file,
            ):
                for offset, content in pieces:
                    file.seek(offset)
                    file.write(content)
                if durably:
                    file.flush()
                    os.fsync(file.fileno())


def _lay_out(
    datasets: Datasets, shapes: dict[str, tuple[int, ...]]
) -> tuple[dict[str, int], list[tuple[int, bytes]]]:
    # HDF5 does not survive a full disk well. This file is elsewhere, and its data take no room.
    with writing(Path(tempfile.gettempdir())), tempfile.TemporaryFile() as scratch:
        starts, extents = {}, []
        with h5py.File(scratch, "w") as file:
            file.attrs["format"] = FORMAT
            for name, part in datasets.items():
                at_once = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                at_once.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                dataset = file.create_dataset(
                    name, shapes[name], part.dtype, dcpl=at_once, fill_time="never"
                )
                starts[name] = dataset.id.get_offset()
                extents.append((starts[name], starts[name] + dataset.nbytes))
        edges = [0, *np.ravel(sorted(extents)).tolist(), scratch.seek(0, os.SEEK_END)]
        gaps = zip(edges[::2], edges[1::2], strict=True)
        return starts, [
            (start, os.pread(scratch.fileno(), stop - start, start))
            for start, stop in gaps
            if stop > start
        ]
