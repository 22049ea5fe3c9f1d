"""Reading gmsh's .msh files."""

import codecs
import mmap
import shutil
import tempfile
from pathlib import Path

import numpy as np

from lvfem.arrays import Indices
from lvfem.errors import InputError
from lvfem.habitat.base import DIMENSIONS
from lvfem.habitat.meshing.arrays import VERTICES_PER_FACET, MeshArrays, vertex_keys
from lvfem.habitat.meshing.gmsh_child import ElementType, GmshMesh, open_mesh
from lvfem.habitat.meshing.mesh_files import add_to_group, reference_points, trimmed

_CELL_TYPES = {"Line": "interval"} | {shape.title(): shape for shape in DIMENSIONS}
"""lvfem's cell types, by the first word of gmsh's names."""
_HEAD = 256
_CURES_FOR_MIXED_CELLS = {
    2: (
        "Set Mesh.SubdivisionAlgorithm = 1 in gmsh for quadrilaterals, "
        "or Mesh.RecombineAll = 0 for triangles."
    ),
    3: (
        "Set Mesh.SubdivisionAlgorithm = 2 in gmsh for hexahedra, "
        "or Mesh.RecombineAll = 0 for tetrahedra."
    ),
}


def read_msh(path: Path, notes: list[str]) -> MeshArrays:
    """The cells of the highest dimension, with physical groups as boundaries and regions."""
    mesh = _open(path)
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if content.find(b"$Periodic") >= 0:
            notes.append(
                "its periodic sides are not joined, so nothing crosses them. For a periodic "
                "habitat, give bounds, cells and periodic."
            )
    cell_type, element, nodes = _cells(mesh)
    order = _basix_order(cell_type, element)
    # Format 2.2 repeats a cell for each group that it is in.
    keys, distinct = np.unique(vertex_keys(nodes[:, : element.vertex_count]), return_index=True)
    facets: dict[str, Indices] = {}
    regions: dict[str, Indices] = {}
    for group in mesh.groups:
        for members in group.elements.values():
            if group.dimension == element.dimension:
                cells = np.searchsorted(keys, vertex_keys(members[:, : element.vertex_count]))
                add_to_group(regions, group.name or f"region_{group.tag}", cells)
            elif group.dimension == element.dimension - 1:
                vertices = members[:, : VERTICES_PER_FACET[cell_type]]
                add_to_group(facets, group.name or str(group.tag), vertices)
    as_read = MeshArrays(
        cell_type=cell_type,
        points=mesh.points,
        nodes=nodes[distinct][:, order],
        degree=element.degree,
        named_facets=facets,
        regions=regions,
    )
    return trimmed(as_read)


def _open(path: Path) -> GmshMesh:
    with path.open("rb") as file:
        start = file.read(_HEAD)
    header = start.removeprefix(codecs.BOM_UTF8).split()
    is_text = header[2:3] == [b"0"]
    if header[:1] != [b"$MeshFormat"] or not (is_text or start.startswith(b"$")):
        # gmsh would run anything else as a script.
        raise InputError(
            "it does not start with $MeshFormat. Save the mesh from gmsh, in format 2.2 or 4.1."
        )
    with tempfile.TemporaryDirectory() as folder:
        # Under its own name, gmsh would also run the script NAME.msh.opt.
        copy = Path(folder, "mesh.msh")
        if is_text:
            _copy_with_plain_line_ends(path, copy)
        else:
            copy.symlink_to(path.absolute())
        try:
            return open_mesh(str(copy))
        except InputError as error:
            failure = str(error).replace(str(copy), path.name)
            raise InputError(f"{failure} Save it again, in format 2.2 or 4.1.") from None


def _copy_with_plain_line_ends(path: Path, copy: Path) -> None:
    """Copies a text file. gmsh finds no cells in one that an editor left with mixed line ends."""
    with (
        path.open(encoding="utf-8-sig", errors="surrogateescape") as given,
        copy.open("w", encoding="utf-8", errors="surrogateescape") as plain,
    ):
        # gmsh takes even a file that starts with a blank line for a script.
        plain.write(given.read(_HEAD).lstrip())
        shutil.copyfileobj(given, plain)


def _cells(mesh: GmshMesh) -> tuple[str, ElementType, Indices]:
    """lvfem's and gmsh's type of the cells, and their nodes."""
    dimensions = [dimension for dimension in (1, 2, 3) if mesh.elements[dimension]]
    if not dimensions:
        raise InputError("it holds no cells. Mesh the model in gmsh before saving it.")
    dimension = max(dimensions)
    kinds = list(mesh.elements[dimension])
    element = mesh.types[kinds[0]]
    cell_type = _CELL_TYPES.get(element.name.split()[0])
    if len(kinds) > 1 or cell_type is None:
        names = " and ".join(mesh.types[kind].name for kind in kinds)
        cure = _CURES_FOR_MIXED_CELLS.get(dimension, "")
        raise InputError(
            f"it has cells of type {names}, and lvfem needs one shape of simplex or cube. {cure}"
        )
    return cell_type, element, mesh.elements[dimension][kinds[0]]


def _basix_order(cell_type: str, element: ElementType) -> Indices:
    """For each node of a cell in Basix's order, its place in gmsh's order."""
    wanted = reference_points(cell_type, element.degree)
    if len(wanted) != element.node_count:
        raise InputError(
            "its curved cells lack their inner nodes. Set Mesh.SecondOrderIncomplete = 0 in gmsh."
        )
    given = element.reference_points.reshape(element.node_count, -1)[:, : element.dimension]
    # gmsh's reference cubes run from -1 to 1, and Basix's from 0 to 1.
    given = (given - given.min()) / np.ptp(given)
    return np.linalg.norm(wanted[:, None] - given, axis=-1).argmin(axis=1)
