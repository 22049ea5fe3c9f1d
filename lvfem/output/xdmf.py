"""solution.xdmf: one grid per output time, with the heavy data in one HDF5 file per time."""

from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from lvfem.fem.state import State
from lvfem.fem.subcells import subcells
from lvfem.output import files
from lvfem.output.hdf5 import Layout
from lvfem.output.observer import Observer
from lvfem.parallel import on_root

_HEAD = b"""<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="3.0">
<Domain>
<Grid Name="solution" GridType="Collection" CollectionType="Temporal">
"""
_TAIL = b"</Grid>\n</Domain>\n</Xdmf>\n"


class XdmfWriter(Observer):
    """The index names a frame only once it is whole, and is itself replaced whole."""

    def __init__(self, folder: Path, state: State) -> None:
        space, self._folder = state.space, folder
        points = np.zeros((space.plain_points.shape[1], 3))
        points[:, : space.dimension] = space.plain_points.T
        mesh = {"points": points, "cells": subcells(space).astype(np.int64)}
        on_root(space.comm, self._make_folder)
        layout = Layout.like(mesh, space.comm, folder)
        layout.write(folder / files.MESH, mesh)
        self._shapes = layout.shapes
        self._layout = Layout.like(_datasets(state), space.comm, folder)
        self._grids = bytearray()
        self._count = 0

    def on_output(self, state: State) -> None:
        name = files.frame_name(self._count)
        self._layout.write(self._folder / name, _datasets(state))
        self._count += 1
        if state.space.comm.rank == 0:
            self._grids += self._grid(state, name).encode()
            files.replace_file(self._folder / files.SOLUTION, _HEAD + self._grids + _TAIL)

    def _make_folder(self) -> None:
        with files.writing(self._folder / files.FRAMES):
            (self._folder / files.FRAMES).mkdir(exist_ok=True)

    def _grid(self, state: State, frame: str) -> str:
        (cells, corners), (nodes, _) = self._shapes["cells"], self._shapes["points"]
        shape = state.space.cell_type.replace("interval", "polyline").title()
        attributes = "".join(
            f'  <Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="Node">'
            f"{_item(f'{nodes}', 'Float', f'{frame}:/species{index}')}</Attribute>\n"
            for index, name in enumerate(state.names)
        )
        return (
            f'<Grid Name="habitat" GridType="Uniform">\n  <Time Value="{float(state.time)!r}"/>\n'
            f'  <Topology TopologyType="{shape}" NumberOfElements="{cells}" NodesPerElement="{corners}">'
            f"{_item(f'{cells} {corners}', 'Int', f'{files.MESH}:/cells')}</Topology>\n"
            f'  <Geometry GeometryType="XYZ">{_item(f"{nodes} 3", "Float", f"{files.MESH}:/points")}</Geometry>\n'
            f"{attributes}</Grid>\n"
        )


def _datasets(state: State) -> dict[str, np.ndarray]:
    rows = state.space.at_plain_points(state.densities)
    time = np.full(int(state.space.comm.rank == 0), float(state.time))
    return {"time": time} | {f"species{index}": row for index, row in enumerate(rows)}


def _item(dimensions: str, kind: str, location: str) -> str:
    return f'<DataItem Dimensions="{dimensions}" NumberType="{kind}" Precision="8" Format="HDF">{location}</DataItem>'
