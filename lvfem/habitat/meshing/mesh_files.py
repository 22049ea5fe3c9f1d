"""What the readers of ready-made meshes, `msh.py` and `xdmf.py`, have in common.

They do not use meshio, whose last release is from January 2024: gmsh is needed anyway, and is the
authority on its own format. Nor do they use DOLFINx's XDMF reader, which must be told the names of
the grids, and those differ with the program that wrote the file.
"""

import re

import basix
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.habitat.base import DIMENSIONS
from lvfem.habitat.meshing.arrays import MeshArrays

_FLAT = 1e-9
"""The spread of an unused coordinate, relative to the mesh's size, that counts as rounding."""


def reference_points(cell_type: str, degree: int) -> Floats:
    """The evenly spaced nodes of the reference cell, in Basix's order."""
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], degree, basix.LagrangeVariant.equispaced
    )
    return element.points


def add_to_group(groups: dict[str, Indices], name: str, members: Indices) -> None:
    """Adds cells or facets to the group of this name, whatever its white space."""
    name = re.sub(r"\s+", " ", name).strip()
    if name in groups:
        members = np.concatenate([groups[name], members])
    groups[name] = members


def trimmed(mesh: MeshArrays) -> MeshArrays:
    """The mesh without unused points, and with only as many coordinates as it has dimensions."""
    used, numbers = np.unique(mesh.nodes, return_inverse=True)
    points = mesh.points[used]
    _check_coordinates(points, DIMENSIONS[mesh.cell_type])
    named_facets = {}
    for name, facets in mesh.named_facets.items():
        is_on_mesh = np.isin(facets, used).all(axis=1)
        named_facets[name] = np.searchsorted(used, facets[is_on_mesh])
    return MeshArrays(
        cell_type=mesh.cell_type,
        points=np.ascontiguousarray(points[:, : mesh.dimension]),
        nodes=numbers.reshape(mesh.nodes.shape),
        degree=mesh.degree,
        named_facets=named_facets,
        regions=mesh.regions,
    )


def _check_coordinates(points: Floats, dimension: int) -> None:
    if not np.isfinite(points).all():
        raise InputError("some of its coordinates are not numbers. Mesh it again.")
    spreads = np.ptp(points, axis=0)
    if (spreads[dimension:] > _FLAT * spreads.max()).any():
        axes = "z" if dimension == 2 else "y and z"
        raise InputError(
            f"its cells are {dimension}D, but are not flat along {axes}. gmsh saves only what is "
            "in a physical group, once there is one: put the whole habitat in a group."
        )
