"""Function spaces with their nodes numbered anew: line by line, or with opposite periodic faces joined."""

import math

import dolfinx
import numpy as np
import scipy
from dolfinx.fem import FunctionSpace

from lvfem.arrays import Floats, Indices, Points
from lvfem.habitat.base import Domain

_EMPTIEST_GRID = 0.02
"""The share of its crossings that must be nodes, for a set of lines to count as a grid."""


def line_by_line(
    space: FunctionSpace, points: Points, extent: Floats
) -> tuple[FunctionSpace, Points]:
    """Collective. On a grid, a row of a matrix then repeats the row before, which the kernels use.

    `points`, in and out, has the ghosts too. Any other mesh keeps its order.
    """
    lowest, highest = extent.T[:, :, None]
    places = np.round(
        (points[:, : space.dofmap.index_map.size_local] - lowest) / (highest - lowest), 9
    )
    is_grid = (
        _EMPTIEST_GRID * math.prod(len(np.unique(along)) for along in places) <= places.shape[1]
    )
    order = np.lexsort(places[::-1]) if is_grid else np.arange(places.shape[1])
    ordered, node_of = _renumbered(space, _numbers_in_order(space, order), len(order))
    moved = np.empty(points.shape)
    moved[:, node_of] = points
    return ordered, moved


def join_faces(
    plain: FunctionSpace, points: Points, domain: Domain
) -> tuple[FunctionSpace, Indices, Indices]:
    """Collective. The joined space, its node for each plain one, and the plain node of each that it owns.

    A node on an upper face becomes its image on the lower face, so assembly needs no constraints.
    """
    comm, axes = domain.mesh.comm, list(domain.periodic_axes)
    lowest, highest = domain.extent[axes].T[:, :, None]
    on_upper = points[axes] == highest
    is_image = on_upper.any(axis=0)
    kept = np.flatnonzero(~is_image[: plain.dofmap.index_map.size_local])
    numbers = _numbers_in_order(plain, kept)

    on_lower = kept[(points[axes][:, kept] == lowest).any(axis=0)]
    originals = np.hstack(comm.allgather(points[:, on_lower]))
    original_numbers = np.concatenate(comm.allgather(numbers[on_lower]))
    wrapped = points[:, is_image]
    wrapped[axes] = np.where(on_upper[:, is_image], lowest, wrapped[axes])
    numbers[is_image] = original_numbers[scipy.spatial.KDTree(originals.T).query(wrapped.T)[1]]
    return *_renumbered(plain, numbers, len(kept)), kept


def _numbers_in_order(space: FunctionSpace, kept: Indices) -> Indices:
    """New global numbers, ghosts' included, if each rank keeps these of its own nodes."""
    numbers = dolfinx.la.vector(space.dofmap.index_map, dtype=np.int64)
    numbers.array[kept] = (space.mesh.comm.exscan(len(kept)) or 0) + np.arange(len(kept))
    numbers.scatter_forward()
    return numbers.array.copy()


def _renumbered(
    space: FunctionSpace, numbers: Indices, owned: int
) -> tuple[FunctionSpace, Indices]:
    """The new space, and its node for each old one."""
    mesh, comm = space.mesh, space.mesh.comm
    starts = np.cumsum([0, *comm.allgather(owned)])
    first = starts[comm.rank]
    is_mine = (first <= numbers) & (numbers < first + owned)
    ghosts = np.unique(numbers[~is_mine])
    owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
    node_of = np.where(is_mine, numbers - first, owned + np.searchsorted(ghosts, numbers)).astype(
        np.int32
    )
    numbering = dolfinx.cpp.common.IndexMap(comm, owned, ghosts, owners, 1)
    cells = dolfinx.graph.adjacencylist(node_of[space.dofmap.list])._cpp_object
    dofmap = dolfinx.cpp.fem.DofMap(space.dofmap.dof_layout, numbering, 1, cells, 1)
    made = type(space._cpp_object)(mesh._cpp_object, space.element._cpp_object, dofmap)
    return FunctionSpace(mesh, space.ufl_element(), made), node_of
