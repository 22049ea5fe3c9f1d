"""solution.xdmf, with a grid for each output time, and the HDF5 files that it points to."""

import uuid
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from lvfem.arrays import AXES, Floats
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.fem.subcells import subcell_shape, subcells
from lvfem.geo.projection import LON_LAT, Projection
from lvfem.runtime.parallel import on_root, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.elements import mesh_datasets
from lvfem.store.hdf5 import Datasets, Layout, write_datasets
from lvfem.store.numbering import Numbering
from lvfem.store.run import IDENTITY, affinity_name, field_name
from lvfem.store.tables import append_rows, write_table

_HEAD = b"""<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="3.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid>\n</Domain>\n</Xdmf>\n"
_OPEN = b"<?room "
_CLOSE = b"?>\n"
_LEAST_ROOM = 2**15
_MOST_ROOM = 2**20
"""In bytes. More room means fewer rewrites of the whole file, and more for a reader to skip."""


def write_mesh(folder: Path, space: Space) -> None:
    """Writes the mesh file, which gives the run a new identity. Collective."""
    identity = uuid.uuid4().bytes if space.comm.rank == 0 else b""
    datasets = {
        "points": np.pad(space.unconstrained_points.T, [(0, 0), (0, 3 - space.dimension)]),
        "cells": subcells(space).astype(np.int64),
        **mesh_datasets(space.unconstrained),
        IDENTITY: np.frombuffer(identity, dtype=np.uint8),
    }
    write_datasets(folder / files.MESH, datasets, space.comm)


def write_arrival(
    folder: Path, state: State, times: Floats, numbering: Numbering, projection: Projection | None
) -> None:
    """Writes the times of arrival, both as a frame and as a table. Collective."""
    comm = state.space.comm
    write_datasets(folder / files.ARRIVAL, _fields(times, numbering), comm)

    header = list(AXES[: len(state.points)])
    columns = list(state.points)
    if projection:
        header += ["lon", "lat"]
        columns += list(projection.to_crs(LON_LAT, *state.points[:2]))
    header += [f"{name}_arrival" for name in state.names]
    columns += list(times)
    path = folder / files.ARRIVAL_TABLE
    on_root(comm, lambda: write_table(path, header))
    for turn in range(comm.size):
        with raising_on_all_ranks(comm):
            if turn == comm.rank:
                append_rows(path, np.transpose(columns).tolist())


class FrameWriter:
    """Writes the densities of each output time to a file of their own. Collective."""

    def __init__(self, folder: Path, state: State, numbering: Numbering) -> None:
        self._folder = folder
        self._numbering = numbering
        self._layout = Layout.like(self._datasets(state), state.space.comm)

    def write(self, index: int, state: State) -> None:
        self._layout.write(self._folder / files.frame_name(index), self._datasets(state))

    def _datasets(self, state: State) -> Datasets:
        time = [state.time] if state.space.comm.rank == 0 else []
        datasets = {
            "time": np.array(time, dtype=float),
            **_fields(state.densities, self._numbering),
        }
        for species, means in state.mean_affinities().items():
            (datasets[affinity_name(species)],) = self._numbering.in_order(means[None])
        return datasets


class Index:
    """solution.xdmf. It is valid XML at every instant, yet a frame costs the same however many.

    The file ends in spare room, inside a processing instruction, which readers skip. A grid is
    written into that room, with the opening of a new instruction after it. Blanking the old
    opening, a few bytes, then reveals it. Only rank 0 writes.
    """

    def __init__(self, folder: Path, state: State) -> None:
        space = state.space
        self.times: list[float] = []
        """The times of the frames that it lists."""
        self._path = folder / files.SOLUTION
        self._names = state.names
        self._writes = space.comm.rank == 0
        per_cell, self._corners = subcell_shape(space)
        self._cells = per_cell * space.mesh.topology.index_map(space.dimension).size_global
        self._nodes = space.unconstrained.dofmap.index_map.size_global
        self._shape = space.cell_type.replace("interval", "polyline").title()
        self._room_start = 0
        self._room_end = 0

    def add(self, time: float) -> None:
        """Lists one more frame, whose file must be whole."""
        self.times.append(float(time))
        if not self._writes:
            return
        grid = _padded(b" " * len(_OPEN) + self._grid(len(self.times) - 1))
        fits = self._room_start + len(grid) + len(_OPEN) <= self._room_end
        if not fits or not self._path.exists():
            self.write_whole(with_room=True)
            return
        with files.writing(self._path), self._path.open("r+b", buffering=0) as file:
            file.seek(self._room_start + len(_OPEN))
            file.write(grid[len(_OPEN) :] + _OPEN)
            file.seek(self._room_start)
            file.write(grid[: len(_OPEN)])
        self._room_start += len(grid)

    def write_whole(self, with_room: bool = False) -> None:
        if not self._writes or not self.times:
            return
        text = _padded(_HEAD + b"".join(map(self._grid, range(len(self.times)))))
        self._room_start = len(text)
        self._room_end = len(text)
        if with_room:
            text += _OPEN + b" " * min(len(text) + _LEAST_ROOM, _MOST_ROOM)
            self._room_end = len(text)
            text += _CLOSE
        files.replace_file(self._path, text + _TAIL)

    def _grid(self, index: int) -> bytes:
        cells = _item(f"{self._cells} {self._corners}", "Int", f"{files.MESH}:/cells")
        points = _item(f"{self._nodes} 3", "Float", f"{files.MESH}:/points")
        lines = [
            '<Grid Name="habitat" GridType="Uniform">',
            f'  <Time Value="{self.times[index]!r}"/>',
            f'  <Topology TopologyType="{self._shape}" NumberOfElements="{self._cells}" '
            f'NodesPerElement="{self._corners}">{cells}</Topology>',
            f'  <Geometry GeometryType="XYZ">{points}</Geometry>',
        ]
        for species, name in enumerate(self._names):
            location = f"{files.frame_name(index)}:/{field_name(species)}"
            values = _item(str(self._nodes), "Float", location)
            lines.append(
                f'  <Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node">'
                f"{values}</Attribute>"
            )
        lines.append("</Grid>\n")
        return "\n".join(lines).encode()


def _fields(rows: Floats, numbering: Numbering) -> Datasets:
    return {field_name(species): row for species, row in enumerate(numbering.in_order(rows))}


def _padded(text: bytes) -> bytes:
    """The text in whole words, so that no opening spans two pages, where a write can be cut."""
    return text + b" " * (-len(text) % 8)


def _item(dimensions: str, kind: str, location: str) -> str:
    return (
        f'<DataItem Dimensions="{dimensions}" NumberType="{kind}" Precision="8" Format="HDF">'
        f"{location}</DataItem>"
    )
