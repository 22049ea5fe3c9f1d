"""Subcells: each cell cut into straight ones between its nodes, so that no node is lost."""

from __future__ import annotations

from typing import TYPE_CHECKING

import basix
import numpy as np

from lvfem.arrays import Indices
from lvfem.habitat.base import DIMENSIONS, SIMPLICES
from lvfem.habitat.meshing.lattice import lattice_cells
from lvfem.small_matrices import determinants

if TYPE_CHECKING:
    from lvfem.fem.space import Space

_VTK_ORDER = {"quadrilateral": [0, 1, 3, 2], "hexahedron": [0, 1, 3, 2, 4, 5, 7, 6]}


def subcells(space: Space) -> Indices:
    """This rank's subcells by global unconstrained nodes, in VTK's order, right way round."""
    nodes = space.unconstrained.dofmap.list[: space.cell_count]
    cells = nodes[:, _within_a_cell(space.cell_type, space.degree)].reshape(
        -1, basix.geometry(space.mesh.basix_cell()).shape[0]
    )
    if space.cell_type in SIMPLICES:
        corners = space.unconstrained.tabulate_dof_coordinates()[cells, : space.dimension]
        inverted = determinants(corners[:, 1:] - corners[:, :1]) < 0
        cells[inverted, :2] = cells[inverted, 1::-1]
    return space.unconstrained.dofmap.index_map.local_to_global(cells.ravel()).reshape(cells.shape)


def subcell_shape(space: Space) -> tuple[int, ...]:
    """How many subcells a cell has, and how many corners each has."""
    return _within_a_cell(space.cell_type, space.degree).shape


def _within_a_cell(cell_type: str, degree: int) -> Indices:
    return corners_of_subcells(cell_type, degree)[:, _VTK_ORDER.get(cell_type, slice(None))]


def corners_of_subcells(cell_type: str, degree: int) -> Indices:
    """Which of a cell's nodes are the corners of each of its subcells, in Basix's order."""
    dimension = DIMENSIONS[cell_type]
    # The equispaced element numbers its nodes as ours does, and shows their places in the lattice.
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], degree, basix.LagrangeVariant.equispaced
    )
    places = np.rint(element.points * degree).astype(int)
    if cell_type in SIMPLICES:
        # Sheared, the reference simplex becomes one of Kuhn's, which Kuhn's smaller ones fill.
        places = places.cumsum(axis=1)
    node_at = np.full((degree + 1,) * dimension, -1)
    node_at[tuple(places.T)] = np.arange(len(places))
    cells = node_at[
        tuple(np.moveaxis(lattice_cells(cell_type, [range(degree)] * dimension), -1, 0))
    ]
    return cells[(cells >= 0).all(axis=1)]
