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
from lvfem.habitat.lattice import lattice_cells, share_of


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
    return mesh_in_place(comm, cell_type, cells, vertices(np.unravel_index(np.arange(first, last), shape)))


def mesh_in_place(comm: MPI.Intracomm, cell_type: str, cells: Indices, points: Points) -> Mesh:
    """Collective. Cells stay on the rank that gives them."""

    def stay(*_: Any) -> Any:
        return dolfinx.graph.adjacencylist(np.full((len(cells), 1), comm.rank, dtype=np.int32))._cpp_object

    geometry = ufl.Mesh(basix.ufl.element("Lagrange", cell_type, 1, shape=(len(points),)))
    partitioner = stay if comm.size > 1 else None
    return dolfinx.mesh.create_mesh(comm, cells, geometry, np.ascontiguousarray(points.T), partitioner)


def facets_on_side(mesh: Mesh, extent: Floats, axis: int, end: int) -> Indices:
    """Collective. This rank's boundary facets on one side of the bounding box."""
    slack = 1e-10 * np.ptp(extent[axis]) + 1e-15 * np.abs(extent[axis]).max()
    return dolfinx.mesh.locate_entities_boundary(
        mesh, mesh.topology.dim - 1, lambda x: np.abs(x[axis] - extent[axis, end]) <= slack
    )
