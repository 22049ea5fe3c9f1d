"""Reading a results folder. It needs neither DOLFINx nor more than one process."""

import csv
import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError, RunError
from lvfem.geo.projection import Projection
from lvfem.store import files

FORMAT = 1
"""Of the results folder."""
_ROWS_AT_ONCE = 500_000


@dataclass(frozen=True)
class SavedRun:
    folder: Path
    record: dict[str, Any]
    """What run.json holds."""
    names: tuple[str, ...]
    colours: tuple[str, ...]
    times: tuple[float, ...]
    """Of the frames that were completed."""

    @classmethod
    def open(cls, path: Path) -> "SavedRun":
        """`path` is the folder, or its solution.xdmf or run.json."""
        folder = path.parent if path.name in (files.SOLUTION, files.RECORD) else path
        record = read_record(folder)
        with reading(folder / files.SOLUTION, InputError):
            times = tuple(
                float(time.attrib["Value"])
                for time in ElementTree.parse(folder / files.SOLUTION).iter("Time")
            )
        with reading(folder / files.RECORD, InputError):
            names, colours = zip(
                *((one["name"], one["colour"]) for one in record["species"]), strict=True
            )
        return cls(folder, record, names, colours, times)

    @property
    def projection(self) -> Projection | None:
        return self.record["map"] and Projection(**self.record["map"]["frame"])

    @contextmanager
    def mesh(self) -> Iterator[h5py.File]:
        with (
            reading(self.folder / files.MESH),
            h5py.File(self.folder / files.MESH, locking=False) as file,
        ):
            yield file

    def frame(self, index: int, nodes: Indices | None = None) -> Floats:
        return read_frame(self.folder, index, len(self.names), nodes)


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / files.RECORD).is_file():
        inside = sorted(record.parent for record in folder.glob(f"*/{files.RECORD}"))
        advice = f'Did you mean "{inside[0]}"?' if inside else "Give the folder that a run wrote."
        raise InputError(f"{folder} holds no results: there is no {files.RECORD} in it. {advice}")
    with reading(folder / files.RECORD, InputError):
        record = json.loads((folder / files.RECORD).read_bytes())
        is_later = record["format"] > FORMAT
    if is_later:
        raise InputError(
            f"{folder} has format {record['format']}, and this lvfem reads up to {FORMAT}. Upgrade it."
        )
    return record


def index_of_time(times: Any, wanted: float, remedy: str = "") -> int:
    index = int(np.abs(np.subtract(times, wanted)).argmin())
    if not abs(times[index] - wanted) <= 1e-9 * times[-1]:
        raise InputError(
            f"t = {wanted:g} was not kept; the nearest output time is {times[index]:.12g}. {remedy}".strip()
        )
    return index


def read_frame(folder: Path, index: int, species: int, nodes: Indices | None) -> Floats:
    """A row per species."""
    return _read_fields(folder / files.frame_name(index), species, nodes)


def read_arrival(run: SavedRun, nodes: Indices | None) -> Floats:
    return _read_fields(run.folder / files.ARRIVAL, len(run.names), nodes)


def _read_fields(path: Path, species: int, nodes: Indices | None) -> Floats:
    with reading(path), h5py.File(path, locking=False) as file:
        return np.array([take_rows(file[f"species{k}"], nodes) for k in range(species)])


def read_table(path: Path, rows: int) -> tuple[list[str], Floats]:
    """The header and the first rows of a CSV file that a run appends to. An empty cell is not a number."""
    with reading(path, InputError), path.open(encoding="utf-8", newline="") as file:
        header, *lines = csv.reader(file)
        return header, np.array(
            [[cell or "nan" for cell in line] for line in lines[:rows]], dtype=float
        ).reshape(rows, len(header))


def take_rows(dataset: h5py.Dataset, rows: Indices | None) -> np.ndarray:
    """Any rows, of any shape, without ever holding the whole dataset."""
    if rows is None:
        return dataset[:]
    taken, blocks = (
        np.empty((*rows.shape, *dataset.shape[1:]), dataset.dtype),
        rows // _ROWS_AT_ONCE,
    )
    for block in np.flatnonzero(np.bincount(blocks.ravel())):
        wanted = rows[blocks == block]
        taken[blocks == block] = dataset[wanted.min() : wanted.max() + 1][wanted - wanted.min()]
    return taken


@contextmanager
def reading(path: Path, kind: type[Exception] = RunError, remedy: str = "") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, ElementTree.ParseError) as error:
        fault = "is damaged" if path.exists() else "is missing"
        raise kind(
            f"{path} {fault}. {remedy or 'Copy a results folder whole, or run its case.toml again.'}"
        ) from error
