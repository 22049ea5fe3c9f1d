"""Each species' movement as a matrix K, which is assembled again only if it changes."""

import math
from typing import NamedTuple, Protocol

import dolfinx
import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.fields import Field
from lvfem.model.movement import BoundaryLoss, Diffusion, Movement, MovementTerm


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


class LossMatrix:
    """The form L(loss) on some boundaries."""

    def __init__(self, term: BoundaryLoss, discretisation: Discretisation) -> None:
        space = discretisation.space
        self._assembler = discretisation.assembler
        self._nodes = space.nodes_on(term.boundaries)
        self.field = Field(term.coefficient, space, self._nodes)
        self._function = dolfinx.fem.Function(space.periodic)
        facets = space.facets(term.boundaries)
        tags = dolfinx.mesh.meshtags(space.mesh, space.dimension - 1, facets, 1)
        self._form = self._assembler.compile(space.forms.L(self._function, tags))

    def assembled(self, time: float) -> Floats:
        self._function.x.array[self._nodes] = self.field.at(time)
        self._function.x.scatter_forward()
        return self._assembler.assembled(self._form)


def _matrix_of(term: MovementTerm, discretisation: Discretisation) -> TermMatrix:
    match term:
        case Diffusion():
            return DiffusionMatrix(term, discretisation)
        case BoundaryLoss():
            return LossMatrix(term, discretisation)
    raise TypeError(f"{type(term).__name__} has no form")


class Transport:
    """One species' matrix K, which is the sum of its movement's terms. Everything is collective."""

    def __init__(self, movement: Movement, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        self.terms = [_matrix_of(term, discretisation) for term in movement.terms]
        self.is_symmetric = movement.is_symmetric
        self.keeps_maximum = movement.keeps_maximum
        self._changing = [term for term in self.terms if term.field.varies_in_time]
        self.varies_in_time = bool(self._changing)
        self.shares_matrix = len(self.terms) == 1 and not movement.diffusion.varies_in_space
        """Whether K is a number times the K of D = 1."""
        self._time = math.nan
        if not self.shares_matrix:
            self._steady = np.zeros(discretisation.sparsity.entry_count)
            for term in self.terms:
                if not term.field.varies_in_time:
                    self._steady += term.assembled(0.0)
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
            self._values = self._steady + sum(term.assembled(time) for term in self._changing)
            self._time = time
        return Multiple(1.0, self._values)
