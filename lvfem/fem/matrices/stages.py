"""The matrix M − weight (K + B(f)) of a stage, built in a fast way or straight from its form."""

from collections.abc import Iterator
from contextlib import contextmanager

import dolfinx
import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.matrices.diffusion import DiffusionMatrix
from lvfem.fem.matrices.transport import Transport


class TunedStages:
    """Adds up the form's terms, of which only B(f) is assembled at each stage."""

    def __init__(self, discretisation: Discretisation) -> None:
        self._discretisation = discretisation

    @contextmanager
    def matrix(
        self, transport: Transport, weight: float, time: float, growth: Floats | None
    ) -> Iterator[Floats]:
        """The matrix, for the length of the block. Collective."""
        discretisation = self._discretisation
        factor, stiffness = transport.at(time)
        if growth is None and transport.ground is None:
            mass = discretisation.mass
            with discretisation.assembler.workspace() as (values, _):
                yield discretisation.sparsity.add_scaled(mass, -weight * factor, stiffness, values)
            return
        add_reaction = discretisation.add_reaction
        with discretisation.assembler.workspace() as (values, matrix):
            # M is B(1), so it need not be read.
            kept = _mass_less_growth(transport, weight, growth)
            add_reaction(kept, -weight * factor, stiffness, values, matrix)
            yield values


class PlainStages:
    """Assembles `Forms.stage` whole at each stage, as a check on the tuned way."""

    def __init__(self, discretisation: Discretisation) -> None:
        space = discretisation.space
        self._assembler = discretisation.assembler
        self._step = dolfinx.fem.Constant(space.mesh, np.float64(0))
        self._diffusion = discretisation.quadrature.function()
        self._growth = dolfinx.fem.Function(space.periodic)
        form = space.forms.stage(self._step, self._diffusion, self._growth)
        self._form = self._assembler.compile(form)

    @contextmanager
    def matrix(
        self, transport: Transport, weight: float, time: float, growth: Floats | None
    ) -> Iterator[Floats]:
        """The matrix, for the length of the block. Collective."""
        self._step.value = 2 * weight
        if transport.ground is not None:
            growth = (1 - _mass_less_growth(transport, weight, growth)) / weight
        self._assembler.space.load(self._growth, 0.0 if growth is None else growth)
        other_terms = np.zeros(self._assembler.sparsity.entry_count)
        self._diffusion.x.array[:] = 0
        for term in transport.terms:
            if isinstance(term, DiffusionMatrix) and not transport.affinity:
                self._diffusion.x.array[:] = term.field.at(time)
            else:
                other_terms += term.assembled(time)
        affinity = transport.affinity_at(time)
        if affinity is not None:
            other_terms = self._assembler.sparsity.with_scaled_columns(other_terms, 1 / affinity)
        yield self._assembler.assembled(self._form) - weight * other_terms


def _mass_less_growth(transport: Transport, weight: float, growth: Floats | None) -> Floats:
    """The g for which B(g) is the stage's M − weight B(f), on the ground that the species has."""
    kept = 1 - weight * (0.0 if growth is None else growth)
    if transport.ground is None:
        return np.asarray(kept)
    return transport.ground.fractions * kept
