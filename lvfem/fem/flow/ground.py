"""The ground that one species has, where its barriers cut through the cells.

Closed ground that no node stands for is stranded. Where the start leaves it empty, it stays so,
and counts for nothing. Where it starts with individuals, they are counted with the nearest node,
if they would fare as those there do. Otherwise they are left out, and the run says so.
"""

from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.cut_cells import CutCells
from lvfem.fem.flow.local_flows import WHOLE
from lvfem.fem.flow.searching import Searched, search
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.layout import Cut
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


class Holding(NamedTuple):
    """A species' ground, with a density that is put on it during the run."""

    cells: Indices
    weights: Floats
    start: Cut
    left_out: float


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
        self._lost = np.zeros(len(cut.cells))
        self._judged: list[tuple[Term, bool]] = []
        """Terms that change in time, each with whether the lattice sees all of its detail."""
        self._take_in_stranded(initial, terms)

        self._by_corner = cut.integrals(self._shares)
        self._ground = cut.summed(self._by_corner)
        own = space.summed_at_nodes(cells.nodes[uncut], cells.weights(uncut)) + self._ground
        self.fractions = np.maximum(own / space.weights, _LEAST_FRACTION)
        """Each node's weight, over the one that it has without barriers."""
        self.weights = self.fractions * space.weights

        amounts, found = self._amounts(initial, initial.start)
        self.start = Cut(cut.summed(amounts), self._ground)
        if found:
            self._lost[found.rows] = found.unclaimed
        self.left_out: float = space.comm.allreduce(self._lost.sum())
        """How many of the individuals at the start no node stands for."""
        self.leaves_out = np.isin(cells.all, cut.cells[self._lost > 0])
        """The cells where they are."""

    def integrated(self, term: Term, time: float) -> Cut:
        """A term's integral over each node's ground in the cut cells."""
        if self._is_always_seen(term):
            amounts = self._cut.integrals(self._shares, term, time)
        else:
            amounts, _ = self._amounts(term, time)
        return Cut(self._cut.summed(amounts), self._ground)

    def holding(self, density: Coefficient) -> Holding:
        """How the nodes hold a density, taken at its own start."""
        cut = self._cut
        amounts, found = self._amounts(density, density.start)
        is_unclaimed = ~self._shares.any(axis=2, keepdims=True)
        in_subcells = cut.integrals(is_unclaimed * np.uint8(WHOLE), density, density.start)[:, 0]
        lost = in_subcells.reshape(-1, cut.patches.per_cell).sum(axis=1)
        if found:
            lost[found.rows] = found.unclaimed
        left_out = self._cells.space.comm.allreduce(lost.sum())
        return Holding(self.cells, self.weights, Cut(cut.summed(amounts), self._ground), left_out)

    def _take_in_stranded(self, initial: Coefficient, terms: list[Term]) -> None:
        cut = self._cut
        space = self._cells.space
        with raising_on_all_ranks(space.comm):
            starts = [cut.values(initial, initial.start, rows).max() for rows in cut.batches()]
        peak = space.comm.allreduce(max(starts, default=0.0), op=MPI.MAX)
        if peak == 0:
            return
        varying = [term.during(initial.start) for term in terms if term.varies_in_space]
        sums = [
            cut.summed(cut.integrals(cut.shares, term, initial.start))
            for term in (initial, *varying)
        ]
        ground = np.maximum(cut.summed(cut.integrals(cut.shares)), np.finfo(float).tiny)
        own_start, *own_rates = [space.with_ghosts(amounts / ground) for amounts in sums]

        shares = cut.shares.copy()
        with raising_on_all_ranks(space.comm):
            for rows in cut.batches():
                within, points = cut.unclaimed(rows)
                if not len(within):
                    continue
                start = cut.values(initial, initial.start, rows)[within, points]
                nodes = cut.nodes[rows][within]
                suits = own_start[nodes] >= _SIMILAR_START * start[:, None]
                for term, own in zip(varying, own_rates, strict=True):
                    rate = cut.values(term, initial.start, rows)[within, points, None]
                    suits &= np.abs(own[nodes] - rate) <= _SIMILAR_RATES * np.abs(rate)
                is_peopled = start > _EMPTY * peak
                taken = is_peopled & suits.any(axis=1)
                corners = (suits * cut.lattice.nudged_hats[points]).argmax(axis=1)
                shares[rows][within[taken], points[taken], corners[taken]] = WHOLE
                lost = is_peopled & ~taken
                volumes = cut.volumes[rows][within] * cut.lattice.volumes[points]
                cut_cells = (rows.start + within) // cut.patches.per_cell
                np.add.at(self._lost, cut_cells[lost], (start * volumes)[lost])
        self._shares = shares

    def _amounts(self, term: Term, time: float) -> tuple[Floats, Searched | None]:
        """By subcell and corner, a term's integral; and what a search for its detail found."""
        cut = self._cut
        amounts = cut.integrals(self._shares, term, time)
        if term.is_of_maps_alone or term.dependence.is_nodal:
            return amounts, None
        found = search(term, time, cut, self._shares, self._cells)
        rows = cut.patches.of_cells(found.rows)
        searched = found.means * self._by_corner[rows]
        amounts[rows] = np.where(np.isnan(searched), amounts[rows], searched)
        return amounts, found

    def _is_always_seen(self, term: Term) -> bool:
        """Whether a changing term's detail stays put, and the lattice misses none of it."""
        if not term.varies_in_time or term.travelling_parts or term.series:
            return False
        for judged, is_seen in self._judged:
            if judged is term:
                return is_seen
        found = [self._amounts(part, term.start)[1] for part in term.static_parts]
        missed = sum(len(searched.rows) for searched in found if searched)
        is_seen = self._cells.space.comm.allreduce(missed) == 0
        self._judged.append((term, is_seen))
        return is_seen
