"""Reading a results folder. It needs neither DOLFINx nor more than one process."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError, RunError
from lvfem.habitat.base import DIMENSIONS
from lvfem.output import files
from lvfem.output.drawing.scene import Scene

FORMAT = 1
"""Of the results folder."""


@dataclass(frozen=True)
class SavedRun:
    folder: Path
    names: tuple[str, ...]
    colours: tuple[str, ...]
    cell_type: str
    times: tuple[float, ...]
    """Of the frames that were completed."""
    picture_times: tuple[float, ...]

    @classmethod
    def open(cls, folder: Path) -> "SavedRun":
        if not (folder / files.RECORD).is_file():
            inside = sorted(record.parent for record in folder.glob(f"*/{files.RECORD}"))
            advice = f'Did you mean "{inside[0]}"?' if inside else "Give the folder that a run wrote."
            raise InputError(f"{folder} holds no results: there is no {files.RECORD} in it. {advice}")
        with _reading(folder / files.RECORD, InputError):
            record = json.loads((folder / files.RECORD).read_bytes())
            is_later = record["format"] > FORMAT
        if is_later:
            raise InputError(
                f"{folder} has format {record['format']}, and this lvfem reads up to {FORMAT}. Upgrade it."
            )
        with _reading(folder / files.SOLUTION, InputError):
            times = tuple(
                float(time.attrib["Value"])
                for time in ElementTree.parse(folder / files.SOLUTION).iter("Time")
            )
        with _reading(folder / files.RECORD, InputError):
            names, colours = zip(*((one["name"], one["colour"]) for one in record["species"]), strict=True)
            return cls(folder, names, colours, record["cell_type"], times, tuple(record["picture_times"]))

    def scene(self) -> Scene:
        with _reading(self.folder / files.MESH), h5py.File(self.folder / files.MESH, locking=False) as file:
            points = file["points"][:, : DIMENSIONS[self.cell_type]].T
            return Scene(points, file["cells"][:], self.cell_type, self.names, self.colours)

    def frame(self, index: int) -> Floats:
        return read_frame(self.folder, index, len(self.names))


def read_frame(folder: Path, index: int, species: int, nodes: slice = slice(None)) -> Floats:
    """A row per species."""
    path = folder / files.frame_name(index)
    with _reading(path), h5py.File(path, locking=False) as file:
        return np.array([file[f"species{k}"][nodes] for k in range(species)])


@contextmanager
def _reading(path: Path, kind: type[Exception] = RunError) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError, LookupError, TypeError, ElementTree.ParseError) as error:
        fault = "is damaged" if path.exists() else "is missing"
        raise kind(f"{path} {fault}. Copy a results folder whole, or run its case.toml again.") from error
