"""A species' affinity Q at the nodes, which links its density u to the smooth w = u / Q.

A node's density is the mean over its share of the ground: its w times the mean of Q there.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.means.boundaries import BoundaryMeans
from lvfem.fem.means.cells import Cells
from lvfem.fem.nodal.fields import Field, MeanField
from lvfem.model.formulas.scope import Value
from lvfem.model.movement import Movement
from lvfem.model.product import Term

_ROUNDING = 1e-12


class Weighting(NamedTuple):
    """What turns the means of a term times an affinity into means over the individuals."""

    affinity: MeanField
    over_ground: MeanField
    """The term alone."""
    at_nodes: Field


class IndividualMean(NamedTuple):
    """The nodes' means of a term, weighted by an affinity if there is one."""

    field: MeanField
    """The term times the affinity."""
    weighting: Weighting | None = None

    def at(self, time: float) -> Value:
        """The means at a time. Collective."""
        values = self.field.at(time)
        if self.weighting is None:
            return values
        affinity, over_ground, at_nodes = (field.at(time) for field in self.weighting)
        # The two means sample a map at different points, so their ratio would make 1 into 1.003.
        is_even = np.isclose(over_ground, at_nodes, rtol=_ROUNDING, atol=0)
        return np.where(is_even, at_nodes, values / affinity)


class OnBoundary:
    """A term at the nodes of some boundaries: its value, or where Q is fine, its mean along them.

    Everything is collective.
    """

    def __init__(
        self, term: Term, affinity: MeanField, cells: Cells, boundaries: Sequence[str]
    ) -> None:
        self._nodes = cells.space.nodes_on(boundaries)
        self._affinity = affinity
        self._plain_affinity = Field(affinity.coefficient, cells.space, self._nodes)
        self._plain = Field(term, cells.space, self._nodes)
        self._means = None
        if affinity.means and affinity.means.has_detail:
            self._means = BoundaryMeans(term, cells, boundaries)

    def at(self, time: float) -> Floats:
        plain = self._plain.at(time) + np.zeros(len(self._nodes))
        if self._means is None:
            return plain
        averaged = np.asarray(self._affinity.at(time))[self._nodes]
        is_fine = averaged != self._plain_affinity.at(time)
        return np.where(is_fine, self._means.at(time)[self._nodes], plain)


class BoundaryToNode:
    """The factor from a density on some boundaries to that of their nodes. Collective.

    Along a boundary w = u D / C, and each place counts for its conductance C.
    """

    def __init__(
        self, movement: Movement, affinity: MeanField, cells: Cells, boundaries: Sequence[str]
    ) -> None:
        self._affinity = affinity
        self._nodes = cells.space.nodes_on(boundaries)
        self._means = [
            OnBoundary(term, affinity, cells, boundaries)
            for term in (movement.diffusion, movement.conductance)
        ]
        self._is_steady = not (affinity.varies_in_time or movement.diffusion.varies_in_time)
        self._factors: Floats | None = None

    def at(self, time: float) -> Floats:
        if self._factors is None or not self._is_steady:
            diffusion, conductance = (means.at(time) for means in self._means)
            above = diffusion * np.asarray(self._affinity.at(time))[self._nodes]
            self._factors = np.divide(
                above, conductance, np.ones_like(above), where=conductance > 0
            )
        return self._factors
