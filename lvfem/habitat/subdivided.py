"""A habitat with every edge of its mesh halved, for meshes that no key of a case refines."""

from dataclasses import dataclass, replace

import dolfinx
import numpy as np
from dolfinx.mesh import Mesh

from lvfem.arrays import Indices
from lvfem.habitat.base import SIMPLICES, Domain, Habitat, HabitatSummary
from lvfem.runtime.parallel import Comm


def can_subdivide(mesh: Mesh) -> bool:
    """Whether the cells are straight simplices, which is all that DOLFINx's `refine` takes."""
    is_straight = mesh.ufl_domain().ufl_coordinate_element().degree == 1
    return is_straight and mesh.topology.cell_name() in ("interval", *SIMPLICES)


@dataclass(frozen=True)
class SubdividedHabitat:
    """The same ground, boundaries and regions as `coarse`, in cells of half the size."""

    coarse: Habitat
    coarse_summary: HabitatSummary

    def summary(self) -> HabitatSummary:
        coarse = self.coarse_summary
        return replace(
            coarse,
            cell_count=coarse.cell_count * 2**coarse.dimension,
            cell_size=coarse.cell_size / 2,
            node_count=lambda degree: coarse.node_count(2 * degree),
        )

    def refined(self) -> None:
        return None

    def build(self, comm: Comm) -> Domain:
        """The finer mesh. Each cell stays on the rank of its parent. Collective."""
        coarse = self.coarse.build(comm)
        topology = coarse.mesh.topology
        dimension = topology.dim
        topology.create_entities(1)
        mesh, parent_cells, _ = dolfinx.mesh.refine(
            coarse.mesh, partitioner=None, option=dolfinx.mesh.RefinementOption.parent_cell
        )
        # `refine` lists the cells in the order in which it made them, and the mesh has its own.
        owned = mesh.topology.index_map(dimension).size_local
        first = comm.exscan(owned) or 0
        parents = parent_cells[mesh.topology.original_cell_index[:owned] - first]

        mesh.topology.create_connectivity(dimension - 1, dimension)
        outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
        parent_facets = _parent_facets(coarse.mesh, mesh, outer, parents)
        return replace(
            coarse,
            mesh=mesh,
            porosity=None if coarse.porosity is None else coarse.porosity[parents],
            boundaries={
                name: outer[np.isin(parent_facets, facets)]
                for name, facets in coarse.boundaries.items()
            },
            regions={
                name: np.flatnonzero(np.isin(parents, cells))
                for name, cells in coarse.regions.items()
            },
        )


def _parent_facets(coarse: Mesh, fine: Mesh, outer: Indices, parents: Indices) -> Indices:
    """The facet of the coarse mesh on which each of the fine mesh's outer facets lies."""
    dimension = coarse.topology.dim
    coarse.topology.create_connectivity(dimension, dimension - 1)
    cells_of_facets = fine.topology.connectivity(dimension - 1, dimension)
    cells = parents[cells_of_facets.array[cells_of_facets.offsets[outer]]]

    # A point of a facet has no weight on the vertex opposite it.
    corners = coarse.geometry.x[coarse.geometry.dofmaps[0][cells], :dimension]
    midpoints = dolfinx.mesh.compute_midpoints(fine, dimension - 1, outer)[:, :dimension]
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    along_edges = np.linalg.solve(edges, (midpoints - corners[:, 0])[..., None])[..., 0]
    weights = np.column_stack([1 - along_edges.sum(axis=1), along_edges])
    opposite = weights.argmin(axis=1)
    # A simplex's facet has the number of the opposite vertex, but an interval's is its own vertex.
    local = 1 - opposite if dimension == 1 else opposite
    facets_of_cells = coarse.topology.connectivity(dimension, dimension - 1).array
    return facets_of_cells.reshape(-1, dimension + 1)[cells, local]
