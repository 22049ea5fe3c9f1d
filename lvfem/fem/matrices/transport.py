"""Each species' movement as a matrix K, which is assembled again only if it changes."""

import math
import operator
from typing import NamedTuple, Protocol

import dolfinx
import numpy as np
import scipy
import ufl

from lvfem.arrays import Floats
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.fields import Field
from lvfem.fem.flow.fine_diffusion import FineDiffusion
from lvfem.fem.flow.ground import Ground
from lvfem.fem.matrices.over_time import SeriesMatrix
from lvfem.fem.space import Space
from lvfem.habitat.base import TrueShore
from lvfem.model.community import Population
from lvfem.model.movement import BoundaryLoss, Diffusion, MovementTerm
from lvfem.model.product import Term


class Multiple(NamedTuple):
    """A matrix as a factor and values, so that species with an even D can share the values."""

    factor: float
    values: Floats


class TermMatrix(Protocol):
    """One term of the movement on a discretisation."""

    field: Field

    def assembled(self, time: float) -> Floats: ...


class DiffusionMatrix:
    """The form K(D). A D that varies in space is taken at the quadrature points."""

    def __init__(self, term: Diffusion, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        if term.coefficient.varies_in_space:
            self.field = Field(term.coefficient, discretisation.quadrature)
        else:
            self.field = Field(term.coefficient, discretisation.space)

    def assembled(self, time: float) -> Floats:
        if self.field.varies_in_space:
            return self._discretisation.stiffness(self.field.at(time))
        return self.field.at(time) * self._discretisation.unit_stiffness


class FineDiffusionMatrix:
    """The form K(D) in smooth cells, and the conductances of local flow problems in rough ones."""

    def __init__(self, diffusion: FineDiffusion, discretisation: Discretisation) -> None:
        self._diffusion = diffusion
        self._discretisation = discretisation
        self.field = Field(diffusion.diffusion, discretisation.quadrature)
        self._kept: Floats | None = None
        self._of_series = SeriesMatrix(self._at, diffusion.diffusion, discretisation.sparsity)

    def assembled(self, time: float) -> Floats:
        if self._diffusion.diffusion.series:
            return self._of_series.at(time)
        if not (self.field.varies_in_time and self._diffusion.keeps_pattern):
            return self._at(time)
        if self._kept is None:
            self._kept = self._at(self._diffusion.reference_time)
        factor = self._diffusion.factor(time)
        if not 0 <= factor < math.inf:
            # This refuses it, unless it is 0 but for rounding.
            self.field.at(time)
        return max(factor, 0.0) * self._kept

    def _at(self, time: float) -> Floats:
        discretisation = self._discretisation
        flows = self._diffusion.at(time)
        if flows is None:
            return discretisation.stiffness(self.field.at(time))
        values = np.array(self.field.at(time))
        points_of_cells = discretisation.quadrature.function_space.dofmap.list
        values[points_of_cells[flows.cells]] = flows.even_parts[:, None]
        patches = discretisation.patches
        subcells = patches.of_cells(flows.cells)
        energies = flows.energies * patches.porosities(subcells)[:, None, None]
        rest = discretisation.assembler.from_blocks(patches.nodes(subcells), energies)
        return discretisation.stiffness(values) - rest


class LossMatrix:
    """The form L(loss) on some boundaries."""

    def __init__(self, term: BoundaryLoss, discretisation: Discretisation) -> None:
        space = discretisation.space
        self._assembler = discretisation.assembler
        self._nodes = space.nodes_on(term.boundaries)
        self.field = Field(term.coefficient, space, self._nodes)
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
        self._function.x.array[self._nodes] = self._stretches * self.field.at(time)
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


def _matrix_of(
    term: MovementTerm, fine: FineDiffusion | None, discretisation: Discretisation
) -> TermMatrix:
    match term:
        case Diffusion() if fine:
            return FineDiffusionMatrix(fine, discretisation)
        case Diffusion():
            return DiffusionMatrix(term, discretisation)
        case BoundaryLoss():
            return LossMatrix(term, discretisation)
    raise TypeError(f"{type(term).__name__} has no form")


class Transport:
    """One species' matrix K, which is the sum of its movement's terms. Everything is collective."""

    def __init__(
        self, species: Population, terms: list[Term], discretisation: Discretisation
    ) -> None:
        """`terms` are those of the species' growth rate."""
        self._discretisation = discretisation
        movement = species.movement
        self.fine = discretisation.fine_diffusion(species)
        self.ground: Ground | None = None
        """Where barriers cut the cells, the ground that its nodes stand for."""
        if self.fine and self.fine.keeps_barriers and self.fine.cut_cells:
            self.ground = Ground(self.fine.cut_cells, discretisation.cells, species.initial, terms)
        self.weights = self.ground.weights if self.ground else discretisation.space.weights
        """The nodes' weights in its total, which with lumping are their masses."""
        self.terms = [_matrix_of(term, self.fine, discretisation) for term in movement.terms]
        self.is_symmetric = movement.is_symmetric
        self.keeps_maximum = movement.keeps_maximum
        self._changing = [term for term in self.terms if term.field.varies_in_time]
        self.varies_in_time = bool(self._changing)
        self.shares_matrix = len(self.terms) == 1 and not movement.diffusion.varies_in_space
        """Whether K is a number times the K of D = 1."""
        self._time = math.nan
        self._parts: list[Floats | None] = [None] * len(self._changing)
        if not self.shares_matrix:
            self._steady = np.zeros(discretisation.sparsity.entry_count)
            for term in self.terms:
                if not term.field.varies_in_time:
                    self._steady += term.assembled(term.field.coefficient.start)
            self._values = self._steady

    @property
    def fields(self) -> list[Field]:
        return [term.field for term in self.terms]

    def at(self, time: float) -> Multiple:
        """K at a time. Later calls leave its values as they are."""
        if self.shares_matrix:
            diffusion = float(self.terms[0].field.at(time))
            return Multiple(diffusion, self._discretisation.unit_stiffness)
        if self._changing and time != self._time:
            parts = [term.assembled(time) for term in self._changing]
            if not all(map(operator.is_, parts, self._parts)):
                self._values = sum(parts, start=self._steady)
                self._parts = list(parts)
            self._time = time
        return Multiple(1.0, self._values)
