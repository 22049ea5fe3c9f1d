"""Reading a ready-made mesh: gmsh's .msh, or XDMF."""

import codecs
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import basix
import h5py
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.habitat.base import DIMENSIONS
from lvfem.habitat.meshing.arrays import FACETS, MeshArrays
from lvfem.habitat.meshing.gmsh_child import in_gmsh, read_file

_GMSH_SHAPES = {"Line": "interval"} | {shape.title(): shape for shape in DIMENSIONS}
_MOST_TAGS = 256
"""More whole numbers than this are data, such as the cells' own numbers."""
_CURES = {
    2: "Set Mesh.SubdivisionAlgorithm = 1 in gmsh for quadrilaterals, or Mesh.RecombineAll = 0 for triangles.",
    3: "Set Mesh.SubdivisionAlgorithm = 2 in gmsh for hexahedra, or Mesh.RecombineAll = 0 for tetrahedra.",
}


def read_msh(path: Path) -> MeshArrays:
    with path.open("rb") as file:
        header = file.read(64).removeprefix(codecs.BOM_UTF8).split()
    if header[:1] != [b"$MeshFormat"]:
        # gmsh would run anything else as a script.
        raise InputError(
            "it does not start with $MeshFormat. Save the mesh from gmsh, in format 2.2 or 4.1."
        )
    with tempfile.TemporaryDirectory() as folder:
        # Under its own name, gmsh would also run the script NAME.msh.opt.
        copy, is_text = Path(folder, "mesh.msh"), header[2:3] == [b"0"]
        if is_text:
            _copy_with_plain_line_ends(path, copy)
        else:
            copy.symlink_to(path.absolute())
        try:
            found = in_gmsh(read_file, str(copy))
        except InputError as error:
            raise InputError(
                f"{error} Save it again, in format 2.2 or 4.1.".replace(
                    f"{folder}/mesh.msh", path.name
                )
            ) from None
    dimension = max((size for size in (1, 2, 3) if found["elements"][size]), default=0)
    if not dimension:
        raise InputError("it holds no cells. Mesh the model in gmsh before saving it.")
    kinds = [found["kinds"][kind] for kind in found["elements"][dimension]]
    if len(kinds) > 1 or kinds[0][0].split()[0] not in _GMSH_SHAPES:
        names = " and ".join(kind[0] for kind in kinds)
        raise InputError(
            f"it has cells of type {names}, and lvfem needs one shape of simplex or cube. {_CURES.get(dimension, '')}"
        )
    (name, _, degree, _, reference, corners), (nodes,) = (
        kinds[0],
        found["elements"][dimension].values(),
    )
    cell_type, reference = (
        _GMSH_SHAPES[name.split()[0]],
        reference.reshape(nodes.shape[1], -1)[:, :dimension],
    )
    order = _basix_order(cell_type, degree, (reference - reference.min()) / np.ptp(reference))
    # Format 2.2 repeats a cell for each group that it is in.
    keys, first = np.unique(_keys(nodes[:, :corners]), return_index=True)
    facets: dict[str, Indices] = {}
    regions: dict[str, Indices] = {}
    for size, title, tag, elements in found["groups"]:
        for members in elements.values():
            if size == dimension:
                _add(
                    regions,
                    title or f"region_{tag}",
                    np.searchsorted(keys, _keys(members[:, :corners])),
                )
            elif size == dimension - 1:
                _add(facets, title or str(tag), members[:, : len(FACETS[cell_type][0])])
    by_tag = np.argsort(found["tags"])
    nodes, *named = (
        np.searchsorted(found["tags"][by_tag], tags)
        for tags in (nodes[first][:, order], *facets.values())
    )
    return _tidied(
        cell_type,
        degree,
        found["points"][by_tag],
        nodes,
        dict(zip(facets, named, strict=True)),
        regions,
    )


def _copy_with_plain_line_ends(path: Path, copy: Path) -> None:
    """gmsh finds no cells in a file that an editor has left with mixed ones."""
    with (
        path.open(encoding="utf-8-sig", errors="surrogateescape") as given,
        copy.open("w", encoding="utf-8", errors="surrogateescape") as plain,
    ):
        shutil.copyfileobj(given, plain)


def xdmf_companions(path: Path) -> list[str]:
    try:
        items = ElementTree.parse(path).iter("DataItem")
        return sorted({_location(item)[0] for item in items if item.get("Format") == "HDF"})
    except ElementTree.ParseError:
        return []


def read_xdmf(path: Path) -> MeshArrays:
    """The first grid is the mesh. Whole numbers on its cells, or on other grids' cells or facets, are groups."""
    try:
        grids: list[Any] = [
            grid
            for grid in ElementTree.parse(path).iter("Grid")
            if grid.find("Topology") is not None
        ]
        if not grids:
            raise InputError(
                "it holds no grid with a topology. Give a mesh, as DOLFINx or meshio write it."
            )
        kind = _topology_type(grids[0])
        shapes = [*DIMENSIONS, "polyline", "edge"]
        if not (shape := next((shape for shape in shapes if kind.startswith(shape)), None)):
            raise InputError(
                f'its topology is "{kind}", and lvfem needs one shape of simplex or cube. Write only those cells.'
            )
        cell_type = shape if shape in DIMENSIONS else "interval"
        points, nodes = (
            _data(grids[0].find(f"{part}/DataItem"), path) for part in ("Geometry", "Topology")
        )
        nodes = nodes.astype(np.int64)
        corners = np.max(FACETS[cell_type]) + 1
        keys = _keys(nodes[:, :corners])
        by_key, facets, regions = np.argsort(keys), dict[str, Indices](), dict[str, Indices]()
        for grid in grids:
            for attribute in grid.iterfind("Attribute[@Center='Cell']"):
                values, members = (
                    _data(holder.find("DataItem"), path)
                    for holder in (attribute, grid.find("Topology"))
                )
                is_tags = (values % 1 == 0).all() and "geometrical" not in attribute.get("Name", "")
                for tag in (
                    np.unique(values).astype(int)
                    if is_tags and len(np.unique(values)) <= _MOST_TAGS
                    else ()
                ):
                    chosen = members[values.ravel() == tag].astype(np.int64)
                    if _topology_type(grid) == kind:
                        _add(
                            regions,
                            f"region_{tag}",
                            by_key[np.searchsorted(keys[by_key], _keys(chosen[:, :corners]))],
                        )
                    elif chosen.shape[1] >= len(FACETS[cell_type][0]):
                        _add(facets, str(tag), chosen[:, : len(FACETS[cell_type][0])])
        degree, order = _vtk_order(cell_type, nodes.shape[1])
        return _tidied(
            cell_type, degree, points.astype(np.float64), nodes[:, order], facets, regions
        )
    except InputError:
        raise
    except (ElementTree.ParseError, OSError, LookupError, ValueError, AttributeError) as error:
        raise InputError(
            f"it cannot be read as XDMF ({str(error)[:200]}). Keep its .h5 file beside it, or write it again."
        ) from None


def _topology_type(grid: Any) -> str:
    topology = grid.find("Topology")
    return (topology.get("TopologyType") or topology.get("Type") or "").lower()


def _location(item: Any) -> list[str]:
    return (item.text or "").strip().rsplit(":", 1)


def _data(item: Any, path: Path) -> np.ndarray:
    shape = [int(size) for size in item.get("Dimensions").split()]
    if item.get("Format", "XML") == "XML":
        is_whole = "int" in (item.get("NumberType") or item.get("DataType") or "").lower()
        return np.array(item.text.split(), dtype=np.int64 if is_whole else np.float64).reshape(
            shape
        )
    if item.get("Format") != "HDF":
        raise ValueError(f"its data are in the format {item.get('Format')}, not HDF or XML")
    name, dataset = _location(item)
    with h5py.File(path.parent / name, locking=False) as file:
        return file[dataset][:].reshape(shape)


def _lattice(cell_type: str, degree: int) -> Floats:
    shape, variant = basix.CellType[cell_type], basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, shape, degree, variant).points


def _basix_order(cell_type: str, degree: int, reference: Floats) -> Indices:
    wanted = _lattice(cell_type, degree)
    if len(wanted) != len(reference):
        raise InputError(
            "its curved cells lack their inner nodes. Set Mesh.SecondOrderIncomplete = 0 in gmsh."
        )
    return np.linalg.norm(wanted[:, None] - reference, axis=-1).argmin(axis=1)


def _vtk_order(cell_type: str, nodes: int) -> tuple[int, Indices]:
    from dolfinx import cpp

    degree = next((k for k in (1, 2, 3) if len(_lattice(cell_type, k)) == nodes), None)
    if degree is None:
        raise InputError(
            f"a {cell_type} of {nodes} nodes lacks its inner ones. Set Mesh.SecondOrderIncomplete = 0 in gmsh."
        )
    return degree, np.array(cpp.io.perm_vtk(cpp.mesh.to_type(cell_type), nodes))


def _keys(vertices: Indices) -> np.ndarray:
    """One sortable value for each set of vertices."""
    rows = np.ascontiguousarray(np.sort(vertices, axis=1), dtype=">i8")
    return rows.view(f"S{rows.shape[1] * 8}").ravel()


def _add(groups: dict[str, Indices], name: str, members: Indices) -> None:
    name = re.sub(r"\s+", " ", name).strip()
    groups[name] = np.concatenate([groups[name], members]) if name in groups else members


def _tidied(
    cell_type: str,
    degree: int,
    points: Floats,
    nodes: Indices,
    facets: dict[str, Indices],
    regions: dict[str, Indices],
) -> MeshArrays:
    """Without unused points, and with only as many coordinates as the cells have dimensions."""
    used, numbers = np.unique(nodes, return_inverse=True)
    points, dimension = points[used], DIMENSIONS[cell_type]
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not numbers. Mesh it again.")
    if (np.ptp(points[:, dimension:], axis=0) > 1e-9 * np.ptp(points, axis=0).max()).any():
        raise InputError(
            f"its cells are {dimension}D, but are not flat along {'z' if dimension == 2 else 'y and z'}. "
            "gmsh saves only what "
            "is in a physical group, once there is one: put the whole habitat in a group, or set Mesh.SaveAll = 1."
        )
    facets = {
        name: np.searchsorted(used, rows[np.isin(rows, used).all(axis=1)])
        for name, rows in facets.items()
    }
    return MeshArrays(
        cell_type,
        np.ascontiguousarray(points[:, :dimension]),
        numbers.reshape(nodes.shape),
        degree,
        facets,
        regions,
    )
