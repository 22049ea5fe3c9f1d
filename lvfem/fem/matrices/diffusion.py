"""The part of a species' K that its conductance C gives, which without an affinity is its D."""

import math
from dataclasses import replace

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.flow.fine_diffusion import FineDiffusion
from lvfem.fem.flow.local_flows import LocalFlows
from lvfem.fem.matrices.over_time import SeriesMatrix
from lvfem.fem.nodal.fields import Field
from lvfem.model.coefficient import Coefficient


class DiffusionMatrix:
    """The form K(C). A C that varies in space is taken at the quadrature points."""

    def __init__(self, conductance: Coefficient, discretisation: Discretisation) -> None:
        self._discretisation = discretisation
        where = discretisation.quadrature if conductance.varies_in_space else discretisation.space
        self.field = Field(conductance, where)
        self.fields = [self.field]
        self.varies_in_time = self.field.varies_in_time

    def assembled(self, time: float) -> Floats:
        if self.field.varies_in_space:
            return self._discretisation.stiffness(self.field.at(time))
        return self.field.at(time) * self._discretisation.unit_stiffness

    def by_cell(self, time: float) -> Floats:
        """The C of the form, by cell and quadrature point."""
        return self._discretisation.quadrature.by_cell(self.field.at(time))


class FineDiffusionMatrix:
    """The form K(C) in smooth cells, and the conductances of local flow problems in rough ones."""

    def __init__(self, diffusion: FineDiffusion, discretisation: Discretisation) -> None:
        self._diffusion = diffusion
        self._discretisation = discretisation
        self.conductance = diffusion.diffusion
        self.field = Field(self.conductance, discretisation.quadrature)
        self.fields = [self.field]
        self.varies_in_time = self.field.varies_in_time
        self._kept: Floats | None = None
        self._of_series = SeriesMatrix(self._at, self.conductance, discretisation.sparsity)

    def assembled(self, time: float) -> Floats:
        if self.conductance.series:
            return self._of_series.at(time)
        if not self._is_seasonal:
            return self._at(time)
        if self._kept is None:
            self._kept = self._at(self._diffusion.reference_time)
        return self._factor(time) * self._kept

    def by_cell(self, time: float) -> Floats:
        """The C of the form, by cell and quadrature point."""
        values = np.array(self._discretisation.quadrature.by_cell(self.field.at(time)))
        flows = self.flows(time)
        if flows:
            values[flows.cells] = flows.even_parts[:, None]
        return values

    def flows(self, time: float) -> LocalFlows | None:
        """What the flow problems give at a time, or None if C then has no fine detail."""
        flows = self._diffusion.at(time)
        if flows is None or not self._is_seasonal:
            return flows
        factor = self._factor(time)
        return replace(
            flows, even_parts=factor * flows.even_parts, energies=factor * flows.energies
        )

    @property
    def _is_seasonal(self) -> bool:
        return self.varies_in_time and self._diffusion.keeps_pattern

    def _factor(self, time: float) -> float:
        factor = self._diffusion.factor(time)
        if not 0 <= factor < math.inf:
            # This refuses it, unless it is 0 but for rounding.
            self.field.at(time)
        return max(factor, 0.0)

    def _at(self, time: float) -> Floats:
        discretisation = self._discretisation
        even = discretisation.stiffness(discretisation.quadrature.from_cells(self.by_cell(time)))
        flows = self.flows(time)
        if flows is None:
            return even
        patches = discretisation.patches
        subcells = patches.of_cells(flows.cells)
        energies = flows.energies * patches.porosities(subcells)[:, None, None]
        return even - discretisation.assembler.from_blocks(patches.nodes(subcells), energies)
