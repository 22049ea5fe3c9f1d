"""Drift in cells where both it and the conductance have detail finer than the nodes.

The mean of V is wrong there, since the density arranges itself within the cell. But V is split into
a + C g, with the a and g that fit it best in the cell. The even a passes any pattern unchanged, and
C g is carried as the flow problems carry a gradient g. On two classes of ground that is exact.
"""

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.discretisation import Discretisation
from lvfem.fem.drift.layers import Correction
from lvfem.fem.drift.velocity import Velocity
from lvfem.fem.matrices.diffusion import FineDiffusionMatrix
from lvfem.fem.means.integrals import integrate
from lvfem.model.product import Term, weighted

_EVEN = 1e-9
"""Of its mean's square: the variance below which C does not vary in a cell."""


class FineDrift:
    """Works out one species' correction. Everything is collective."""

    def __init__(
        self, velocity: Velocity, diffusion: FineDiffusionMatrix, discretisation: Discretisation
    ) -> None:
        self._velocity = velocity
        self._diffusion = diffusion
        self._discretisation = discretisation

    def at(self, time: float, velocity: Floats) -> Correction | None:
        """There is none if no cell has both kinds."""
        discretisation = self._discretisation
        flows = self._diffusion.flows(time)
        if flows is None:
            return None
        is_chosen = np.isin(flows.cells, self._velocity.rough_cells)
        if not discretisation.space.comm.allreduce(bool(is_chosen.any()), op=MPI.LOR):
            return None
        chosen = flows.cells[is_chosen]
        even, gradients = self._split(chosen, time)
        velocity = velocity.copy()
        velocity[:, chosen] = even + flows.even_parts[is_chosen, None] * gradients

        patches = discretisation.patches
        subcells = patches.of_cells(chosen)
        shares = patches.porosities(subcells)
        energies = flows.energies[is_chosen.repeat(patches.per_cell)] * shares[:, None, None]
        corners = patches.corners(subcells)
        in_subcells = gradients.mean(axis=2).repeat(patches.per_cell, axis=1)
        potentials = np.einsum("scx,xs->sc", corners - corners[:, :1], in_subcells)
        # Into each corner from each other one. A link carries the mean of the w at its ends.
        blocks = -energies * (potentials[:, :, None] - potentials[:, None, :]) / 2
        blocks += np.eye(blocks.shape[1]) * blocks.sum(axis=2, keepdims=True)
        nodes = patches.nodes(subcells)
        return Correction(
            velocity=velocity,
            values=discretisation.assembler.from_blocks(nodes, blocks),
            gathered=discretisation.space.summed_at_nodes(nodes, blocks.sum(axis=2)),
            mixing=discretisation.space.summed_at_nodes(nodes, np.einsum("scc->sc", energies)),
        )

    def _split(self, chosen: Indices, time: float) -> tuple[Floats, Floats]:
        """a and g, by axis, cell and node."""
        cells = self._discretisation.cells

        def mean(term: Term) -> Floats:
            integrals = integrate(term.during(time), cells, chosen, time)
            return integrals.amounts.sum(axis=1) / integrals.ground.sum(axis=1)

        conductance = self._diffusion.conductance
        usual = mean(conductance)
        variance = mean(weighted(conductance, conductance)) - usual**2
        means = np.array([mean(term) for term in self._velocity.terms])
        products = np.array([mean(weighted(term, conductance)) for term in self._velocity.terms])
        varies = variance > _EVEN * usual**2
        gradients = varies * (products - means * usual) / np.where(varies, variance, 1.0)
        even, gradients = (
            self._velocity.turned(parts[..., None].repeat(cells.nodes.shape[1], axis=2), chosen)
            for parts in (means - gradients * usual, gradients)
        )
        return even, gradients
