"""Each species' movement as a matrix K, which is assembled again only if it changes."""

import math
import operator
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.drift.matrix import DriftMatrix
from lvfem.fem.flow.ground import Ground
from lvfem.fem.matrices.diffusion import DiffusionMatrix, FineDiffusionMatrix
from lvfem.fem.matrices.loss import LossMatrix
from lvfem.fem.nodal.fields import Field, MeanField
from lvfem.model.community import Population
from lvfem.model.product import Term


class Multiple(NamedTuple):
    """A matrix as a factor and values, so that species with an even D can share the values."""

    factor: float
    values: Floats


class TermMatrix(Protocol):
    """One term of the movement on a discretisation. It acts on the smooth w = u / Q."""

    @property
    def fields(self) -> Sequence[Field]: ...

    @property
    def varies_in_time(self) -> bool: ...

    def assembled(self, time: float) -> Floats: ...


class Transport:
    """One species' matrix K, which is the sum of its movement's terms. Everything is collective."""

    def __init__(
        self, species: Population, terms: list[Term], discretisation: Discretisation
    ) -> None:
        """`terms` are those of the species' growth rate."""
        self._discretisation = discretisation
        movement = species.movement
        cells = discretisation.cells
        self.fine = discretisation.fine_diffusion(species)
        self.ground: Ground | None = None
        """Where barriers cut the cells, the ground that its nodes stand for."""
        # Drift carries individuals onto ground that diffusion cannot reach.
        if self.fine and not movement.drift and self.fine.keeps_barriers and self.fine.cut_cells:
            self.ground = Ground(self.fine.cut_cells, cells, species.initial, terms)
        self.weights = self.ground.weights if self.ground else discretisation.space.weights
        """The nodes' weights in its total, which with lumping are their masses."""
        self.affinity: MeanField | None = None
        """The mean of Q for each node, if the species has one."""
        if movement.affinity:
            times = discretisation.times
            self.affinity = MeanField(movement.affinity, cells, times, self.ground, glides=True)

        diffusion = (
            FineDiffusionMatrix(self.fine, discretisation)
            if self.fine
            else DiffusionMatrix(movement.conductance, discretisation)
        )
        self.losses = [LossMatrix(loss, self.affinity, discretisation) for loss in movement.losses]
        self.drift = DriftMatrix(species, diffusion, discretisation) if movement.drift else None
        self.terms: list[TermMatrix] = [diffusion, *self.losses, *filter(None, [self.drift])]
        self.is_symmetric = movement.is_symmetric
        self.keeps_maximum = movement.keeps_maximum
        self._changing = [term for term in self.terms if term.varies_in_time]
        self.varies_in_time = any(field.varies_in_time for field in self.fields)
        self.shares_matrix = (
            len(self.terms) == 1 and self.is_symmetric and not movement.diffusion.varies_in_space
        )
        """Whether K is a number times the K of D = 1."""
        self._time = math.nan
        self._parts: list[Floats | None] = [None] * len(self._changing)
        self._divided: tuple[Floats, Floats, Floats] | None = None
        """The last matrix for w, the affinity, and the matrix for u that they gave."""
        if not self.shares_matrix:
            self._steady = np.zeros(discretisation.sparsity.entry_count)
            for term in self.terms:
                if not term.varies_in_time:
                    self._steady += term.assembled(term.fields[0].coefficient.start)
            self._values = self._steady

    @property
    def fields(self) -> list[Field]:
        own = [field for term in self.terms for field in term.fields]
        return [*own, self.affinity] if self.affinity else own

    def at(self, time: float) -> Multiple:
        """K at a time. Later calls leave its values as they are."""
        smooth = self.for_smooth(time)
        affinity = self.affinity_at(time)
        if affinity is None:
            return smooth
        known = self._divided
        if not (known and known[0] is smooth.values and known[1] is affinity):
            divided = self._discretisation.sparsity.with_scaled_columns(smooth.values, 1 / affinity)
            self._divided = known = (smooth.values, affinity, divided)
        return Multiple(smooth.factor, known[2])

    def for_smooth(self, time: float) -> Multiple:
        """The matrix that acts on w, which is symmetric unless there is drift."""
        if self.shares_matrix:
            diffusion = float(self.terms[0].fields[0].at(time))
            return Multiple(diffusion, self._discretisation.unit_stiffness)
        if self._changing and time != self._time:
            parts = [term.assembled(time) for term in self._changing]
            if not all(map(operator.is_, parts, self._parts)):
                self._values = sum(parts, start=self._steady)
                self._parts = list(parts)
            self._time = time
        return Multiple(1.0, self._values)

    def affinity_at(self, time: float) -> Floats | None:
        return np.asarray(self.affinity.at(time)) if self.affinity else None

    def drift_rate(self, time: float) -> float:
        """With a lumped M, a bound on the imaginary parts of the eigenvalues of M⁻¹K."""
        if self.drift is None:
            return 0.0
        self.for_smooth(time)
        affinity = self.affinity_at(time)
        masses = self.weights if affinity is None else self.weights * affinity
        fastest = (self.drift.passing / masses).max(initial=0.0)
        return self._discretisation.space.comm.allreduce(float(fastest), op=MPI.MAX)
