"""Values at any points of the habitat."""

import zlib
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Points, describe_point
from lvfem.errors import InputError
from lvfem.fem.locate import bulge, interpolation_matrix
from lvfem.fem.space import Space
from lvfem.runtime.parallel import raising_on_all_ranks, reduce


class Probe:
    """Collective, with the same points on every rank, one to a row. They are located once."""

    def __init__(self, space: Space, points: Floats) -> None:
        self._comm, self.points = space.comm, points.copy()
        for axis in space.domain.periodic_axes:
            lowest, highest = space.domain.extent[axis]
            self.points[:, axis] = lowest + (points[:, axis] - lowest) % (highest - lowest)
        self._matrix = interpolation_matrix(space.unconstrained, space.domain.extent, self.points)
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
        margin = 1e-9 * np.abs(space.domain.extent).max() + bulge(space.mesh)
        boxes = space.comm.allgather(
            (held.min(axis=0, initial=np.inf) - margin, held.max(axis=0, initial=-np.inf) + margin)
        )
        offered = [
            np.flatnonzero(((low <= points.T) & (high >= points.T)).all(axis=1))
            for low, high in boxes
        ]
        matrices = [
            interpolation_matrix(space.unconstrained, space.domain.extent, some)
            for some in space.comm.alltoall([points.T[k] for k in offered])
        ]
        found = [np.diff(matrix.indptr) > 0 for matrix in matrices]
        self._matrices = [
            matrix[np.flatnonzero(rows)] for matrix, rows in zip(matrices, found, strict=True)
        ]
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
    with raising_on_all_ranks(space.comm):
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
