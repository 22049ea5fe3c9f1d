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
    SIDES,
    SIMPLICES,
    UNNAMED,
    Domain,
    HabitatSummary,
    round_coordinates,
)
from lvfem.habitat.meshing.arrays import estimate_nodes
from lvfem.habitat.meshing.distribute import facets_on_side
from lvfem.runtime.parallel import Comm, raising_on_all_ranks, reduce


@dataclass(frozen=True)
class MeshHabitat:
    mesh: Mesh
    boundaries: Mapping[str, Indices | Callable[[Floats], Floats]] = field(default_factory=dict)
    """By name, this rank's facets or a DOLFINx locator. Without any, the bounding box's sides."""

    def summary(self) -> HabitatSummary:
        """Collective."""
        mesh, comm = self.mesh, self.mesh.comm
        domain, dimension = self.build(comm), mesh.topology.dim
        cells = mesh.topology.index_map(dimension)
        diameters = mesh.h(dimension, np.arange(cells.size_local, dtype=np.int32))
        cell_type, vertex_count = mesh.topology.cell_name(), mesh.topology.index_map(0).size_global
        diagonal = 1 if cell_type in SIMPLICES else np.sqrt(dimension)
        on_boundaries = {
            name: self._sample(
                dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, facets), domain.extent
            )
            for name, facets in domain.boundaries.items()
        }
        outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        ends = mesh.geometry.x[
            dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, outer)[:, :2], :2
        ]
        cell_size = comm.allreduce(diameters.sum()) / cells.size_global / diagonal
        return HabitatSummary(
            extent=domain.extent,
            cell_type=cell_type,
            cell_count=cells.size_global,
            cell_size=cell_size,
            node_count=partial(estimate_nodes, vertex_count, cells.size_global, cell_type),
            samples=self._sample(np.arange(len(mesh.geometry.x)), domain.extent),
            boundary_samples=on_boundaries,
            coast=np.concatenate(comm.allgather(ends)) if dimension == 2 else None,
            coast_slack=cell_size,
        )

    def refined(self) -> None:
        return None

    def build(self, comm: Comm) -> Domain:
        mesh, dimension = self.mesh, self.mesh.topology.dim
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
        coordinates = mesh.geometry.x[:, :dimension]
        lowest = reduce(comm, coordinates.min(axis=0, initial=np.inf), MPI.MIN)
        highest = reduce(comm, coordinates.max(axis=0, initial=-np.inf), MPI.MAX)
        extent = np.column_stack([lowest, highest])
        return Domain(mesh, extent, self._named_facets(extent))

    def _named_facets(self, extent: Floats) -> dict[str, Indices]:
        mesh, facet_dimension = self.mesh, self.mesh.topology.dim - 1
        mesh.topology.create_connectivity(facet_dimension, facet_dimension + 1)
        outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        named: dict[str, Indices] = {}
        for name, given in self.boundaries.items():
            with raising_on_all_ranks(mesh.comm):
                found = (
                    dolfinx.mesh.locate_entities_boundary(mesh, facet_dimension, given)
                    if callable(given)
                    else given
                )
                named[name] = np.intersect1d(found, outer).astype(np.int32)
            if not mesh.comm.allreduce(len(named[name])):
                raise InputError(
                    f'habitat: "{name}" holds no facet of the boundary. Correct it or leave it out.'
                )
        if not named:
            for axis in range(len(extent)):
                named |= {
                    SIDES[axis][end]: facets_on_side(mesh, extent, axis, end) for end in (0, 1)
                }
        rest = np.setdiff1d(outer, np.concatenate(list(named.values())))
        named[UNNAMED] = np.union1d(rest, named.get(UNNAMED, rest)).astype(np.int32)
        return {name: facets for name, facets in named.items() if mesh.comm.allreduce(len(facets))}

    def _sample(self, geometry_nodes: Indices, extent: Floats) -> Points:
        comm, nodes = self.mesh.comm, np.unique(geometry_nodes)
        stride = 1 + comm.allreduce(len(nodes)) // SAMPLE_SIZE
        mine = self.mesh.geometry.x[nodes[::stride], : len(extent)].T
        return round_coordinates(np.hstack(comm.allgather(mine)), extent)
