"""The ground that one species has, where its barriers cut through the cells.

Closed ground that no node stands for is stranded. Where the start leaves it empty, it stays so,
and counts for nothing. Where it starts with individuals, they are counted with the nearest node,
if they would fare as those there do. Otherwise they are left out, and the run says so.
"""

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.cut_cells import CutCells
from lvfem.fem.flow.local_flows import WHOLE
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.integrals import integrate
from lvfem.fem.means.layout import Cut
from lvfem.fem.means.roughness import find_roughness
from lvfem.model.coefficient import Coefficient
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks

_LEAST_FRACTION = 1e-4
"""Of its usual weight: what a node keeps if it has no ground, so that it has an equation."""
_EMPTY = 1e-6
"""A start below this share of its peak leaves stranded ground empty."""
_SIMILAR_START = 0.5
"""The least share of the stranded density that the node's own ground must start with."""
_SIMILAR_RATES = 0.1
"""The share by which the reaction on stranded ground may differ from that on the node's own."""
_SEEN = 1e-3
"""A lattice that finds less than this share of a cell's start has missed it."""


class Ground:
    """The weights of one species' nodes, and sums over their ground. Everything is collective.

    Args:
        cut: The cells that the species' barriers cut.
        initial: Its start.
        terms: Those of its growth rate.
    """

    def __init__(
        self, cut: CutCells, cells: Cells, initial: Coefficient, terms: list[Term]
    ) -> None:
        self._cut = cut
        self._cells = cells
        self.cells = cut.cells
        space = cells.space
        uncut = np.setdiff1d(cells.all, cut.cells, assume_unique=True)
        self._shares = cut.shares
        self.left_out = 0.0
        """How many of the individuals at the start no node stands for."""
        self.leaves_out = np.zeros(len(cells.all), dtype=bool)
        """The cells where they are."""
        self._take_in_stranded(initial, terms)

        by_corner = cut.integrals(self._shares)
        self._ground = cut.summed(by_corner)
        own = space.summed_at_nodes(cells.nodes[uncut], cells.weights(uncut)) + self._ground
        self.fractions = np.maximum(own / space.weights, _LEAST_FRACTION)
        """Each node's weight, over the one that it has without barriers."""
        self.weights = self.fractions * space.weights
        self.start = Cut(cut.summed(self._starting_amounts(initial, by_corner)), self._ground)

    def integrated(self, term: Term, time: float) -> Cut:
        """A term's integral over each node's ground in the cut cells."""
        cut = self._cut
        return Cut(cut.summed(cut.integrals(self._shares, term, time)), self._ground)

    def _take_in_stranded(self, initial: Coefficient, terms: list[Term]) -> None:
        cut = self._cut
        space = self._cells.space
        with raising_on_all_ranks(space.comm):
            starts = [cut.values(initial, 0.0, rows).max() for rows in cut.batches()]
        peak = space.comm.allreduce(max(starts, default=0.0), op=MPI.MAX)
        if peak == 0:
            return
        varying = [term for term in terms if term.varies_in_space]
        sums = [cut.summed(cut.integrals(cut.shares, term)) for term in (initial, *varying)]
        ground = np.maximum(cut.summed(cut.integrals(cut.shares)), np.finfo(float).tiny)
        own_start, *own_rates = [space.with_ghosts(amounts / ground) for amounts in sums]

        shares = cut.shares.copy()
        with raising_on_all_ranks(space.comm):
            for rows in cut.batches():
                within, points = cut.unclaimed(rows)
                if not len(within):
                    continue
                start = cut.values(initial, 0.0, rows)[within, points]
                nodes = cut.nodes[rows][within]
                suits = own_start[nodes] >= _SIMILAR_START * start[:, None]
                for term, own in zip(varying, own_rates, strict=True):
                    rate = cut.values(term, 0.0, rows)[within, points, None]
                    suits &= np.abs(own[nodes] - rate) <= _SIMILAR_RATES * np.abs(rate)
                is_peopled = start > _EMPTY * peak
                taken = is_peopled & suits.any(axis=1)
                corners = (suits * cut.lattice.nudged_hats[points]).argmax(axis=1)
                shares[rows][within[taken], points[taken], corners[taken]] = WHOLE
                lost = is_peopled & ~taken
                volumes = cut.volumes[rows][within] * cut.lattice.volumes[points]
                self.left_out += start[lost] @ volumes[lost]
                self.leaves_out[cut.subcells[rows][within[lost]] // cut.patches.per_cell] = True
        self.left_out = space.comm.allreduce(self.left_out)
        self._shares = shares

    def _starting_amounts(self, initial: Coefficient, ground: Floats) -> Floats:
        """By subcell and corner, the start's integral.

        The lattice says which side of a barrier the individuals are on. Where a release is finer
        than the lattice, the cell's exact integral says how many they are.
        """
        cut = self._cut
        cells = self._cells
        amounts = cut.integrals(self._shares, initial)
        if not initial.varies_in_space or initial.dependence.is_nodal or initial.is_of_maps_alone:
            return amounts
        found = find_roughness(initial, cells, 0.0)
        rows = np.flatnonzero(found.is_rough[cut.cells])
        rough = cut.cells[rows]
        exact = integrate(initial, cells, rough, 0.0, with_hats=True)
        totals = exact.amounts.sum(axis=1)
        shape = (len(cut.cells), cut.patches.per_cell * cut.nodes.shape[1])
        everywhere = np.broadcast_to(np.uint8(WHOLE), (*self._shares.shape[:2], 1))
        seen = cut.integrals(everywhere, initial)[:, 0].reshape(shape[0], cut.patches.per_cell)
        seen = seen[rows].sum(axis=1)
        by_cell = amounts.reshape(shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            room = found.highest[rough, None] * ground.reshape(shape)[rows] / by_cell[rows]
            factors = np.fmin(totals / seen, np.fmin.reduce(room, axis=1))
        is_missed = seen <= _SEEN * totals
        by_cell[rows] *= np.where(is_missed, 0.0, factors)[:, None]
        for row, by_hats in zip(rows[is_missed], exact.by_hats[is_missed], strict=True):
            if by_hats.any():
                self._release_at_centre(amounts, row, by_hats, initial)
        return amounts

    def _release_at_centre(
        self, amounts: Floats, row: int, by_hats: Floats, initial: Coefficient
    ) -> None:
        """Gives a cut cell's start to the lattice's open point that is nearest to its centre."""
        cut = self._cut
        places = self._cells.inner_nodes(cut.cells[row : row + 1], initial)[: self._cells.dimension]
        centre = places[:, 0] @ by_hats / by_hats.sum()
        subcells: Indices = cut.patches.of_cells(np.array([row]))
        points = cut.patches.points(cut.subcells[subcells], cut.lattice.nudged_hats, initial)
        distances = np.linalg.norm(points[: len(centre)].T - centre, axis=2).T
        distances[~self._shares[subcells].any(axis=2)] = np.inf
        within, point = np.unravel_index(distances.argmin(), distances.shape)
        amounts[subcells[within]] += by_hats.sum() / WHOLE * self._shares[subcells[within], point]
