"""The ground that each node stands for, where barriers cut through the cells.

In a cut cell, a point belongs to the nodes that can be reached from it, in the shares that the
flow problems give. Closed ground, which no node can reach, belongs to a node that is itself closed.
"""

from collections.abc import Iterator

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.local_flows import WHOLE, LocalFlows
from lvfem.fem.flow.patches import Patches
from lvfem.fem.means.cells import values_at
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks


class CutCells:
    """The cells that some barriers cut, and sums over their points. All is collective."""

    def __init__(self, flows: LocalFlows, patches: Patches, diffusion: Term, time: float) -> None:
        """`time` is that at which the flows were solved."""
        self.diffusion = diffusion
        self.time = time
        self.patches = patches
        self.lattice = flows.lattice
        self.cells = flows.cells[flows.is_cut]
        self.subcells = patches.of_cells(self.cells)
        self.nodes = patches.nodes(self.subcells)
        self.volumes = self.lattice.subcell_volumes(patches.corners(self.subcells))
        self.volumes *= patches.porosities(self.subcells)
        self.shares = flows.shares
        self.open_ground = self.summed(self.integrals(self.shares))
        """For each node, the size of the ground in cut cells that can be reached from it."""
        is_open = patches.space.with_ghosts(self.open_ground) > 0
        self.is_open: np.ndarray = is_open | flows.is_in_open_cell
        """Which nodes, ghosts included, stand for open ground."""
        self._give_to_closed_nodes()

    def batches(self) -> Iterator[slice]:
        """Runs of the subcells."""
        per_cell = self.patches.per_cell
        for batch in self.patches.batches(self.cells, self.lattice):
            yield slice(per_cell * batch.start, per_cell * batch.stop)

    def values(self, term: Term, time: float, rows: slice) -> Floats:
        """A term by subcell and point, in a run of the subcells. Not collective."""
        points = self.patches.points(self.subcells[rows], self.lattice.nudged_hats, term)
        return values_at(term, points, time)

    def integrals(self, shares: np.ndarray, term: Term | None = None, time: float = 0.0) -> Floats:
        """By subcell and corner, the integral of a term, or of 1, over these shares."""
        integrals = np.empty(self.nodes.shape)
        with raising_on_all_ranks(self.patches.space.comm):
            for rows in self.batches():
                amounts = np.outer(self.volumes[rows], self.lattice.volumes / WHOLE)
                if term is not None:
                    amounts *= self.values(term, time, rows)
                integrals[rows] = np.einsum("sp,spc->sc", amounts, shares[rows])
        return integrals

    def slow_ground(self, span: float) -> Floats:
        """By cell, the open ground where diffusion takes over `span` to cross a subcell."""
        slow = np.zeros(len(self.subcells))
        squares = self.volumes ** (2 / self.patches.space.dimension)
        with raising_on_all_ranks(self.patches.space.comm):
            for rows in self.batches():
                values = self.values(self.diffusion, self.time, rows)
                is_slow = (values > 0) & (span * values < squares[rows, None])
                slow[rows] = self.volumes[rows] * (is_slow @ self.lattice.volumes)
        return slow.reshape(-1, self.patches.per_cell).sum(axis=1)

    def summed(self, by_corner: Floats) -> Floats:
        """From amounts by subcell and corner to their sums at this rank's own nodes."""
        return self.patches.space.summed_at_nodes(self.nodes, by_corner)

    def unclaimed(self, rows: slice) -> tuple[Indices, Indices]:
        """The rows within a run, and the points, that belong to no node. Not collective."""
        within, points = np.nonzero(~self.shares[rows].any(axis=2))
        return within, points

    def _give_to_closed_nodes(self) -> None:
        for rows in self.batches():
            within, points = self.unclaimed(rows)
            is_closed = ~self.is_open[self.nodes[rows]][within]
            nearness = np.where(is_closed, self.lattice.nudged_hats[points], 0.0)
            taken = is_closed.any(axis=1)
            self.shares[rows][within[taken], points[taken], nearness[taken].argmax(axis=1)] = WHOLE
