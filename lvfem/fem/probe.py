"""A function's values at any points of the habitat."""

import zlib
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Indices, describe_point
from lvfem.errors import InputError
from lvfem.fem.space import Space
from lvfem.parallel import reduce, together


def evaluate(space: Space, function: dolfinx.fem.Function, at: Any) -> Floats:
    """Collective, with the same points on every rank. The last axis of `at` holds the coordinates."""
    comm, dimension, extent = space.comm, space.dimension, space.domain.extent
    with together(comm):
        given = _as_points(at, dimension)
    points = np.zeros((given.size // dimension, 3))
    points[:, :dimension] = given.reshape(-1, dimension)
    if len(set(comm.allgather(zlib.crc32(points.tobytes())))) > 1:
        raise InputError("at: the ranks gave different points. Give the same points on every rank.")
    for axis in space.domain.periodic_axes:
        lowest, highest = extent[axis]
        points[:, axis] = lowest + (points[:, axis] - lowest) % (highest - lowest)
    cells = _cells_holding(space, points)
    found = cells >= 0
    sums = np.array([np.zeros(len(points)), found])
    if found.any():
        sums[0, found] = function.eval(points[found], cells[found]).ravel()
    total, holders = reduce(comm, sums, MPI.SUM)
    if not holders.all():
        outside = describe_point(points[holders.argmin(), :dimension])
        raise InputError(f"at: {outside} is outside the habitat, which lies within {extent.tolist()}.")
    return (total / holders).reshape(given.shape[:-1])[()]


def _as_points(at: Any, dimension: int) -> Floats:
    given = np.asarray(at, dtype=np.float64)
    if dimension == 1 and (given.ndim < 2 or given.shape[-1] not in (1, 3)):
        given = given[..., None]
    if given.ndim and given.shape[-1] == 3 and not given[..., dimension:].any():
        given = given[..., :dimension]
    if not given.ndim or given.shape[-1] != dimension or not np.isfinite(given).all():
        raise InputError(
            f"at: expected points of {dimension} finite coordinates, one to a row, not shape {given.shape}."
        )
    return given


def _cells_holding(space: Space, points: Floats) -> Indices:
    """One of this rank's cells for each point, or -1."""
    cells = np.full(len(points), -1, dtype=np.int32)
    if not space.cell_count or not len(points):
        return cells
    mesh, slack = space.mesh, 1e-11 * np.abs(space.domain.extent).max()
    own = np.arange(space.cell_count, dtype=np.int32)
    tree = dolfinx.geometry.bb_tree(mesh, space.dimension, padding=slack, entities=own)
    near = dolfinx.geometry.compute_collisions_points(tree, points)
    # DOLFINx's own collision test has an absolute tolerance, which would depend on the units.
    owners = np.repeat(np.arange(len(points)), np.diff(near.offsets))
    if len(owners):
        inside = (
            dolfinx.geometry.squared_distance(mesh, space.dimension, near.array, points[owners]) <= slack**2
        )
        cells[owners[inside]] = near.array[inside]
    return cells
