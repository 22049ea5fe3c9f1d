"""Values at any points of the habitat."""

import zlib
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Points, describe_point
from lvfem.errors import InputError
from lvfem.fem.locate import bulge, interpolation_matrix, rows_with_entries
from lvfem.fem.space import Space
from lvfem.runtime.parallel import raising_on_all_ranks, reduce

_SAME_PLACE = 1e-9
"""The share of the coordinates' size by which a point may miss a rank's cells and be tried."""


class Probe:
    """Values at points that are the same on every rank, one to a row. All is collective.

    The points are located once.
    """

    def __init__(self, space: Space, points: Floats) -> None:
        self._comm = space.comm
        self.points = points.copy()
        for axis in space.domain.periodic_axes:
            lowest, highest = space.domain.extent[axis]
            self.points[:, axis] = lowest + (points[:, axis] - lowest) % (highest - lowest)
        self._matrix = interpolation_matrix(space.unconstrained, space.domain.extent, self.points)
        self._holders = reduce(self._comm, rows_with_entries(self._matrix), MPI.SUM)
        self.inside = self._holders > 0

    def __call__(self, function: dolfinx.fem.Function) -> Floats:
        """The values of a function on `Space.unconstrained`; not a number outside the habitat."""
        sums = reduce(self._comm, self._matrix @ function.x.array, MPI.SUM)
        return np.where(self.inside, sums / np.maximum(self._holders, 1), np.nan)


class Transfer:
    """Values at each rank's own points, which may lie in any rank's cells. All is collective.

    No rank sees all the points.
    """

    def __init__(self, space: Space, points: Points) -> None:
        comm = space.comm
        self._space = space
        self._comm = comm
        self._count = points.shape[1]
        offered = []
        for lowest, highest in comm.allgather(_bounding_box(space)):
            is_within = (lowest <= points.T) & (highest >= points.T)
            offered.append(np.flatnonzero(is_within.all(axis=1)))

        self._matrices = []
        found_here = []
        for asked in comm.alltoall([points.T[some] for some in offered]):
            matrix = interpolation_matrix(space.unconstrained, space.domain.extent, asked)
            is_found = rows_with_entries(matrix)
            self._matrices.append(matrix[np.flatnonzero(is_found)])
            found_here.append(is_found)

        found_there = comm.alltoall(found_here)
        answered = [some[is_found] for some, is_found in zip(offered, found_there, strict=True)]
        self._answered_by = answered
        self._answered = np.concatenate(answered)
        self.inside = np.bincount(self._answered, minlength=self._count) > 0

    def __call__(self, function: dolfinx.fem.Function) -> Floats:
        """The values of a function on `Space.unconstrained`; not a number outside the habitat."""
        answers = [matrix @ function.x.array for matrix in self._matrices]
        values = np.full(self._count, np.nan)
        values[self._answered] = np.concatenate(self._comm.alltoall(answers))
        return values

    def gathered(self, amounts: Floats) -> Floats:
        """Amounts at the points, shared among the space's nodes as its basis functions say."""
        holders = np.bincount(self._answered, minlength=self._count)
        parcels = self._comm.alltoall([amounts[some] / holders[some] for some in self._answered_by])
        sums = sum(matrix.T @ part for matrix, part in zip(self._matrices, parcels, strict=True))
        return self._space.summed_from_unconstrained(sums)


def _bounding_box(space: Space) -> tuple[Floats, Floats]:
    """The lowest and the highest corner of a box that surely holds this rank's cells."""
    corners = space.mesh.geometry.x[:, : space.dimension]
    margin = _SAME_PLACE * np.abs(space.domain.extent).max() + bulge(space.mesh)
    lowest = corners.min(axis=0, initial=np.inf) - margin
    highest = corners.max(axis=0, initial=-np.inf) + margin
    return lowest, highest


def evaluate(
    space: Space,
    function: dolfinx.fem.Function,
    at: Any,
    finish: Callable[[Points, Floats], Floats] | None = None,
) -> Floats:
    """A function's values at a user's points, whose coordinates are the last axis. Collective.

    `finish` changes the values, given the points.
    """
    with raising_on_all_ranks(space.comm):
        given = _as_points(at, space.dimension)
    if len(set(space.comm.allgather(zlib.crc32(given.tobytes())))) > 1:
        raise InputError("at: the ranks gave different points. Give the same points on every rank.")
    probe = Probe(space, given.reshape(-1, space.dimension))
    if not probe.inside.all():
        outside = describe_point(probe.points[probe.inside.argmin()])
        raise InputError(
            f"at: {outside} is outside the habitat, "
            f"which lies within {space.domain.extent.tolist()}."
        )
    values = finish(probe.points.T, probe(function)) if finish else probe(function)
    return values.reshape(given.shape[:-1])[()]


def _as_points(at: Any, dimension: int) -> Floats:
    given = np.asarray(at, dtype=np.float64)
    if dimension == 1 and (given.ndim < 2 or given.shape[-1] not in (1, 3)):
        given = given[..., None]
    if given.ndim and given.shape[-1] == 3 and not given[..., dimension:].any():
        given = given[..., :dimension]
    if not given.ndim or given.shape[-1] != dimension or not np.isfinite(given).all():
        raise InputError(
            f"at: expected points of {dimension} finite coordinates, one to a row, "
            f"not shape {given.shape}."
        )
    return given
