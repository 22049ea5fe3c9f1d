"""A coefficient for the nodes: its values where it is smooth, and its means where it is not."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells, values_at
from lvfem.fem.means.gliding import Gliding, Knot
from lvfem.fem.means.integrals import FixedRule, integrate
from lvfem.fem.means.layout import Cut, Layout
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks, reduce

_CHECKED_TIMES = 4
"""The quick sampling of a travelling term is checked at every so many of the sample times."""
_HURRIED_ERROR = 0.03
"""The share of the largest by which a cell's integrals may be off. Such errors come and go."""


class CutGround(Protocol):
    """The ground of one species in the cells that its barriers cut."""

    @property
    def cells(self) -> Indices: ...

    def integrated(self, term: Term, time: float) -> Cut: ...


class InRough(NamedTuple):
    """Some rough cells, and a term's means over their nodes' shares of them."""

    cells: Indices
    means: Floats


class NodalMeans:
    """Turns a term's values at the nodes into what the nodes should have. All is collective.

    Args:
        term: It varies in space.
        times: When to look for detail that travels.
        glides: Whether the means of such detail may be smoothed in time, as those of a rate may.
    """

    def __init__(
        self,
        term: Term,
        cells: Cells,
        times: Sequence[float],
        ground: CutGround | None = None,
        glides: bool = False,
    ) -> None:
        self._term = term
        self._cells = cells
        self._ground = ground
        self._cut_cells = ground.cells if ground else None
        self.is_unresolved = np.zeros(len(cells.all), dtype=bool)
        """Which cells have had detail that no sampling resolved."""
        self.is_rough = self.is_unresolved.copy()
        """Which cells have had detail that their nodes would miss."""
        self.in_rough = InRough(cells.all[:0], np.zeros((0, cells.nodes.shape[1])))
        """The cells' own means, at the time that was last worked out."""
        self._rule: FixedRule | None = None
        self._signature: tuple[float, ...] | None = None
        self.has_detail = True
        """Whether any node may ever take a mean."""
        self.travels = False
        """Whether it has a jump or a narrow peak that passes from node to node."""
        may_travel = False
        for part in term.travelling_parts:
            nodes = [Layout([part], cells, time).nodes for time in times]
            has_moved = any(not np.array_equal(later, nodes[0]) for later in nodes)
            self.travels |= cells.space.comm.allreduce(has_moved, op=MPI.LOR)
            may_travel |= cells.space.comm.allreduce(any(map(len, nodes)), op=MPI.LOR)
            may_travel |= part.is_bounded and part.dependence.can_jump
        self._is_hurried = may_travel and _can_hurry(term, cells, times[::_CHECKED_TIMES])
        if term.varies_in_time and not may_travel:
            self._layout = Layout(term.static_parts, cells, term.start, self._cut_cells)
            self.has_detail = self._layout.has_detail
            if self.has_detail:
                self._rule = FixedRule(term, cells, self._layout.rough)
                self.is_unresolved = self._rule.is_unresolved
        self._gliding: Gliding | None = None
        if glides and may_travel:
            self.travels = True
            self._gliding = Gliding(term, self._knot_at, times, cells.space.comm)

    def at(self, time: float, at_nodes: Floats) -> Floats:
        """The values for the nodes, given the term's own there."""
        if not self.has_detail:
            return at_nodes
        signature = self._term.time_signature(time)
        if signature != self._signature:
            self._values = self._worked_out(time, at_nodes)
            self._signature = signature
        return self._values

    def _worked_out(self, time: float, at_nodes: Floats) -> Floats:
        glided = self._gliding.at(time, at_nodes) if self._gliding else None
        if glided is not None:
            return glided
        # Above one dimension the quick lattice is so coarse that its means jitter in time.
        return self._averaged(
            time, at_nodes, self._is_hurried and self._cells.dimension == 1
        ).values

    def _knot_at(self, time: float) -> Knot:
        space = self._cells.space
        with raising_on_all_ranks(space.comm):
            at_nodes = values_at(self._term, space.points_for(self._term), time)
        return self._averaged(time, at_nodes, self._is_hurried)

    def _averaged(self, time: float, at_nodes: Floats, is_hurried: bool) -> Knot:
        term = self._term
        if self._rule:
            layout = self._layout
            means = self._rule.means(time)
        else:
            layout = Layout([term], self._cells, time, self._cut_cells)
            self.has_detail = layout.has_detail or term.varies_in_time
            if not layout.has_detail:
                self.in_rough = InRough(layout.rough, self.in_rough.means[:0])
                return Knot(at_nodes, layout.nodes)
            integrals = integrate(term, self._cells, layout.rough, time, is_hurried=is_hurried)
            self.is_unresolved |= integrals.is_unresolved
            means = integrals.means
        self.is_rough[layout.all_rough] = True
        cut = self._ground.integrated(term, time) if self._ground else None
        self.in_rough = InRough(layout.rough, self._cells.shares.blended(means))
        values = layout.nodal(term, time, at_nodes, self.in_rough.means, cut)
        return Knot(values, layout.nodes)


def _can_hurry(term: Term, cells: Cells, times: Sequence[float]) -> bool:
    """Whether a fixed lattice gives the means that a search does, at these times. Collective."""
    for time in times:
        rough = Layout([term], cells, time).rough
        searched = integrate(term, cells, rough, time).amounts
        hurried = integrate(term, cells, rough, time, is_hurried=True).amounts
        errors = np.abs(hurried - searched).sum(axis=1)
        sizes = np.abs(searched).sum(axis=1)
        own = [errors.max(initial=0.0), sizes.max(initial=0.0)]
        error, size = reduce(cells.space.comm, own, MPI.MAX)
        if error > _HURRIED_ERROR * size:
            return False
    return True
