"""Building DOLFINx meshes over the ranks, and finding their sides.

The cells are divided here, and not by DOLFINx's partitioners, because reading a run back relies on
the same partition every time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from lvfem.arrays import Floats, Indices, Points
from lvfem.habitat.base import Domain
from lvfem.habitat.meshing.arrays import VERTICES_PER_FACET, MeshArrays, is_among
from lvfem.habitat.meshing.lattice import block_of_rank, first_part, lattice_cells
from lvfem.habitat.sides import Side


@dataclass(frozen=True)
class _Part:
    """What one rank is dealt of a whole mesh. Nodes keep their numbers in the whole."""

    cell_type: str
    degree: int
    extent: Floats
    nodes: Indices
    """The nodes of this rank's cells."""
    points: Points
    """A run of the whole mesh's points. DOLFINx sends each to the ranks that need it."""
    boundaries: dict[str, Indices]
    """The vertices of this rank's facets of each boundary."""
    regions: dict[str, np.ndarray]
    """Which of this rank's cells are in each region."""
    porosity: Floats | None


def lattice_mesh(
    comm: MPI.Intracomm,
    cell_type: str,
    counts: Sequence[int],
    vertices: Callable[[Sequence[Indices]], Points],
) -> Mesh:
    """The mesh of a regular lattice, whose points are placed by `vertices`. Collective.

    Each rank makes its own block, so none ever holds the whole mesh.
    """
    shape = [count + 1 for count in counts]
    block = block_of_rank([range(count) for count in counts], comm.rank, comm.size)
    corners = lattice_cells(cell_type, block)
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), shape)
    first = math.prod(shape) * comm.rank // comm.size
    stop = math.prod(shape) * (comm.rank + 1) // comm.size
    points = vertices(np.unravel_index(np.arange(first, stop), shape))
    return mesh_in_place(comm, cell_type, cells, points)


def mesh_in_place(
    comm: MPI.Intracomm,
    cell_type: str,
    cells: Indices,
    points: Points,
    degree: int = 1,
    variant: str = "equispaced",
) -> Mesh:
    """A mesh whose cells stay on the rank that gives them. Collective.

    `cells` numbers the nodes as if all ranks' `points` were joined in the order of the ranks.
    """

    def stay(*_: Any) -> Any:
        destinations = np.full((len(cells), 1), comm.rank, dtype=np.int32)
        # A partitioner must return the C++ object, for which DOLFINx has no public name.
        return dolfinx.graph.adjacencylist(destinations)._cpp_object

    # The variants differ only above degree 2.
    spacing = basix.LagrangeVariant[variant] if degree > 2 else basix.LagrangeVariant.unset
    element = basix.ufl.element("Lagrange", cell_type, degree, spacing, shape=(len(points),))
    partitioner = stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(
        comm, cells, ufl.Mesh(element), np.ascontiguousarray(points.T), partitioner
    )


def deal_out(whole: MeshArrays | None, comm: MPI.Intracomm) -> Domain:
    """The mesh that rank 0 holds as arrays, spread over the ranks. Collective."""
    parts = None
    if comm.rank == 0:
        assert whole, "the rank that read the file builds the mesh"
        parts = _divide(whole, comm.size)
    part: _Part = comm.scatter(parts)
    mesh = mesh_in_place(comm, part.cell_type, part.nodes, part.points, part.degree)

    facet_dimension = mesh.topology.dim - 1
    mesh.topology.create_connectivity(facet_dimension, mesh.topology.dim)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, facet_dimension, outer)
    vertices = mesh.geometry.input_global_indices[nodes[:, : VERTICES_PER_FACET[part.cell_type]]]
    boundaries = {
        name: outer[is_among(vertices, facets)] for name, facets in part.boundaries.items()
    }

    # DOLFINx reorders the cells, and remembers their numbers among those of all ranks.
    on_earlier_ranks = comm.exscan(len(part.nodes)) or 0
    as_dealt = mesh.topology.original_cell_index - on_earlier_ranks
    regions = {name: np.flatnonzero(is_in[as_dealt]) for name, is_in in part.regions.items()}
    porosity = None if part.porosity is None else part.porosity[as_dealt]
    return Domain(mesh, part.extent, boundaries, regions=regions, porosity=porosity)


def facets_on_side(mesh: Mesh, extent: Floats, side: Side) -> Indices:
    """This rank's boundary facets on one side of the bounding box. Collective."""
    return dolfinx.mesh.locate_entities_boundary(
        mesh, mesh.topology.dim - 1, lambda points: side.holds(points, extent)
    )


def _divide(whole: MeshArrays, ranks: int) -> list[_Part]:
    owners = _bisect(whole.points[whole.vertices].mean(axis=1), ranks)
    outer = whole.outer_facets
    facet_owners = owners[outer.cells]
    parts = []
    for rank, points in enumerate(np.array_split(whole.points, ranks)):
        cells = np.flatnonzero(owners == rank)
        boundaries = {
            name: outer.vertices[rows[facet_owners[rows] == rank]]
            for name, rows in whole.boundaries.items()
        }
        part = _Part(
            cell_type=whole.cell_type,
            degree=whole.degree,
            extent=whole.extent,
            nodes=whole.nodes[cells],
            points=points.T,
            boundaries=boundaries,
            regions={name: np.isin(cells, members) for name, members in whole.regions.items()},
            porosity=None if whole.porosity is None else whole.porosity[cells],
        )
        parts.append(part)
    return parts


def _bisect(centres: Floats, ranks: int) -> Indices:
    """The rank of each cell, by halving the ranks and cutting the longest side to match."""
    owners = np.zeros(len(centres), dtype=np.int32)
    if ranks == 1 or not len(centres):
        return owners
    first_ranks, cut = first_part(ranks, len(centres))
    longest_axis = np.ptp(centres, axis=0).argmax()
    order = np.argsort(centres[:, longest_axis], kind="stable")
    low, high = np.split(order, [cut])
    owners[low] = _bisect(centres[low], first_ranks)
    owners[high] = first_ranks + _bisect(centres[high], ranks - first_ranks)
    return owners
