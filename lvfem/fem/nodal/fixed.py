"""The nodes at which a species' density is given."""

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells
from lvfem.fem.nodal.affinity import BoundaryToNode
from lvfem.fem.nodal.fields import Field, MeanField
from lvfem.model.community import Population


class FixedDensity:
    """One species' nodes of fixed density. It is false, on every rank, if the species has none."""

    def __init__(self, species: Population, cells: Cells, affinity: MeanField | None) -> None:
        space = cells.space
        on_each = [space.nodes_on(rule.boundaries) for rule in species.fixed]
        self.nodes: Indices = np.unique(np.concatenate([np.zeros(0, dtype=np.int32), *on_each]))
        self._positions = [np.searchsorted(self.nodes, nodes) for nodes in on_each]
        self.fields = [
            Field(rule.density, space, nodes)
            for rule, nodes in zip(species.fixed, on_each, strict=True)
        ]
        self.varies_in_time = any(field.varies_in_time for field in self.fields)
        self._to_nodes = None
        if self and affinity and affinity.means and affinity.means.has_detail:
            boundaries = [name for rule in species.fixed for name in rule.boundaries]
            self._to_nodes = BoundaryToNode(species.movement, affinity, cells, boundaries)
            self.varies_in_time |= affinity.varies_in_time

    def __bool__(self) -> bool:
        return bool(self.fields)

    def at(self, time: float) -> Floats:
        """The densities at `nodes`. Collective."""
        values = np.empty(len(self.nodes))
        for positions, field in zip(self._positions, self.fields, strict=True):
            values[positions] = field.at(time)
        return values * self._to_nodes.at(time) if self._to_nodes else values
