"""Reading a mesh from XDMF, as DOLFINx and meshio write it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import h5py
import numpy as np

from lvfem.arrays import Indices
from lvfem.errors import InputError
from lvfem.habitat.base import DIMENSIONS
from lvfem.habitat.meshing.arrays import (
    VERTICES_PER_CELL,
    VERTICES_PER_FACET,
    MeshArrays,
    vertex_keys,
)
from lvfem.habitat.meshing.mesh_files import add_to_group, reference_points, trimmed

_CELL_TYPES = {shape: shape for shape in DIMENSIONS} | {"polyline": "interval", "edge": "interval"}
"""lvfem's cell types, by the start of XDMF's names."""
_MOST_TAGS = 256
"""More whole numbers than this are taken for data, such as the cells' own numbers."""


def xdmf_companions(path: Path) -> list[str]:
    """The HDF5 files that an XDMF file names. A broken one names none: reading it says why."""
    try:
        items = ElementTree.parse(path).iter("DataItem")
    except ElementTree.ParseError:
        return []
    return sorted({_location(item)[0] for item in items if item.get("Format") == "HDF"})


def read_xdmf(path: Path) -> MeshArrays:
    """The first grid, with whole numbers on any grid's cells as its regions and boundaries."""
    try:
        return trimmed(_read(path))
    except InputError:
        raise
    except (ElementTree.ParseError, OSError, LookupError, ValueError, AttributeError) as error:
        raise InputError(
            f"it cannot be read as XDMF ({str(error)[:200]}). "
            "Keep its .h5 file beside it, or write it again."
        ) from None


def _read(path: Path) -> MeshArrays:
    tree = ElementTree.parse(path)
    grids = [grid for grid in tree.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError(
            "it holds no grid with a topology. Give a mesh, as DOLFINx or meshio write it."
        )
    topology_type = _topology_type(grids[0])
    cell_type = _cell_type(topology_type)
    points = _data(grids[0].find("Geometry/DataItem"), path).astype(np.float64)
    nodes = _data(grids[0].find("Topology/DataItem"), path).astype(np.int64)

    per_cell = VERTICES_PER_CELL[cell_type]
    per_facet = VERTICES_PER_FACET[cell_type]
    keys = vertex_keys(nodes[:, :per_cell])
    by_key = np.argsort(keys)
    facets: dict[str, Indices] = {}
    regions: dict[str, Indices] = {}
    for grid in grids:
        for tag, members in _tagged(grid, path):
            if _topology_type(grid) == topology_type:
                places = np.searchsorted(keys[by_key], vertex_keys(members[:, :per_cell]))
                add_to_group(regions, f"region_{tag}", by_key[places])
            elif members.shape[1] >= per_facet:
                add_to_group(facets, str(tag), members[:, :per_facet])

    degree = _degree(cell_type, nodes.shape[1])
    return MeshArrays(
        cell_type=cell_type,
        points=points,
        nodes=nodes[:, _basix_order(cell_type, nodes.shape[1])],
        degree=degree,
        named_facets=facets,
        regions=regions,
    )


def _tagged(grid: Any, path: Path) -> Iterator[tuple[int, Indices]]:
    """Each tag on a grid's cells, with the nodes of the cells that have it."""
    for attribute in grid.iterfind("Attribute[@Center='Cell']"):
        values = _data(attribute.find("DataItem"), path).ravel()
        nodes = _data(grid.find("Topology/DataItem"), path)
        tags = np.unique(values)
        # meshio also writes the numbers of gmsh's entities, which are no groups.
        is_entities = "geometrical" in attribute.get("Name", "")
        if is_entities or len(tags) > _MOST_TAGS or not (tags % 1 == 0).all():
            continue
        for tag in tags.astype(int):
            yield tag, nodes[values == tag].astype(np.int64)


def _topology_type(grid: Any) -> str:
    topology = grid.find("Topology")
    return (topology.get("TopologyType") or topology.get("Type") or "").lower()


def _cell_type(topology_type: str) -> str:
    for start, cell_type in _CELL_TYPES.items():
        if topology_type.startswith(start):
            return cell_type
    raise InputError(
        f'its topology is "{topology_type}", and lvfem needs one shape of simplex or cube. '
        "Write only those cells."
    )


def _location(item: Any) -> list[str]:
    """The HDF5 file and the dataset that a DataItem names."""
    return (item.text or "").strip().rsplit(":", 1)


def _data(item: Any, path: Path) -> np.ndarray:
    """The array of a DataItem in the XDMF file at `path`."""
    shape = [int(size) for size in item.get("Dimensions").split()]
    storage = item.get("Format", "XML")
    if storage == "XML":
        number_type = item.get("NumberType") or item.get("DataType") or ""
        dtype = np.int64 if "int" in number_type.lower() else np.float64
        return np.array(item.text.split(), dtype=dtype).reshape(shape)
    if storage != "HDF":
        raise ValueError(f"its data are in the format {storage}, not HDF or XML")
    name, dataset = _location(item)
    with h5py.File(path.parent / name, locking=False) as file:
        return file[dataset][:].reshape(shape)


def _degree(cell_type: str, node_count: int) -> int:
    for degree in (1, 2, 3):
        if len(reference_points(cell_type, degree)) == node_count:
            return degree
    raise InputError(
        f"a {cell_type} of {node_count} nodes lacks its inner ones. "
        "Set Mesh.SecondOrderIncomplete = 0 in gmsh."
    )


def _basix_order(cell_type: str, node_count: int) -> Indices:
    """For each node of a cell in Basix's order, its place in XDMF's order, which is VTK's."""
    from dolfinx import cpp

    return np.array(cpp.io.perm_vtk(cpp.mesh.to_type(cell_type), node_count))
