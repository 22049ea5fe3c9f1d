"""The model's coefficients at this rank's nodes. What does not change is evaluated once."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.nodal import CutGround, NodalMeans
from lvfem.fem.means.series import SeriesMeans
from lvfem.fem.space import Space
from lvfem.model.community import Population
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
        """Collective."""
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


class FixedDensity:
    """One species' nodes of fixed density. It is false, on every rank, if the species has none."""

    def __init__(self, species: Population, space: Space) -> None:
        on_each = [space.nodes_on(rule.boundaries) for rule in species.fixed]
        self.nodes: Indices = np.unique(np.concatenate([np.zeros(0, dtype=np.int32), *on_each]))
        self._positions = [np.searchsorted(self.nodes, nodes) for nodes in on_each]
        self.fields = [
            Field(rule.density, space, nodes)
            for rule, nodes in zip(species.fixed, on_each, strict=True)
        ]

    def __bool__(self) -> bool:
        return bool(self.fields)

    def at(self, time: float) -> Floats:
        """The densities at `nodes`. Collective."""
        values = np.empty(len(self.nodes))
        for positions, field in zip(self._positions, self.fields, strict=True):
            values[positions] = field.at(time)
        return values
