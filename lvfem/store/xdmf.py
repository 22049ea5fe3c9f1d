"""solution.xdmf: one grid per output time, with the heavy data in one HDF5 file per time."""

from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from lvfem.fem.state import State
from lvfem.fem.subcells import subcell_shape, subcells
from lvfem.observers.base import Observer
from lvfem.runtime.parallel import raising_on_all_ranks
from lvfem.store import files
from lvfem.store.elements import mesh_datasets
from lvfem.store.hdf5 import Layout
from lvfem.store.numbering import Numbering

_HEAD = b"""<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="3.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid>\n</Domain>\n</Xdmf>\n"
_OPEN, _CLOSE = b"<?room ", b"?>\n"
_MOST_ROOM = 2**20


def write_mesh(folder: Path, state: State) -> None:
    """Collective."""
    space = state.space
    points = np.pad(space.unconstrained_points.T, [(0, 0), (0, 3 - space.dimension)])
    mesh = {
        "points": points,
        "cells": subcells(space).astype(np.int64),
        **mesh_datasets(space.unconstrained),
    }
    Layout.like(mesh, space.comm).write(folder / files.MESH, mesh)


class FrameWriter(Observer):
    """Writes the heavy data, which `Index` then names."""

    def __init__(self, folder: Path, state: State, numbering: Numbering, count: int) -> None:
        self._folder, self._numbering, self.count = folder, numbering, count
        self._layout = Layout.like(self._datasets(state), state.space.comm)

    def on_output(self, state: State) -> None:
        self._layout.write(self._folder / files.frame_name(self.count), self._datasets(state))
        self.count += 1

    def _datasets(self, state: State) -> dict[str, np.ndarray]:
        time = np.full(int(state.space.comm.rank == 0), float(state.time))
        return {"time": time} | {
            f"species{k}": row for k, row in enumerate(self._numbering.in_order(state.densities))
        }


class Index(Observer):
    """Valid XML at every instant, yet a frame costs the same however many there are.

    The file ends in spare room, inside a processing instruction, which readers skip. A grid is written into that
    room, with the opening of a new instruction after it. Blanking the old opening, a few bytes, then reveals it.
    """

    def __init__(self, folder: Path, state: State, times: Sequence[float]) -> None:
        space, self._path, self._names = state.space, folder / files.SOLUTION, state.names
        self._comm, self._times = space.comm, list(times)
        per_cell, self._corners = subcell_shape(space)
        self._cells = per_cell * space.mesh.topology.index_map(space.dimension).size_global
        self._nodes = space.unconstrained.dofmap.index_map.size_global
        self._shape = space.cell_type.replace("interval", "polyline").title()
        self._used = self._size = 0
        with raising_on_all_ranks(self._comm):
            self.write_whole()

    def on_output(self, state: State) -> None:
        self._times.append(float(state.time))
        if self._comm.rank != 0:
            return
        grid = _padded(b" " * len(_OPEN) + self._grid(len(self._times) - 1))
        if self._used + len(grid) + len(_OPEN) > self._size or not self._path.exists():
            self.write_whole(with_room=True)
            return
        with files.writing(self._path), self._path.open("r+b", buffering=0) as file:
            for start, content in (
                (len(_OPEN), grid[len(_OPEN) :] + _OPEN),
                (0, grid[: len(_OPEN)]),
            ):
                file.seek(self._used + start)
                file.write(content)
        self._used += len(grid)

    def write_whole(self, with_room: bool = False) -> None:
        if self._comm.rank == 0 and self._times:
            text = _padded(_HEAD + b"".join(map(self._grid, range(len(self._times)))))
            room = _OPEN + b" " * min(len(text) + 2**15, _MOST_ROOM) if with_room else b""
            files.replace_file(self._path, text + room + _CLOSE * with_room + _TAIL)
            self._used, self._size = len(text), len(text) + len(room)

    def _grid(self, index: int) -> bytes:
        cells, corners, nodes, frame = (
            self._cells,
            self._corners,
            self._nodes,
            files.frame_name(index),
        )
        attributes = "".join(
            f'  <Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node">'
            f"{_item(f'{nodes}', 'Float', f'{frame}:/species{k}')}</Attribute>\n"
            for k, name in enumerate(self._names)
        )
        return (
            f'<Grid Name="habitat" GridType="Uniform">\n  <Time Value="{self._times[index]!r}"/>\n'
            f'  <Topology TopologyType="{self._shape}" NumberOfElements="{cells}" NodesPerElement="{corners}">'
            f"{_item(f'{cells} {corners}', 'Int', f'{files.MESH}:/cells')}</Topology>\n"
            f'  <Geometry GeometryType="XYZ">{_item(f"{nodes} 3", "Float", f"{files.MESH}:/points")}</Geometry>\n'
            f"{attributes}</Grid>\n"
        ).encode()


def _padded(text: bytes) -> bytes:
    """So that no opening lies across two pages of the disk's cache, between which a write can be cut."""
    return text + b" " * (-len(text) % 8)


def _item(dimensions: str, kind: str, location: str) -> str:
    return f'<DataItem Dimensions="{dimensions}" NumberType="{kind}" Precision="8" Format="HDF">{location}</DataItem>'
