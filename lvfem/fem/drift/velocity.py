"""The drift's flux for each unit of w, which is V = v Q, by cell and node."""

import operator
from collections.abc import Sequence

import basix.ufl
import dolfinx
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells
from lvfem.fem.nodal.fields import CellField, MeanField
from lvfem.model.movement import Drift
from lvfem.model.product import Product, weighted


def broken_space(cells: Cells, *shape: int) -> dolfinx.fem.FunctionSpace:
    """The space's own elements, not joined from cell to cell. Collective."""
    space = cells.space
    element = basix.ufl.element(
        "Lagrange",
        space.cell_type,
        space.degree,
        basix.LagrangeVariant.gll_warped,
        discontinuous=True,
        shape=shape or None,
    )
    return dolfinx.fem.functionspace(space.mesh, element)


def load(function: dolfinx.fem.Function, parts: Floats) -> None:
    """Puts values by axis, cell and node into a vector function on a broken space."""
    nodes = function.function_space.dofmap.list[: parts.shape[1]]
    function.x.array.reshape(-1, len(parts))[nodes] = parts.transpose(1, 2, 0)


class Velocity:
    """One species' V along the habitat's axes. Everything is collective."""

    def __init__(
        self, drift: Drift, affinity: Product | None, cells: Cells, times: Sequence[float]
    ) -> None:
        self.terms = [weighted(part, affinity) for part in drift.velocity]
        self._parts = [CellField(term, cells, times) for term in self.terms]
        self._known: list[Floats] = []
        self._compass: Floats | None = None
        if drift.compass:
            space = cells.space
            directions = drift.compass(space.points).reshape(4, -1)
            at_nodes = [space.with_ghosts(row)[cells.nodes] for row in directions]
            self._compass = np.reshape(at_nodes, (2, 2, *cells.nodes.shape))

    @property
    def fields(self) -> list[MeanField]:
        return [part.nodal for part in self._parts]

    @property
    def rough_cells(self) -> Indices:
        """Those in which it had fine detail at the time last asked for."""
        return np.unique(np.concatenate([part.rough_cells for part in self._parts]))

    def at(self, time: float) -> Floats:
        """By axis, cell and node. It is the very same array for as long as it does not change."""
        parts = [part.at(time) for part in self._parts]
        if not (self._known and all(map(operator.is_, parts, self._known))):
            self._known = parts
            self._values = self.turned(np.array(parts), slice(None))
        return self._values

    def turned(self, parts: Floats, chosen: Indices | slice) -> Floats:
        """The parts that the case gives, by axis, cell and node, along the habitat's axes."""
        if self._compass is not None:
            east, north = self._compass[:, :, chosen]
            parts[:2] = east * parts[0] + north * parts[1]
        return parts
