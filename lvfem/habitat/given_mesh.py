"""A DOLFINx mesh of the user's own as a habitat."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from lvfem.arrays import Floats, Indices, Points
from lvfem.errors import InputError
from lvfem.habitat.base import (
    DIMENSIONS,
    SAMPLE_SIZE,
    SIMPLICES,
    UNNAMED,
    Domain,
    HabitatSummary,
    round_coordinates,
)
from lvfem.habitat.meshing.arrays import estimate_nodes
from lvfem.habitat.meshing.distribute import facets_on_side
from lvfem.habitat.sides import named_sides
from lvfem.runtime.parallel import Comm, raising_on_all_ranks, reduce

type Facets = Indices | Callable[[Floats], Floats]
"""This rank's facets, or a DOLFINx locator that finds them."""


@dataclass(frozen=True)
class MeshHabitat:
    """A habitat that is a DOLFINx mesh of your own.

    Args:
        mesh: A mesh of intervals, triangles, quadrilaterals, tetrahedra or hexahedra, with as many
            float64 coordinates as it has dimensions.
        boundaries: By name, this rank's facets, or a function that says which points lie on that
            boundary, as DOLFINx's locators do. By default the boundaries are the sides of the
            bounding box, named as a `Box` names them. What is left over is called "unnamed".

    Example:
        A square with a river along one side:

        >>> mesh = dolfinx.mesh.create_unit_square(MPI.COMM_WORLD, 32, 32)
        >>> habitat = lvfem.MeshHabitat(mesh, {"river": lambda x: np.isclose(x[0], 0)})
    """

    mesh: Mesh
    boundaries: Mapping[str, Facets] = field(default_factory=dict)

    def summary(self) -> HabitatSummary:
        """What a case is checked against. Collective."""
        topology = self.mesh.topology
        domain = self.build(self.mesh.comm)
        cell_type = topology.cell_name()
        cell_count = topology.index_map(topology.dim).size_global
        vertex_count = topology.index_map(0).size_global
        cell_size = self._cell_size()
        boundary_samples = {
            name: self._sample(self._nodes_of(facets), domain.extent)
            for name, facets in domain.boundaries.items()
        }
        return HabitatSummary(
            extent=domain.extent,
            cell_type=cell_type,
            cell_count=cell_count,
            cell_size=cell_size,
            node_count=partial(estimate_nodes, vertex_count, cell_count, cell_type),
            samples=self._sample(np.arange(len(self.mesh.geometry.x)), domain.extent),
            boundary_samples=boundary_samples,
            coast=self._coast() if topology.dim == 2 else None,
            coast_slack=cell_size,
        )

    def refined(self) -> None:
        """None, since no key of a case refines a given mesh."""

    def build(self, comm: Comm) -> Domain:
        """The mesh itself, checked, with its named boundaries. Collective."""
        self._check(comm)
        coordinates = self.mesh.geometry.x[:, : self.mesh.topology.dim]
        lowest = reduce(comm, coordinates.min(axis=0, initial=np.inf), MPI.MIN)
        highest = reduce(comm, coordinates.max(axis=0, initial=-np.inf), MPI.MAX)
        extent = np.column_stack([lowest, highest])
        return Domain(self.mesh, extent, self._named_facets(extent))

    def _check(self, comm: Comm) -> None:
        mesh = self.mesh
        dimension = mesh.topology.dim
        if MPI.Comm.Compare(comm, mesh.comm) not in (MPI.IDENT, MPI.CONGRUENT):
            raise InputError(
                "habitat: the mesh is spread over other ranks than comm. Leave comm out."
            )
        if mesh.geometry.dim != dimension or mesh.geometry.x.dtype != np.float64:
            raise InputError(
                f"habitat: a mesh of dimension {dimension} needs as many float64 coordinates."
            )
        if mesh.topology.cell_name() not in DIMENSIONS:
            raise InputError(f"habitat: the mesh's cells must be one of: {', '.join(DIMENSIONS)}.")

    def _cell_size(self) -> float:
        """The mean of the cells' diameters, or of the sides of cubes with those diameters."""
        topology = self.mesh.topology
        cells = topology.index_map(topology.dim)
        diameters = self.mesh.h(topology.dim, np.arange(cells.size_local, dtype=np.int32))
        mean = self.mesh.comm.allreduce(diameters.sum()) / cells.size_global
        if topology.cell_name() in SIMPLICES:
            return mean
        return mean / np.sqrt(topology.dim)

    def _named_facets(self, extent: Floats) -> dict[str, Indices]:
        mesh = self.mesh
        mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
        outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        named = {name: self._given_facets(name, outer) for name in self.boundaries}
        if not named:
            for name, side in named_sides(len(extent)).items():
                named[name] = facets_on_side(mesh, extent, side)
        rest = np.setdiff1d(outer, np.concatenate(list(named.values())))
        named[UNNAMED] = np.union1d(rest, named.get(UNNAMED, rest)).astype(np.int32)
        return {name: facets for name, facets in named.items() if mesh.comm.allreduce(len(facets))}

    def _given_facets(self, name: str, outer: Indices) -> Indices:
        """Those of the `outer` facets that the user gave this name. Collective."""
        mesh = self.mesh
        given = self.boundaries[name]
        with raising_on_all_ranks(mesh.comm):
            if callable(given):
                given = dolfinx.mesh.locate_entities_boundary(mesh, mesh.topology.dim - 1, given)
            facets = np.intersect1d(given, outer).astype(np.int32)
        if not mesh.comm.allreduce(len(facets)):
            raise InputError(
                f'habitat: "{name}" holds no facet of the boundary. Correct it or leave it out.'
            )
        return facets

    def _nodes_of(self, facets: Indices) -> Indices:
        """The nodes of the mesh's geometry on each facet, with the vertices first."""
        return dolfinx.mesh.entities_to_geometry(self.mesh, self.mesh.topology.dim - 1, facets)

    def _coast(self) -> Floats:
        """The whole boundary of a 2D mesh, by segment, end and axis. Collective."""
        outer = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        ends = self._nodes_of(outer)[:, :2]
        return np.concatenate(self.mesh.comm.allgather(self.mesh.geometry.x[ends, :2]))

    def _sample(self, nodes: Indices, extent: Floats) -> Points:
        """The coordinates of some of all ranks' `nodes`. Collective."""
        comm = self.mesh.comm
        nodes = np.unique(nodes)
        stride = 1 + comm.allreduce(len(nodes)) // SAMPLE_SIZE
        own = self.mesh.geometry.x[nodes[::stride], : len(extent)].T
        return round_coordinates(np.hstack(comm.allgather(own)), extent)
