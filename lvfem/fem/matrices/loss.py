"""The part of a species' K that a loss through some boundaries adds."""

import dolfinx
import numpy as np
import scipy
import ufl

from lvfem.arrays import Floats
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.nodal.affinity import OnBoundary
from lvfem.fem.nodal.fields import Field, MeanField
from lvfem.fem.space import Space
from lvfem.habitat.base import TrueShore
from lvfem.model.movement import BoundaryLoss


class LossMatrix:
    """The form L(loss Q) on some boundaries."""

    def __init__(
        self, term: BoundaryLoss, affinity: MeanField | None, discretisation: Discretisation
    ) -> None:
        space = discretisation.space
        self._assembler = discretisation.assembler
        self._nodes = space.nodes_on(term.boundaries)
        self.field = Field(term.coefficient, space, self._nodes)
        self.fields = [self.field]
        self.varies_in_time = self.field.varies_in_time or bool(
            affinity and affinity.varies_in_time
        )
        self._affinity = None
        if affinity:
            cells = discretisation.cells
            self._affinity = OnBoundary(affinity.coefficient, affinity, cells, term.boundaries)
        self._function = dolfinx.fem.Function(space.periodic)
        shore = space.domain.true_shore() if space.domain.true_shore else None
        self._stretches = _stretches_at_nodes(space, term, shore)[self._nodes] if shore else 1.0
        self.is_stretched = shore is not None
        """Whether the true shore is longer or shorter than the boundary."""
        self.missing_shore = shore.missing if shore else 0.0
        facets = space.facets(term.boundaries)
        tags = dolfinx.mesh.meshtags(space.mesh, space.dimension - 1, facets, 1)
        form = space.forms.L(self._function, tags)
        self._needs_lumping = space.lumped and not space.forms.lumped
        if self._needs_lumping:
            ones = dolfinx.fem.Function(space.periodic)
            ones.x.array[:] = 1
            form = ufl.action(form, ones)
        self._form = self._assembler.compile(form)

    def assembled(self, time: float) -> Floats:
        affinity = self._affinity.at(time) if self._affinity else 1.0
        self._function.x.array[self._nodes] = self._stretches * self.field.at(time) * affinity
        self._function.x.scatter_forward()
        if not self._needs_lumping:
            return self._assembler.assembled(self._form)
        sparsity = self._assembler.sparsity
        values = np.zeros(sparsity.entry_count)
        values[sparsity.diagonal] = self._assembler.space.assembled(self._form)
        return values


def _stretches_at_nodes(space: Space, term: BoundaryLoss, shore: TrueShore) -> Floats:
    """For each node of the term's facets, the length of true shore over theirs. Collective."""
    _, nodes = space.facet_nodes(term.boundaries)
    ends = dolfinx.mesh.entities_to_geometry(space.mesh, 1, space.facets(term.boundaries))
    points = space.mesh.geometry.x[ends, :2]
    _, facets = scipy.spatial.KDTree(shore.midpoints).query(points.mean(axis=1))
    lengths = np.linalg.norm(points[:, 1] - points[:, 0], axis=1)
    true, own = (
        space.summed_at_nodes(nodes, along.repeat(nodes.shape[1]))
        for along in (lengths * shore.stretches[facets], lengths)
    )
    return np.divide(true, own, out=np.ones_like(own), where=own > 0)
