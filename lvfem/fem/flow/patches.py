"""Subcells as patches of ground, on which lattices are laid."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.lattice import Lattice
from lvfem.fem.means.cells import Cells
from lvfem.fem.space import Space
from lvfem.fem.subcells import corners_of_subcells
from lvfem.model.formulas.shapes import mix
from lvfem.model.product import Term

_POINTS_AT_ONCE = 100_000
"""It bounds the memory, and is still enough to hide the cost of Python."""


class Patches:
    """This rank's subcells. Those of cell c are numbered from c × `per_cell`. Not collective."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.cells = Cells(space)
        self._corners = corners_of_subcells(space.cell_type, space.degree)
        self.per_cell = len(self._corners)

    def of_cells(self, cells: Indices) -> Indices:
        return (self.per_cell * cells[:, None] + np.arange(self.per_cell)).ravel()

    def batches(self, cells: Indices, lattice: Lattice) -> Iterator[slice]:
        """Runs of the cells whose lattices can be held together."""
        stride = 1 + _POINTS_AT_ONCE // (lattice.size * self.per_cell)
        for start in range(0, len(cells), stride):
            yield slice(start, start + stride)

    def nodes(self, subcells: Indices) -> Indices:
        """The nodes at their corners, numbered as in `Space.periodic`, with ghosts."""
        cells, within = np.divmod(subcells, self.per_cell)
        return self.space.periodic.dofmap.list[cells[:, None], self._corners[within]]

    def names(self, subcells: Indices) -> np.ndarray:
        """A random number for each of `nodes`, on which all ranks agree."""
        nodes = self.nodes(subcells)
        numbers = self.space.periodic.dofmap.index_map.local_to_global(nodes.ravel())
        return mix(numbers.astype(np.uint64)).reshape(nodes.shape)

    def corners(self, subcells: Indices) -> Floats:
        """Their corners' places, by subcell, corner and axis."""
        cells, within = np.divmod(subcells, self.per_cell)
        nodes = self.space.unconstrained.dofmap.list[cells[:, None], self._corners[within]]
        return self._coordinates[nodes]

    def points(self, subcells: Indices, hats: Floats, term: Term) -> Floats:
        """Points as `term` takes them, by row, subcell and point, from the corners' hats there."""
        corners = self.corners(subcells).transpose(2, 0, 1)
        # From one corner, so that far from the origin the points keep their digits.
        origins = corners[:, :, :1]
        points = origins + (corners - origins) @ hats.T
        return self.cells.with_regions(points, subcells // self.per_cell, term)

    def porosities(self, subcells: Indices) -> Floats:
        porosity = self.space.domain.porosity
        return np.ones(len(subcells)) if porosity is None else porosity[subcells // self.per_cell]

    @cached_property
    def _coordinates(self) -> Floats:
        return self.space.unconstrained.tabulate_dof_coordinates()[:, : self.space.dimension]
