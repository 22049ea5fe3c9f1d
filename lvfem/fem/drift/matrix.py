"""The part of a species' K that its drift adds."""

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.drift.fine import FineDrift
from lvfem.fem.drift.ripples import Ripples
from lvfem.fem.drift.velocity import broken_space, load
from lvfem.fem.matrices.diffusion import DiffusionMatrix, FineDiffusionMatrix
from lvfem.fem.nodal.fields import MeanField
from lvfem.model.community import Population


class DriftMatrix:
    """The form A(V), and the outflow. Everything is collective.

    In cells with a thin layer, monotone flows take the place of both A(V) and the diffusion.
    """

    def __init__(
        self,
        species: Population,
        diffusion: DiffusionMatrix | FineDiffusionMatrix,
        discretisation: Discretisation,
    ) -> None:
        self._discretisation = discretisation
        self._diffusion = diffusion
        self._velocity, self._layers = discretisation.drift_of(species)
        self._fine = None
        if isinstance(diffusion, FineDiffusionMatrix):
            self._fine = FineDrift(self._velocity, diffusion, discretisation)
        space = discretisation.space
        self._ripples = Ripples(discretisation.cells) if space.degree > 1 else None
        self._galerkin = dolfinx.fem.Function(broken_space(discretisation.cells, space.dimension))
        form = space.forms.A(self._galerkin)
        if self._layers.outflow:
            form += self._layers.outflow.form
        self._form = discretisation.assembler.compile(form)
        self._known: tuple[Floats, tuple[float, ...]] | None = None
        self.peclet = np.zeros(space.size)
        """As `Found.peclet`, at the time last asked for."""
        self.passing = np.zeros(space.size)
        """By node, a bound on what the drift exchanges with the others where w = 1."""

    @property
    def fields(self) -> list[MeanField]:
        return self._velocity.fields

    @property
    def varies_in_time(self) -> bool:
        return any(field.varies_in_time for field in self.fields) or self._diffusion.varies_in_time

    def assembled(self, time: float) -> Floats:
        velocity = self._velocity.at(time)
        signature = self._diffusion.field.coefficient.time_signature(time)
        if not (self._known and self._known[0] is velocity and self._known[1] == signature):
            self._values = self._assembled(velocity, time)
            self._known = (velocity, signature)
        return self._values

    def _assembled(self, velocity: Floats, time: float) -> Floats:
        discretisation = self._discretisation
        sparsity = discretisation.sparsity
        conductances = self._diffusion.by_cell(time)
        correction = self._fine.at(time, velocity) if self._fine else None
        found = self._layers.find(velocity, conductances.mean(axis=1), correction)
        self.peclet = found.peclet
        kept = 1 - found.strengths
        load(self._galerkin, (correction.velocity if correction else velocity) * kept[:, None])
        values = discretisation.assembler.assembled(self._form)
        if correction:
            values += correction.values
        self.passing = sparsity.times(np.abs(values), np.ones(sparsity.size))
        if self._ripples:
            speeds = np.linalg.norm(velocity, axis=0).mean(axis=1) * kept
            chosen, blocks = self._ripples.blocks(speeds, conductances.mean(axis=1))
            if sparsity.comm.allreduce(len(chosen)):
                nodes = discretisation.cells.nodes[chosen]
                values += discretisation.assembler.from_blocks(nodes, blocks)
        if found.exist:
            chosen = np.flatnonzero(found.strengths)
            values += self._monotone(chosen, found.strengths, found.gathered, conductances)
        return values

    def _monotone(
        self, chosen: Indices, strengths: Floats, gathered: Floats, conductances: Floats
    ) -> Floats:
        """The fitted flows in some cells, less the diffusion that they replace."""
        discretisation = self._discretisation
        graph = self._layers.graph
        nodes = graph.nodes(chosen)
        flows = graph.flows(chosen, gathered[chosen])
        blocks = graph.fitted(chosen, flows, conductances[chosen].mean(axis=1))
        blocks *= strengths[chosen, None, None, None]
        carried = np.abs(flows) * strengths[chosen, None]
        self.passing += discretisation.space.summed_at_nodes(nodes, carried.repeat(2) / 2)
        replaced = discretisation.quadrature.from_cells(conductances * strengths[:, None])
        fitted = discretisation.assembler.from_blocks(nodes, blocks.reshape(-1, 2, 2))
        return fitted - discretisation.stiffness(replaced)
