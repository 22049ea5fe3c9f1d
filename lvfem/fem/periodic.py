"""Periodic directions: a function space in which opposite faces share their nodes."""

import dolfinx
import numpy as np
from dolfinx.fem import FunctionSpace
from scipy.spatial import KDTree

from lvfem.arrays import Indices, Points
from lvfem.habitat.base import Domain


def join_faces(
    plain: FunctionSpace, points: Points, domain: Domain
) -> tuple[FunctionSpace, Indices, Indices]:
    """Collective. The joined space, its node for each plain one, and the plain node of each that it owns.

    A node on an upper face becomes its image on the lower face, so assembly needs no constraints.
    """
    comm, numbering = domain.mesh.comm, plain.dofmap.index_map
    axes, owned = list(domain.periodic_axes), numbering.size_local
    lowest, highest = domain.extent[axes].T[:, :, None]
    on_upper = points[axes] == highest
    is_image = on_upper.any(axis=0)
    kept = np.flatnonzero(~is_image[:owned])
    starts = np.cumsum([0, *comm.allgather(len(kept))])
    first = starts[comm.rank]

    numbers = dolfinx.la.vector(numbering, dtype=np.int64)
    numbers.array[kept] = first + np.arange(len(kept))
    numbers.scatter_forward()
    number = numbers.array.copy()

    on_lower = kept[(points[axes][:, kept] == lowest).any(axis=0)]
    originals = np.hstack(comm.allgather(points[:, on_lower]))
    original_numbers = np.concatenate(comm.allgather(number[on_lower]))
    wrapped = points[:, is_image]
    wrapped[axes] = np.where(on_upper[:, is_image], lowest, wrapped[axes])
    number[is_image] = original_numbers[KDTree(originals.T).query(wrapped.T)[1]]

    is_mine = (first <= number) & (number < first + len(kept))
    ghosts = np.unique(number[~is_mine])
    owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
    node_of = np.where(is_mine, number - first, len(kept) + np.searchsorted(ghosts, number)).astype(np.int32)
    joined_numbering = dolfinx.cpp.common.IndexMap(comm, len(kept), ghosts, owners, 1)
    cells = dolfinx.graph.adjacencylist(node_of[plain.dofmap.list])._cpp_object
    dofmap = dolfinx.cpp.fem.DofMap(plain.dofmap.dof_layout, joined_numbering, 1, cells, 1)
    joined = type(plain._cpp_object)(domain.mesh._cpp_object, plain.element._cpp_object, dofmap)
    return FunctionSpace(domain.mesh, plain.ufl_element(), joined), node_of, kept
