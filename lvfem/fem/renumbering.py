"""Function spaces with their nodes numbered anew: line by line, or with periodic faces joined."""

import math

import dolfinx
import numpy as np
import scipy
from dolfinx.fem import FunctionSpace

from lvfem.arrays import Floats, Indices, Points
from lvfem.habitat.base import Domain

_EMPTIEST_GRID = 0.02
"""The share of its crossings that must be nodes, for a set of lines to count as a grid.

A raster's thin island passes. An unstructured mesh of n nodes has a share of about 1/n.
"""


def line_by_line(
    space: FunctionSpace, points: Points, extent: Floats
) -> tuple[FunctionSpace, Points]:
    """The space with a grid's nodes numbered line by line, and its points. Collective.

    A row of a matrix then repeats the row before, which the kernels use. Any other mesh keeps its
    order. `points`, in and out, has the ghosts too.
    """
    lowest, highest = extent.T[:, :, None]
    owned = space.dofmap.index_map.size_local
    places = np.round((points[:, :owned] - lowest) / (highest - lowest), 9)
    crossings = math.prod(len(np.unique(along)) for along in places)
    is_grid = _EMPTIEST_GRID * crossings <= owned
    order = np.lexsort(places[::-1]) if is_grid else np.arange(owned)
    ordered, new_node = _renumbered(space, _numbers_in_order(space, order), owned)
    moved = np.empty(points.shape)
    moved[:, new_node] = points
    return ordered, moved


def join_faces(
    unconstrained: FunctionSpace, points: Points, domain: Domain
) -> tuple[FunctionSpace, Indices, Indices]:
    """The periodic space, its node for each old one, and the old node of each that it owns.

    A node on an upper face becomes its image on the lower face, so assembly needs no constraints.
    Collective.
    """
    comm = domain.mesh.comm
    axes = list(domain.periodic_axes)
    lowest, highest = domain.extent[axes].T[:, :, None]
    on_upper = points[axes] == highest
    is_image = on_upper.any(axis=0)
    kept = np.flatnonzero(~is_image[: unconstrained.dofmap.index_map.size_local])
    numbers = _numbers_in_order(unconstrained, kept)

    on_lower = kept[(points[axes][:, kept] == lowest).any(axis=0)]
    originals = np.hstack(comm.allgather(points[:, on_lower]))
    original_numbers = np.concatenate(comm.allgather(numbers[on_lower]))
    wrapped = points[:, is_image]
    wrapped[axes] = np.where(on_upper[:, is_image], lowest, wrapped[axes])
    _, nearest = scipy.spatial.KDTree(originals.T).query(wrapped.T)
    numbers[is_image] = original_numbers[nearest]
    periodic, new_node = _renumbered(unconstrained, numbers, len(kept))
    return periodic, new_node, kept


def _numbers_in_order(space: FunctionSpace, kept: Indices) -> Indices:
    """New global numbers, ghosts' included, if each rank keeps these of its own nodes."""
    first = space.mesh.comm.exscan(len(kept)) or 0
    numbers = dolfinx.la.vector(space.dofmap.index_map, dtype=np.int64)
    numbers.array[kept] = first + np.arange(len(kept))
    numbers.scatter_forward()
    return numbers.array.copy()


def _renumbered(
    space: FunctionSpace, numbers: Indices, owned: int
) -> tuple[FunctionSpace, Indices]:
    """The space with these global numbers, and its node for each old one."""
    mesh = space.mesh
    comm = mesh.comm
    starts = np.cumsum([0, *comm.allgather(owned)])
    first = starts[comm.rank]
    is_own = (first <= numbers) & (numbers < first + owned)
    ghosts = np.unique(numbers[~is_own])
    owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
    as_ghost = owned + np.searchsorted(ghosts, numbers)
    new_node = np.where(is_own, numbers - first, as_ghost).astype(np.int32)
    # DOLFINx's Python layer has no way to give a space a numbering of one's own.
    numbering = dolfinx.cpp.common.IndexMap(comm, owned, ghosts, owners, 1)
    cells = dolfinx.graph.adjacencylist(new_node[space.dofmap.list])._cpp_object
    dofmap = dolfinx.cpp.fem.DofMap(space.dofmap.dof_layout, numbering, 1, cells, 1)
    made = type(space._cpp_object)(mesh._cpp_object, space.element._cpp_object, dofmap)
    return FunctionSpace(mesh, space.ufl_element(), made), new_node
