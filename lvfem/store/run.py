"""Reading a results folder. It needs neither DOLFINx nor more than one process."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self
from xml.etree import ElementTree

import h5py
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError, RunError
from lvfem.geo.projection import Projection
from lvfem.store import files
from lvfem.store.checksums import check_whole
from lvfem.store.record import RunRecord, read_record
from lvfem.store.tables import Columns, Totals, as_columns, read_table

IDENTITY = "identity"
"""The dataset of the mesh file that tells a run from any other in the same folder."""
_ROWS_AT_ONCE = 500_000
"""More rows need fewer reads, and more memory: these take 4 MB for each column."""
_SAME_TIME = 1e-9
"""Of the clock's largest reading. It lets a time be typed with ten digits."""


@dataclass(frozen=True)
class SavedRun:
    """A results folder as it was when opened. Nothing is ever read from a run that replaced it."""

    folder: Path
    record: RunRecord
    times: tuple[float, ...]
    """The times of the frames that were completed."""
    identity: bytes | None
    """None for the folders of lvfem 0.1."""

    @classmethod
    def open(cls, path: Path) -> Self:
        """Opens the folder, given itself, its solution.xdmf or its run.json."""
        folder = path.parent if path.name in (files.SOLUTION, files.RECORD) else path
        identity = read_identity(folder)
        record = read_record(folder)
        with files.reading(folder / files.SOLUTION, InputError):
            index = ElementTree.parse(folder / files.SOLUTION)
            times = tuple(float(time.attrib["Value"]) for time in index.iter("Time"))
        return cls(folder, record, times, identity)

    @property
    def names(self) -> tuple[str, ...]:
        return self.record.names

    @property
    def colours(self) -> tuple[str, ...]:
        return self.record.colours

    @property
    def projection(self) -> Projection | None:
        return self.record.projection

    @contextmanager
    def mesh(self) -> Iterator[h5py.File]:
        """The mesh file, open for reading."""
        with self._opened(files.MESH) as file:
            yield file

    def frame(self, index: int, nodes: Indices | None = None) -> Floats:
        """The densities at some saved nodes or at all, with a row per species."""
        with self._opened(files.frame_name(index)) as file:
            # Resuming writes the frames past the checkpoint again, perhaps at other times.
            if file["time"][0] != self.times[index]:
                raise self._replaced()
            return self._fields(file, nodes)

    def affinities(self, index: int, nodes: Indices | None = None) -> dict[int, Floats]:
        """By species, the nodes' means of the Q that its density follows, if it has one."""
        with self._opened(files.frame_name(index)) as file:
            names = {species: affinity_name(species) for species in range(len(self.names))}
            return {
                species: take_rows(file[name], nodes)
                for species, name in names.items()
                if name in file
            }

    def arrival(self, nodes: Indices | None = None) -> Floats:
        """The times of arrival at some saved nodes or at all, with a row per species."""
        with self._opened(files.ARRIVAL) as file:
            if read_record(self.folder).time != self.record.time:
                raise self._replaced()
            return self._fields(file, nodes)

    def table(self, name: str) -> Columns:
        """One of the tables that have a row for each of `times`."""
        self._check_identity()
        return as_columns(*read_table(self.folder / name, len(self.times)))

    def totals(self) -> Totals:
        with files.reading(self.folder / files.TOTALS, InputError):
            return Totals.of(self.table(files.TOTALS), self.names)

    @contextmanager
    def _opened(self, name: str) -> Iterator[h5py.File]:
        path = self.folder / name
        self._check_identity()
        with files.reading(path), h5py.File(path, locking=False) as file:
            check_whole(path)
            yield file

    def _fields(self, file: h5py.File, nodes: Indices | None) -> Floats:
        datasets = [file[field_name(species)] for species in range(len(self.names))]
        return np.array([take_rows(dataset, nodes) for dataset in datasets])

    def _check_identity(self) -> None:
        if read_identity(self.folder) not in (self.identity, None):
            raise self._replaced()

    def _replaced(self) -> RunError:
        return RunError(
            f"{self.folder} has been written again, and no longer holds these results. "
            "Give each run a folder of its own, or read the new results with lvfem.open."
        )


def field_name(species: int) -> str:
    """The name of a species' dataset in a frame."""
    return f"species{species}"


def affinity_name(species: int) -> str:
    return f"affinity{species}"


def read_identity(folder: Path) -> bytes | None:
    """What tells the run in a folder from any other. A bad mesh file is its readers' to report."""
    try:
        with h5py.File(folder / files.MESH, locking=False) as file:
            return bytes(file[IDENTITY][:].tobytes())
    except (OSError, KeyError):
        return None


def index_of_time(times: Sequence[float] | Floats, wanted: float, remedy: str = "") -> int:
    """Which of the output times is the wanted one."""
    index = int(np.abs(np.subtract(times, wanted)).argmin())
    if not abs(times[index] - wanted) <= _SAME_TIME * max(abs(times[0]), abs(times[-1])):
        fault = f"t = {wanted:g} was not kept; the nearest output time is {times[index]:.12g}."
        raise InputError(f"{fault} {remedy}".strip())
    return index


def take_rows(dataset: h5py.Dataset, rows: Indices | None) -> np.ndarray:
    """Any rows of a dataset, in any shape, read without ever holding all of it."""
    if rows is None:
        return dataset[:]
    taken = np.empty((*rows.shape, *dataset.shape[1:]), dataset.dtype)
    blocks = rows // _ROWS_AT_ONCE
    for block in np.flatnonzero(np.bincount(blocks.ravel())):
        is_in_block = blocks == block
        wanted = rows[is_in_block]
        first = wanted.min()
        taken[is_in_block] = dataset[first : wanted.max() + 1][wanted - first]
    return taken
