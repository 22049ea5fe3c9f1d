"""Reading a mesh from XDMF, as DOLFINx and meshio write it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import h5py
import numpy as np
from scipy.spatial import KDTree

from lvfem.arrays import Floats, Indices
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
_SAME_POINT = 1e-6
"""Of the mesh's size. Two files may hold the same points in different precisions."""
_MOST_TAGS = 256
"""More whole numbers than this are taken for data, such as the cells' own numbers."""


def xdmf_companions(path: Path) -> list[str]:
    """The HDF5 files that an XDMF file names. A broken one names none: reading it says why."""
    try:
        items = ElementTree.parse(path).iter("DataItem")
    except (ElementTree.ParseError, LookupError, ValueError):
        return []
    return sorted({_location(item)[0] for item in items if item.get("Format") == "HDF"})


def read_xdmf(path: Path, facets: Path | None = None) -> MeshArrays:
    """The first grid, with whole numbers on any grid's cells as its regions and boundaries.

    `facets` is a second file with more such grids.
    """
    with _explained():
        grids = _grids(path)
        mesh = _mesh_of(grids[0], path)
        tags = [tag for grid in grids for tag in _tagged(grid, path)]
    if facets:
        try:
            with _explained():
                tags += _tags_apart(facets, mesh.points)
        except InputError as error:
            raise InputError(f"habitat.facets: {facets}: {error}") from None
    with _explained():
        return trimmed(_with_tags(mesh, _topology_type(grids[0]), tags))


class _Tag(NamedTuple):
    number: int
    topology_type: str
    members: Indices
    """The nodes of the cells that have it."""


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except OSError as error:
        raise InputError(
            f"its data cannot be read ({str(error)[:200]}). Keep its .h5 file beside it."
        ) from None
    except (
        ElementTree.ParseError,
        LookupError,
        ValueError,
        AttributeError,
        TypeError,
        OverflowError,
    ) as error:
        raise InputError(
            f"it cannot be read as XDMF ({str(error)[:200]}). Write it again."
        ) from None


def _grids(path: Path) -> list[Any]:
    tree = ElementTree.parse(path)
    grids = [grid for grid in tree.iter("Grid") if grid.find("Topology") is not None]
    if not grids:
        raise InputError(
            "it holds no grid with a topology. Give a mesh, as DOLFINx or meshio write it."
        )
    return grids


def _mesh_of(grid: Any, path: Path) -> MeshArrays:
    cell_type = _cell_type(_topology_type(grid))
    if grid.find("Geometry") is None:
        raise InputError("it has no points. If it holds tags, give it as facets beside the mesh.")
    points = _points(grid, path)
    nodes = _nodes(grid, path)
    if not nodes.size or nodes.min() < 0 or nodes.max() >= len(points):
        raise InputError("it has no cells, or cells with points that it lacks. Write it again.")
    if points.shape[1] < DIMENSIONS[cell_type]:
        raise InputError("its points have too few coordinates for its cells. Write it again.")
    degree = _degree(cell_type, nodes.shape[1])
    return MeshArrays(cell_type, points, nodes[:, _basix_order(cell_type, nodes.shape[1])], degree)


def _with_tags(mesh: MeshArrays, topology_type: str, tags: list[_Tag]) -> MeshArrays:
    per_cell = VERTICES_PER_CELL[mesh.cell_type]
    per_facet = VERTICES_PER_FACET[mesh.cell_type]
    keys = vertex_keys(mesh.vertices)
    by_key = np.argsort(keys)
    facets: dict[str, Indices] = {}
    regions: dict[str, Indices] = {}
    for tag in tags:
        if tag.topology_type == topology_type:
            wanted = vertex_keys(tag.members[:, :per_cell])
            cells = by_key[np.searchsorted(keys[by_key], wanted).clip(max=len(keys) - 1)]
            if (keys[cells] != wanted).any():
                raise InputError(
                    f"the tag {tag.number} is on cells that the mesh lacks. Write both again."
                )
            add_to_group(regions, f"region_{tag.number}", cells)
        elif tag.members.shape[1] >= per_facet:
            add_to_group(facets, str(tag.number), tag.members[:, :per_facet])
    return replace(mesh, named_facets=facets, regions=regions)


def _tags_apart(path: Path, points: Floats) -> list[_Tag]:
    """The tags in a second file. If it has points of its own, they are matched by their places."""
    tags = []
    for grid in _grids(path):
        numbers = np.arange(len(points))
        if grid.find("Geometry/DataItem") is not None:
            own = _points(grid, path)
            shared = min(own.shape[1], points.shape[1])
            if not np.array_equal(own[:, :shared], points[:, :shared]):
                gaps, numbers = KDTree(points[:, :shared]).query(own[:, :shared])
                numbers[gaps > _SAME_POINT * np.ptp(points, axis=0).max()] = -1
        for tag in _tagged(grid, path):
            if tag.members.max() >= len(numbers) or numbers[tag.members].min() < 0:
                raise InputError("its tags are on points that the mesh lacks. Write both again.")
            tags.append(tag._replace(members=numbers[tag.members]))
    if not tags:
        raise InputError("it holds no tags. Give the file that write_meshtags or meshio wrote.")
    return tags


def _tagged(grid: Any, path: Path) -> Iterator[_Tag]:
    for attribute in grid.iterfind("Attribute[@Center='Cell']"):
        values = _data(attribute.find("DataItem"), path).ravel()
        nodes = _nodes(grid, path)
        numbers = np.unique(values)
        # meshio also writes the numbers of gmsh's entities, which are no groups.
        is_entities = "geometrical" in attribute.get("Name", "")
        is_data = len(values) != len(nodes) or len(numbers) > _MOST_TAGS
        if is_entities or is_data or not (np.isfinite(numbers).all() and (numbers % 1 == 0).all()):
            continue
        for number in numbers.tolist():
            yield _Tag(int(number), _topology_type(grid), nodes[values == number])


def _points(grid: Any, path: Path) -> Floats:
    geometry = grid.find("Geometry")
    kind = (geometry.get("GeometryType") or geometry.get("Type") or "XYZ").upper()
    arrays = [_data(item, path).astype(np.float64) for item in geometry.iterfind("DataItem")]
    if kind in ("X_Y", "X_Y_Z"):
        return np.column_stack([array.ravel() for array in arrays])
    if kind not in ("X", "XY", "XYZ"):
        raise InputError(f'its geometry is "{kind}", and lvfem needs a list of points. Write one.')
    return arrays[0] if arrays[0].ndim == 2 else arrays[0].reshape(-1, len(kind))


def _nodes(grid: Any, path: Path) -> Indices:
    topology = grid.find("Topology")
    nodes = _data(topology.find("DataItem"), path).astype(np.int64)
    if nodes.ndim != 2:
        name, _, stated = _topology_type(grid).partition("_")
        width = topology.get("NodesPerElement") or stated or VERTICES_PER_CELL[_cell_type(name)]
        nodes = nodes.reshape(-1, int(width))
    return nodes - int(topology.get("BaseOffset", 0))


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
