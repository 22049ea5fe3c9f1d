"""The space in which the schemes work: opposite periodic faces share their nodes, and a grid runs line by line."""

import math

import dolfinx
import numpy as np
import scipy
from dolfinx.fem import FunctionSpace

from lvfem.arrays import Indices, Points
from lvfem.habitat.base import Domain

_EMPTIEST_GRID = 0.02
"""The share of its crossings that must be nodes, for a set of lines to count as a grid."""


def working_space(
    plain: FunctionSpace, points: Points, domain: Domain
) -> tuple[FunctionSpace, Indices, Indices]:
    """Collective. The space, its node for each plain one, and the plain node of each that it owns.

    A node on an upper periodic face becomes its image on the lower face, so assembly needs no constraints.
    """
    comm, numbering = domain.mesh.comm, plain.dofmap.index_map
    axes = list(domain.periodic_axes)
    lowest, highest = domain.extent[axes].T[:, :, None]
    on_upper = points[axes] == highest
    is_image = on_upper.any(axis=0)
    kept = np.flatnonzero(~is_image[: numbering.size_local]).astype(np.int32)
    kept = kept[_line_by_line(points[:, kept], domain)]
    starts = np.cumsum([0, *comm.allgather(len(kept))])
    first = starts[comm.rank]

    numbers = dolfinx.la.vector(numbering, dtype=np.int64)
    numbers.array[kept] = first + np.arange(len(kept))
    numbers.scatter_forward()
    number = numbers.array.copy()

    if axes:
        on_lower = kept[(points[axes][:, kept] == lowest).any(axis=0)]
        originals = np.hstack(comm.allgather(points[:, on_lower]))
        original_numbers = np.concatenate(comm.allgather(number[on_lower]))
        wrapped = points[:, is_image]
        wrapped[axes] = np.where(on_upper[:, is_image], lowest, wrapped[axes])
        number[is_image] = original_numbers[scipy.spatial.KDTree(originals.T).query(wrapped.T)[1]]

    is_mine = (first <= number) & (number < first + len(kept))
    ghosts = np.unique(number[~is_mine])
    owners = (np.searchsorted(starts, ghosts, side="right") - 1).astype(np.int32)
    node_of = np.where(is_mine, number - first, len(kept) + np.searchsorted(ghosts, number)).astype(np.int32)
    own_numbering = dolfinx.cpp.common.IndexMap(comm, len(kept), ghosts, owners, 1)
    cells = dolfinx.graph.adjacencylist(node_of[plain.dofmap.list])._cpp_object
    dofmap = dolfinx.cpp.fem.DofMap(plain.dofmap.dof_layout, own_numbering, 1, cells, 1)
    space = type(plain._cpp_object)(domain.mesh._cpp_object, plain.element._cpp_object, dofmap)
    return FunctionSpace(domain.mesh, plain.ufl_element(), space), node_of, kept


def _line_by_line(points: Points, domain: Domain) -> Indices | slice:
    """In this order a row of a matrix repeats the row before, which the kernels use. Other meshes keep theirs."""
    lowest, highest = domain.extent.T[:, :, None]
    places = np.round((points - lowest) / (highest - lowest), 9)
    if _EMPTIEST_GRID * math.prod(len(np.unique(along)) for along in places) > places.shape[1]:
        return slice(None)
    return np.lexsort(places[::-1])
