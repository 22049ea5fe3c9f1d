"""The model's coefficients at this rank's nodes. What does not depend on time is evaluated once."""

from typing import Protocol

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.fem.space import Space
from lvfem.model.coefficient import Coefficient
from lvfem.model.community import Community, Population
from lvfem.model.formulas.scope import Value
from lvfem.runtime.parallel import Comm, raising_on_all_ranks

_SAMPLED_POINTS = 1000


class EvaluationPoints(Protocol):
    """Points at which coefficients are evaluated: the nodes, or the quadrature points."""

    comm: Comm

    @property
    def evaluation_points(self) -> Points: ...

    @property
    def region_shares(self) -> Floats: ...


class Field:
    def __init__(
        self,
        coefficient: Coefficient,
        where: EvaluationPoints,
        nodes: Indices | slice = slice(None),
    ) -> None:
        """Collective."""
        self._coefficient, self._comm = coefficient, where.comm
        self._points = (
            np.vstack([where.evaluation_points, where.region_shares])
            if coefficient.regions
            else where.evaluation_points
        )[:, nodes]
        self.varies_in_time = coefficient.varies_in_time
        self.varies_in_space = coefficient.varies_in_space
        self._time, self._values = 0.0, self._evaluate(0.0)

    def at(self, time: float) -> Value:
        """Collective."""
        if self.varies_in_time and time != self._time:
            self._time, self._values = time, self._evaluate(time)
        return self._values

    def sampled(self, times: Floats) -> Floats:
        """A row for each time, at some of the points. Not collective, and not checked."""
        points = self._points[:, :: 1 + self._points.shape[1] // _SAMPLED_POINTS]
        return np.array(
            [np.ravel(self._coefficient.unchecked(points, time)) for time in times.tolist()]
        )

    def _evaluate(self, time: float) -> Value:
        if not (self.varies_in_time or self._coefficient.varies_in_space):
            return self._coefficient(self._points, time)
        with raising_on_all_ranks(self._comm):
            return self._coefficient(self._points, time)


class NetGrowth:
    """f_i = r_i − Σ_j a_ij u_j, node by node."""

    def __init__(self, one: Population, species_count: int, space: Space) -> None:
        self.growth = Field(one.growth, space)
        self.capacity = one.capacity and Field(one.capacity, space)
        self.uniform = np.zeros(species_count)
        self.varying: dict[int, Field] = {}
        for other, coefficient in one.competition.items():
            field = Field(coefficient, space)
            if coefficient.varies_in_space or coefficient.varies_in_time:
                self.varying[other] = field
            else:
                self.uniform[other] = field.at(0.0)
        self.fields = [
            self.growth,
            *([self.capacity] if self.capacity else []),
            *self.varying.values(),
        ]

    def __call__(self, densities: Floats, time: float) -> Floats:
        """Collective."""
        crowding = self.uniform @ densities
        for other, field in self.varying.items():
            crowding += field.at(time) * densities[other]
        growth = self.growth.at(time)
        if self.capacity:
            crowding *= growth / self.capacity.at(time)
        return np.subtract(growth, crowding, out=crowding)

    def competition(self, other: int, time: float) -> Value:
        """Collective. a_ij."""
        given = self.varying[other].at(time) if other in self.varying else self.uniform[other]
        return given * self.growth.at(time) / self.capacity.at(time) if self.capacity else given


class FixedDensity:
    """One species' nodes of fixed density. False if it has no such boundary, on every rank alike."""

    def __init__(self, one: Population, space: Space) -> None:
        rules = [rule for rule in one.rules if rule.kind == "density"]
        on_each = [space.nodes_on(rule.boundaries) for rule in rules]
        self.nodes: Indices = np.unique(np.concatenate([np.zeros(0, dtype=np.int32), *on_each]))
        self._parts = [
            (np.searchsorted(self.nodes, nodes), Field(rule.value, space, nodes))
            for rule, nodes in zip(rules, on_each, strict=True)
        ]
        self.fields = [field for _, field in self._parts]

    def __bool__(self) -> bool:
        return bool(self._parts)

    def at(self, time: float) -> Floats:
        """Collective."""
        values = np.empty(len(self.nodes))
        for positions, field in self._parts:
            values[positions] = field.at(time)
        return values


def starting_densities(community: Community, fixed: list[FixedDensity], space: Space) -> Floats:
    """Collective."""
    densities = np.empty((len(community), space.size))
    for row, one, boundary in zip(densities, community, fixed, strict=True):
        row[:] = Field(one.initial, space).at(0.0)
        row[boundary.nodes] = boundary.at(0.0)
    return densities
