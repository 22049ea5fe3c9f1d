"""The model's coefficients at this rank's nodes. What does not change is evaluated once."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.fem.means.cells import Cells, values_at
from lvfem.fem.means.nodal import CutGround, NodalMeans
from lvfem.fem.means.series import SeriesMeans
from lvfem.model.formulas.scope import Value
from lvfem.model.product import Term
from lvfem.runtime.parallel import Comm, raising_on_all_ranks

_SAMPLED_POINTS = 1000
"""How many points stand for a rank's all when a coefficient is looked at ahead of time."""


class EvaluationPoints(Protocol):
    """Points at which coefficients are evaluated: the nodes, or the quadrature points."""

    comm: Comm

    @property
    def evaluation_points(self) -> Points: ...

    @property
    def region_shares(self) -> Floats: ...


class Field:
    """A coefficient's values at some points, for the time last asked for."""

    def __init__(
        self, coefficient: Term, where: EvaluationPoints, nodes: Indices | slice = slice(None)
    ) -> None:
        """Evaluates the coefficient at the start. Collective."""
        self.coefficient = coefficient
        self._comm = where.comm
        points = where.evaluation_points
        if coefficient.regions:
            points = np.vstack([points, where.region_shares])
        self._points = points[:, nodes]
        self.varies_in_time = coefficient.varies_in_time
        self.varies_in_space = coefficient.varies_in_space
        self._time = coefficient.start
        self._signature = self._signature_at(self._time)
        self._values = self._evaluate(self._time)

    def at(self, time: float) -> Value:
        """The values, or one number if they are all the same. Collective."""
        if self.varies_in_time and time != self._time:
            signature = self._signature_at(time)
            if signature != self._signature:
                self._values = self._evaluate(time)
                self._signature = signature
            self._time = time
        return self._values

    def sampled(self, times: Floats) -> Floats:
        """Unchecked values at some of the points, with a row for each time. Not collective."""
        stride = 1 + self._points.shape[1] // _SAMPLED_POINTS
        points = self._points[:, ::stride]
        rows = [np.ravel(self.coefficient.unchecked(points, time)) for time in times.tolist()]
        return np.array(rows)

    def _signature_at(self, time: float) -> tuple[float, ...]:
        """A map that is held gives the very same array until its next date."""
        return self.coefficient.time_signature(time) if self.coefficient.series else (time,)

    def _evaluate(self, time: float) -> Value:
        if not (self.varies_in_time or self.varies_in_space):
            return self.coefficient(self._points, time)
        with raising_on_all_ranks(self._comm):
            return self.coefficient(self._points, time)


class MeanField(Field):
    """A coefficient for all the nodes, each of which takes its mean where it has fine detail."""

    def __init__(
        self,
        coefficient: Term,
        cells: Cells,
        times: Sequence[float],
        ground: CutGround | None,
        glides: bool = False,
    ) -> None:
        """Collective. `times` and `glides` are as for `NodalMeans`."""
        self.means: NodalMeans | SeriesMeans | None = None
        super().__init__(coefficient, cells.space)
        if coefficient.varies_in_space and not coefficient.dependence.is_taken_at_nodes:
            kind = SeriesMeans if coefficient.series else NodalMeans
            self.means = kind(coefficient, cells, times, ground, glides)
            self._values = self.means.at(self._time, np.asarray(self._values))

    def sampled(self, times: Floats) -> Floats:
        """As for any field, but an edge that passes a node is no jump in that node's mean."""
        if self.means and self.means.travels:
            return np.array([self.coefficient.time_signature(time) for time in times.tolist()])
        return super().sampled(times)

    def _evaluate(self, time: float) -> Value:
        at_nodes = super()._evaluate(time)
        return self.means.at(time, np.asarray(at_nodes)) if self.means else at_nodes


class CellField:
    """A coefficient by cell and node, which may jump between cells. Everything is collective.

    A rough cell gives each node the mean over its share.
    """

    def __init__(self, coefficient: Term, cells: Cells, times: Sequence[float]) -> None:
        self.nodal = MeanField(coefficient, cells, times, ground=None)
        self._cells = cells
        self._at_nodes: Value | None = None
        self._points: Floats | None = None

    @property
    def rough_cells(self) -> Indices:
        """Those of the time last asked for."""
        return self.nodal.means.in_rough.cells if self.nodal.means else self._cells.all[:0]

    def at(self, time: float) -> Floats:
        """The very same array for as long as the coefficient does not change."""
        at_nodes = self.nodal.at(time)
        if at_nodes is not self._at_nodes:
            self._values = self._evaluate(time, at_nodes)
            self._at_nodes = at_nodes
        return self._values

    def _evaluate(self, time: float, at_nodes: Value) -> Floats:
        cells = self._cells
        term = self.nodal.coefficient
        if not term.varies_in_space:
            return np.broadcast_to(at_nodes, cells.nodes.shape)
        if self.nodal.means is None:
            return cells.space.with_ghosts(np.asarray(at_nodes))[cells.nodes]
        points = cells.inner_nodes(cells.all, term) if self._points is None else self._points
        self._points = points if term.varies_in_time else None
        with raising_on_all_ranks(cells.space.comm):
            values = np.array(values_at(term, points, time))
        values[self.rough_cells] = self.nodal.means.in_rough.means
        return values
