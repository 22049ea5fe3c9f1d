"""Which nodes take a coefficient's mean, and how the cells' own means make up theirs."""

from collections.abc import Sequence
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells, runs, values_at
from lvfem.fem.means.roughness import find_roughness
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks

_STEP = 1e-4
"""The share of a coefficient's size from which a change just beside a node is a jump."""


class Cut(NamedTuple):
    """What the cells that barriers cut give their nodes, in place of means over the shares."""

    amounts: Floats
    ground: Floats


class Layout:
    """The cells and nodes in which some guides have detail. Everything is collective.

    Args:
        guides: A term, or its parts that do not change.
        cut_cells: Those that barriers cut, if any rank has one.
    """

    def __init__(
        self, guides: Sequence[Term], cells: Cells, time: float, cut_cells: Indices | None = None
    ) -> None:
        self._cells = cells
        space = cells.space
        self.roughness = [find_roughness(guide, cells, time) for guide in guides]
        is_rough = np.zeros(len(cells.all), dtype=bool)
        for found in self.roughness:
            is_rough |= found.is_rough
        is_cut = np.zeros(len(cells.all), dtype=bool)
        is_cut[[] if cut_cells is None else cut_cells] = True

        is_touched = np.zeros(cells.nodes.shape, dtype=bool)
        is_touched[is_rough | is_cut] = True
        for guide in guides:
            if guide.dependence.can_jump:
                is_touched |= _is_on_a_jump(guide, cells, time)
        counts = space.summed_at_nodes(cells.nodes, is_touched.astype(np.float64))
        self.nodes = np.flatnonzero(counts)
        """This rank's nodes that take a mean."""
        self.has_detail: bool = space.comm.allreduce(len(self.nodes)) > 0

        self.all_rough = np.flatnonzero(is_rough)
        self.rough = np.flatnonzero(is_rough & ~is_cut)
        """The cells that give their nodes means over the shares."""
        is_beside = (space.with_ghosts(counts) > 0)[cells.nodes].any(axis=1)
        self._smooth = np.flatnonzero(is_beside & ~is_rough & ~is_cut)
        used = np.concatenate([self.rough, self._smooth])
        self._cell_nodes = cells.nodes[used]
        self._importances = cells.importances(used)
        self._sums = space.summed_at_nodes(self._cell_nodes, self._importances)

    def nodal(
        self, term: Term, time: float, at_nodes: Floats, in_rough: Floats, cut: Cut | None = None
    ) -> Floats:
        """The term for the nodes, from its values there and those that the rough cells give."""
        cells = self._cells
        with raising_on_all_ranks(cells.space.comm):
            in_smooth = values_at(term, cells.inner_nodes(self._smooth, term), time)
        weighted = np.concatenate([in_rough, in_smooth]) * self._importances
        amounts = cells.space.summed_at_nodes(self._cell_nodes, weighted)
        ground = self._sums
        if cut:
            amounts += cut.amounts
            ground = ground + cut.ground
        values = np.array(at_nodes)
        nodes = self.nodes[ground[self.nodes] > 0]
        values[nodes] = amounts[nodes] / ground[nodes]
        return values


def _is_on_a_jump(term: Term, cells: Cells, time: float) -> np.ndarray:
    """By cell and node, whether the term just inside the cell is not that at the node."""
    space = cells.space
    inside = np.empty(cells.nodes.shape)
    with raising_on_all_ranks(space.comm):
        at_nodes = values_at(term, space.points_for(term), time, is_checked=False)
        for run in runs(len(cells.all), cells.nodes.shape[1]):
            points = cells.inner_nodes(cells.all[run], term)
            inside[run] = values_at(term, points, time, is_checked=False)
    if term.dependence.is_white:
        # White noise differs everywhere, so only where it is switched on or off tells of a jump.
        at_nodes = (at_nodes != 0).astype(np.float64)
        inside = (inside != 0).astype(np.float64)
    size = space.comm.allreduce(np.abs(inside[np.isfinite(inside)]).max(initial=0.0), op=MPI.MAX)
    outside = space.with_ghosts(at_nodes)[cells.nodes]
    with np.errstate(invalid="ignore"):
        larger = np.maximum(np.abs(inside), np.abs(outside))
        return np.abs(inside - outside) > _STEP * np.minimum(size, larger + _STEP * size)
