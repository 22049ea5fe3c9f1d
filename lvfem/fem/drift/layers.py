"""Finding the cells in which drift gathers the density into layers that the nodes cannot follow.

Such layers form against a boundary that the drift cannot cross, and where it changes abruptly.
Galerkin's method rings there, and carries the ringing far upstream.
"""

from typing import NamedTuple

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats
from lvfem.fem.compiler import compile_form
from lvfem.fem.drift.graph import Graph
from lvfem.fem.drift.outflow import Outflow
from lvfem.fem.drift.velocity import broken_space, load
from lvfem.fem.means.cells import Cells
from lvfem.model.movement import Movement

RINGS_FROM = 2.0
"""The Péclet number between neighbouring nodes from which a steady layer rings."""
_RESOLVED = 1.0
"""The same, up to which Galerkin's method is left as it is."""
_ABRUPT = 0.1
"""Of all that flows through a node's faces: the share from which what it gathers makes a layer."""
_FADED = 12.0
"""A layer has died away after so many of its own thicknesses."""
_HIGHEST_PECLET = 1e6


class Correction(NamedTuple):
    """What fine detail makes of a drift."""

    velocity: Floats
    """The V that is left to the UFL form."""
    values: Floats
    """The matrix of the rest."""
    gathered: Floats
    mixing: Floats
    """By node: what the rest brings it where w = 1, and the conductance that comes with that."""


class Found(NamedTuple):
    """Where one velocity makes layers."""

    strengths: Floats
    """By cell, from 0 to 1: how far the monotone flows replace Galerkin's."""
    gathered: Floats
    """By cell and node, what the drift within that cell brings it where w = 1."""
    peclet: Floats
    """By node, the distance to its neighbours over its layer's thickness; or 0 without a layer."""
    exist: bool
    """Whether any rank has one."""


class Layers:
    """Looks for one species' layers. Collective."""

    def __init__(self, cells: Cells, movement: Movement) -> None:
        self._cells = cells
        space = cells.space
        self.graph = Graph(cells)
        self._velocity = dolfinx.fem.Function(broken_space(cells, space.dimension))
        broken = broken_space(cells)
        self._own_nodes = broken.dofmap.list[: space.cell_count]
        self._gathering = compile_form(
            space.forms.A(self._velocity, ufl.TestFunction(broken)), space.comm
        )
        assert movement.drift
        outlets = movement.drift.outlets
        self.outflow = Outflow(self._velocity.function_space, space, outlets) if outlets else None
        # A loss makes a layer even where the drift leaves freely.
        lossy = [name for loss in movement.losses for name in loss.boundaries]
        self._with_loss = space.nodes_on(lossy) if lossy else cells.all[:0]
        self._on_boundary = space.nodes_on(list(space.domain.boundaries))

    def find(
        self, velocity: Floats, conductances: Floats, correction: Correction | None = None
    ) -> Found:
        """`velocity` is V by axis, cell and node, and `conductances` is C by cell."""
        cells = self._cells
        space = cells.space
        load(self._velocity, correction.velocity if correction else velocity)
        gathered = dolfinx.fem.assemble_vector(self._gathering).array[self._own_nodes]
        net = space.summed_at_nodes(cells.nodes, gathered)
        if correction:
            net += correction.gathered
        if self.outflow:
            leaving = self.outflow.at_nodes(velocity)
            leaving[self._with_loss] = 0
            net -= leaving
        speeds = np.linalg.norm(velocity, axis=0)
        passing = space.summed_at_nodes(cells.nodes, speeds * self.graph.node_faces)
        mixing = space.summed_at_nodes(cells.nodes, conductances[:, None] * self.graph.node_widths)
        if correction:
            mixing += correction.mixing

        amounts = np.where(np.abs(net) > _ABRUPT * passing / space.dimension, np.abs(net), 0.0)
        amounts[self._on_boundary] = np.maximum(net - 1e-9 * passing, 0)[self._on_boundary]
        # Of a node's links, those across the layer are one of each `dimension`.
        across = np.maximum(mixing / space.dimension, amounts / _HIGHEST_PECLET)
        peclet = np.divide(amounts, across, out=np.zeros_like(net), where=amounts > 0)
        peclet[peclet <= _RESOLVED] = 0
        exist = space.comm.allreduce(bool(peclet.any()), op=MPI.LOR)
        strengths = self._spread(peclet) if exist else np.zeros(len(cells.all))
        return Found(strengths, gathered, peclet, exist)

    def _spread(self, peclet: Floats) -> Floats:
        """The strengths of the cells at these nodes, and of those that their layers still reach."""
        cells = self._cells
        space = cells.space
        strengths = np.zeros(len(cells.all))
        for ring in range(int(_FADED / RINGS_FROM / space.degree) + 1):
            by_cell = space.with_ghosts(peclet)[cells.nodes].max(axis=1)
            is_new = (strengths == 0) & (by_cell > 0)
            rings = np.clip((by_cell - _RESOLVED) / (RINGS_FROM - _RESOLVED), 0, 1)
            reach = _FADED / space.degree / np.maximum(by_cell, RINGS_FROM)
            own = rings * (np.clip(reach - ring, 0, 1) if ring else 1.0)
            strengths = np.maximum(strengths, own)
            passed_on = np.broadcast_to((is_new * own)[:, None], cells.nodes.shape)
            counts = space.summed_at_nodes(cells.nodes, passed_on)
            sums = space.summed_at_nodes(cells.nodes, passed_on * by_cell[:, None])
            peclet = np.divide(sums, counts, out=np.zeros_like(sums), where=counts > 0)
        return strengths
