"""Values at any points of the habitat."""

import zlib
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np
from scipy import sparse

from lvfem.arrays import Floats, Indices, Points, describe_point
from lvfem.errors import InputError
from lvfem.fem.space import Space
from lvfem.habitat.base import SIMPLICES
from lvfem.parallel import reduce, together

_NEWTON_STEPS = 25
_POINTS_AT_ONCE = 50_000


class Probe:
    """Collective, with the same points on every rank, one to a row. They are located once."""

    def __init__(self, space: Space, points: Floats) -> None:
        self._comm, self.points = space.comm, points.copy()
        for axis in space.domain.periodic_axes:
            lowest, highest = space.domain.extent[axis]
            self.points[:, axis] = lowest + (points[:, axis] - lowest) % (highest - lowest)
        self._matrix = interpolation_matrix(space, self.points)
        self._holders = reduce(self._comm, np.diff(self._matrix.indptr) > 0, MPI.SUM)
        self.inside = self._holders > 0

    def __call__(self, function: dolfinx.fem.Function) -> Floats:
        """Collective, for a function on `Space.plain`. Outside the habitat, the value is not a number."""
        sums = reduce(self._comm, self._matrix @ function.x.array, MPI.SUM)
        return np.where(self.inside, sums / np.maximum(self._holders, 1), np.nan)


class Transfer:
    """Collective. Values at each rank's own points, which may lie in any rank's cells. No rank sees them all."""

    def __init__(self, space: Space, points: Points) -> None:
        self._comm, self._count = space.comm, points.shape[1]
        held = space.mesh.geometry.x[:, : space.dimension]
        margin = 1e-9 * np.abs(space.domain.extent).max() + (_bulge(space) if space.cell_count else 0.0)
        boxes = space.comm.allgather(
            (held.min(axis=0, initial=np.inf) - margin, held.max(axis=0, initial=-np.inf) + margin)
        )
        offered = [
            np.flatnonzero(((low <= points.T) & (high >= points.T)).all(axis=1)) for low, high in boxes
        ]
        matrices = [
            interpolation_matrix(space, some) for some in space.comm.alltoall([points.T[k] for k in offered])
        ]
        found = [np.diff(matrix.indptr) > 0 for matrix in matrices]
        self._matrices = [matrix[np.flatnonzero(rows)] for matrix, rows in zip(matrices, found, strict=True)]
        self._answered = np.concatenate(
            [k[rows] for k, rows in zip(offered, space.comm.alltoall(found), strict=True)]
        )
        self.inside = np.bincount(self._answered, minlength=self._count) > 0

    def __call__(self, function: dolfinx.fem.Function) -> Floats:
        """For a function on `Space.plain`. Outside the habitat, the value is not a number."""
        values = np.full(self._count, np.nan)
        values[self._answered] = np.concatenate(
            self._comm.alltoall([one @ function.x.array for one in self._matrices])
        )
        return values


def evaluate(space: Space, function: dolfinx.fem.Function, at: Any) -> Floats:
    """Collective. The last axis of `at` holds the coordinates."""
    with together(space.comm):
        given = _as_points(at, space.dimension)
    if len(set(space.comm.allgather(zlib.crc32(given.tobytes())))) > 1:
        raise InputError("at: the ranks gave different points. Give the same points on every rank.")
    probe = Probe(space, given.reshape(-1, space.dimension))
    if not probe.inside.all():
        outside = describe_point(probe.points[probe.inside.argmin()])
        raise InputError(
            f"at: {outside} is outside the habitat, which lies within {space.domain.extent.tolist()}."
        )
    return probe(function).reshape(given.shape[:-1])[()]


def interpolation_matrix(space: Space, points: Floats) -> sparse.csr_array:
    """From this rank's plain nodes, ghosts included, to the points. Rows outside its cells are empty."""
    numbering, element = space.plain.dofmap.index_map, space.plain.ufl_element().basix_element
    shape = (len(points), numbering.size_local + numbering.num_ghosts)
    if not space.cell_count or not len(points):
        return sparse.csr_array(shape)
    slack = 1e-12 * np.abs(space.domain.extent).max()
    own = np.arange(space.cell_count, dtype=np.int32)
    tree = dolfinx.geometry.bb_tree(space.mesh, space.dimension, padding=slack + _bulge(space), entities=own)
    blocks = []
    for some in np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE):
        near = dolfinx.geometry.compute_collisions_points(
            tree, np.pad(some, [(0, 0), (0, 3 - space.dimension)])
        )
        rows = np.repeat(np.arange(len(some)), np.diff(near.offsets))
        reference, gaps = _pull_back(space, near.array, some[rows])
        hits = np.flatnonzero(gaps <= slack)
        hits = hits[np.unique(rows[hits], return_index=True)[1]]
        nodes = space.plain.dofmap.list[near.array[hits]]
        weights = element.tabulate(0, reference[hits]).ravel() if len(hits) else np.zeros(0)
        positions = (np.repeat(rows[hits], nodes.shape[1]), nodes.ravel())
        blocks.append(sparse.csr_array((weights, positions), shape=(len(some), shape[1])))
    return sparse.vstack(blocks, format="csr")


def _pull_back(space: Space, cells: Indices, points: Floats) -> tuple[Floats, Floats]:
    """Each point's place in the reference cell, and by how far it misses its cell.

    DOLFINx's own test has absolute tolerances, with which the answer would depend on the units.
    """
    dimension, is_simplex = space.dimension, space.cell_type in SIMPLICES
    reference = np.full(points.shape, 1 / (dimension + 1) if is_simplex else 0.5)
    if not len(cells):
        return reference, np.zeros(0)
    element = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
    corners = space.mesh.geometry.x[space.mesh.geometry.dofmaps[0][cells], :dimension] - points[:, None]
    gaps, moving = np.zeros(len(points)), np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        mapped = np.einsum("dpn,pnx->pxd", element.tabulate(1, reference[moving])[..., 0], corners[moving])
        gaps[moving] = np.linalg.norm(mapped[..., 0], axis=1)
        moved = np.maximum(reference[moving] - np.linalg.solve(mapped[..., 1:], mapped[..., :1])[..., 0], 0)
        moved /= np.maximum(moved.sum(axis=1, keepdims=True) if is_simplex else moved, 1)
        has_moved = np.abs(moved - reference[moving]).max(axis=1) > 1e-14
        reference[moving], moving = moved, moving[has_moved]
        if not len(moving):
            break
    return reference, gaps


def _bulge(space: Space) -> float:
    """How far a curved cell may reach beyond the box around its nodes."""
    if space.mesh.ufl_domain().ufl_coordinate_element().degree == 1:
        return 0.0
    return 0.25 * space.mesh.h(space.dimension, np.arange(space.cell_count, dtype=np.int32)).max()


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
