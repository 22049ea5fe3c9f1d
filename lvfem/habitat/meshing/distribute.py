"""Building DOLFINx meshes, and finding their sides."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx.mesh import Mesh

from lvfem.arrays import Floats, Indices, Points
from lvfem.habitat.base import Domain
from lvfem.habitat.meshing.arrays import FACETS, MeshArrays, bisect, has_rows
from lvfem.habitat.meshing.lattice import lattice_cells, share_of


def lattice_mesh(
    comm: MPI.Intracomm,
    cell_type: str,
    counts: Sequence[int],
    vertices: Callable[[Sequence[Indices]], Points],
) -> Mesh:
    """Collective. Each rank makes its own block, so none ever holds the whole mesh."""
    shape = [n + 1 for n in counts]
    corners = lattice_cells(cell_type, share_of([range(n) for n in counts], comm.rank, comm.size))
    cells = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), shape)
    first, last = (math.prod(shape) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    return mesh_in_place(
        comm, cell_type, cells, vertices(np.unravel_index(np.arange(first, last), shape))
    )


def mesh_in_place(
    comm: MPI.Intracomm,
    cell_type: str,
    cells: Indices,
    points: Points,
    degree: int = 1,
    variant: str = "equispaced",
) -> Mesh:
    """Collective. Cells stay on the rank that gives them."""

    def stay(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(
            np.full((len(cells), 1), comm.rank, dtype=np.int32)
        )._cpp_object

    geometry = ufl.Mesh(
        basix.ufl.element(
            "Lagrange",
            cell_type,
            degree,
            basix.LagrangeVariant[variant] if degree > 2 else basix.LagrangeVariant.unset,
            shape=(len(points),),
        )
    )
    partitioner = stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(
        comm, cells, geometry, np.ascontiguousarray(points.T), partitioner
    )


def deal_out(whole: MeshArrays | None, comm: MPI.Intracomm) -> Domain:
    """Collective. Rank 0 has the cells."""
    hands = None
    if comm.rank == 0:
        assert whole, "the rank that read the file builds the mesh"
        owners = bisect(whole.points[whole.vertices].mean(axis=1), comm.size)
        facets, cell_of = whole.outer_facets
        hands = [
            (
                (whole.cell_type, whole.nodes[owners == rank], points.T, whole.degree),
                {
                    name: facets[rows[owners[cell_of[rows]] == rank]]
                    for name, rows in whole.boundaries.items()
                },
                {
                    name: np.isin(np.flatnonzero(owners == rank), cells)
                    for name, cells in whole.regions.items()
                },
                whole.extent,
            )
            for rank, points in enumerate(np.array_split(whole.points, comm.size))
        ]
    parts, named, is_member, extent = comm.scatter(hands)
    mesh, dimension = mesh_in_place(comm, *parts), len(extent)
    mesh.topology.create_connectivity(dimension - 1, dimension)
    outer = dolfinx.mesh.exterior_facet_indices(mesh.topology)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, dimension - 1, outer)[
        :, : len(FACETS[parts[0]][0])
    ]
    vertices = np.sort(mesh.geometry.input_global_indices[nodes])
    dealt = mesh.topology.original_cell_index - (comm.exscan(len(parts[1])) or 0)
    return Domain(
        mesh,
        extent,
        {name: outer[has_rows(vertices, facets)] for name, facets in named.items()},
        regions={name: np.flatnonzero(members[dealt]) for name, members in is_member.items()},
    )


def facets_on_side(mesh: Mesh, extent: Floats, axis: int, end: int) -> Indices:
    """Collective. This rank's boundary facets on one side of the bounding box."""
    slack = 1e-10 * np.ptp(extent[axis]) + 1e-15 * np.abs(extent[axis]).max()
    return dolfinx.mesh.locate_entities_boundary(
        mesh, mesh.topology.dim - 1, lambda x: np.abs(x[axis] - extent[axis, end]) <= slack
    )
