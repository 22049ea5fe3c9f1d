"""The mean densities over points, discs and polygons, on a mesh that one rank holds."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from lvfem.arrays import Floats, Indices, Points
from lvfem.case.fine_pattern import FinePattern
from lvfem.fem.locate import interpolation_matrix, rows_with_entries
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.habitat.base import HabitatSummary

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_POINTS_IN_A_POLYGON = (200, 20_000)
_MOST_POINTS_IN_A_DISC = 4096
_INWARDS = 1e-6
"""Of a cell: how far past the coast a point is moved."""


class Reading(NamedTuple):
    """Some species at one time."""

    time: float
    species: Sequence[int]
    rows: Floats
    """At the unconstrained nodes: the density, or w for a species that follows a fine pattern."""

    @classmethod
    def of(cls, state: State, species: Sequence[int], pattern: FinePattern) -> Self:
        rows = state.densities[list(species)]
        for row, index in zip(rows, species, strict=True):
            if pattern.shapes(index, state.time):
                row /= state.affinities[index].at(state.time)
        return cls(state.time, species, state.space.at_unconstrained_points(rows))


class Sites:
    """Places that are located once, and read in many runs.

    A site with no part in the mesh is read on the nearest coast.

    Args:
        centres: A column for each site.
        radii: 0 for a point.
        polygons: By site, a polygon that it covers in place of a disc, or None.
        detail: The distance between the points at which an area is sampled.

    Attributes:
        gaps: How far each site is outside the mesh.
        areas: How much of the habitat each covers.
    """

    def __init__(
        self,
        space: Space,
        summary: HabitatSummary,
        centres: Points,
        radii: Floats,
        polygons: Sequence[Any],
        detail: float,
    ) -> None:
        count = len(radii)
        points, owners, sizes = _samples(centres, radii, polygons, detail)
        for axis in space.domain.periodic_axes:
            lowest, highest = space.domain.extent[axis]
            wrapped = lowest + (points[axis] - lowest) % (highest - lowest)
            points[axis] = np.where(radii[owners] > 0, wrapped, points[axis])
        matrix = locate(space, points)
        is_inside = rows_with_entries(matrix)
        found = np.bincount(owners[is_inside], minlength=count)
        self.areas = sizes * np.where(found, found / np.bincount(owners, minlength=count), 1)

        lost = np.flatnonzero(found == 0)
        moved, on_coast = _onto_the_coast(space, summary, centres[:, lost])
        self.gaps = np.zeros(count)
        self.gaps[lost] = np.linalg.norm(moved - centres[:, lost], axis=0)

        owners = np.concatenate([owners[is_inside], lost])
        self._points = summary.with_regions(np.hstack([points[:, is_inside], moved]))
        self._at_points = sparse.vstack([matrix[np.flatnonzero(is_inside)], on_coast], format="csr")
        shares = 1 / np.maximum(found, 1)[owners]
        entries = (shares, (owners, np.arange(len(owners))))
        self._averaging = sparse.csr_array(entries, shape=(count, len(owners)))
        self._means = self._averaging @ self._at_points

    def densities(self, reading: Reading, pattern: FinePattern, chosen: Indices) -> Floats:
        """The mean density of each species at some sites. An undershoot counts as 0."""
        rows = []
        for species, row in zip(reading.species, reading.rows, strict=True):
            if pattern.shapes(species, reading.time):
                averaging = self._averaging[chosen]
                used = np.unique(averaging.indices)
                affinity = pattern.affinities[species](self._points[:, used], reading.time)
                values = np.zeros(averaging.shape[1])
                values[used] = affinity * (self._at_points[used] @ row)
                rows.append(averaging @ values)
            elif 4 * len(chosen) > len(self.gaps):
                rows.append((self._means @ row)[chosen])
            else:
                rows.append(self._means[chosen] @ row)
        return np.maximum(rows, 0)


def locate(space: Space, points: Points) -> sparse.csr_array:
    """The matrix from the unconstrained nodes to some points."""
    return interpolation_matrix(space.unconstrained, space.domain.extent, points.T)


def _samples(
    centres: Points, radii: Floats, polygons: Sequence[Any], detail: float
) -> tuple[Points, Indices, Floats]:
    """Points that stand for equal parts of a site; the site of each; and the sites' sizes."""
    dimension = len(centres)
    sizes = 2 * radii if dimension == 1 else np.pi * radii**2
    wanted = np.clip(sizes / detail**dimension, 4, _MOST_POINTS_IN_A_DISC)
    counts = np.where(radii > 0, 2 ** np.ceil(np.log2(wanted)), 1).astype(int)
    points = []
    owners = []
    for site, polygon in enumerate(polygons):
        if polygon is not None:
            points.append(_in_polygon(polygon, detail))
            owners.append(np.full(points[-1].shape[1], site))
            sizes[site] = polygon.area
            counts[site] = 0
    for count in np.unique(counts[counts > 0]).tolist():
        sites = np.flatnonzero(counts == count)
        offsets = radii[sites, None] * _in_unit_ball(dimension, count)[:, None]
        points.append((centres[:, sites, None] + offsets).reshape(dimension, -1))
        owners.append(sites.repeat(count))
    return np.hstack(points), np.concatenate(owners), sizes


def _in_unit_ball(dimension: int, count: int) -> Points:
    """Evenly spread points, whose mean gives that of any quadratic."""
    if count == 1:
        return np.zeros((dimension, 1))
    if dimension == 1:
        middles = np.linspace(-1, 1, count + 1)[1::2]
        return (middles[:, None] + np.array([-2, 2]) / count / math.sqrt(3)).reshape(1, -1)
    rings = np.arange(count // 4)[:, None]
    radii = np.sqrt((rings + 0.5) / len(rings))
    angles = (rings + 0.5) * _GOLDEN_ANGLE / 4 + np.arange(4) * np.pi / 2
    return np.array([radii * np.cos(angles), radii * np.sin(angles)]).reshape(2, -1)


def _in_polygon(polygon: Any, detail: float) -> Points:
    """The points of a Fibonacci lattice that are inside, which no straight edge keeps step with."""
    import shapely

    corners = np.reshape(polygon.bounds, (2, 2)).T
    sides = np.ptp(corners, axis=1)
    wanted = np.clip(polygon.area / detail**2, *_POINTS_IN_A_POLYGON)
    count = int(min(wanted * sides.prod() / polygon.area, 50 * _POINTS_IN_A_POLYGON[1]))
    numbers = np.arange(count) + 0.5
    lattice = np.array([numbers / count, numbers * _GOLDEN_ANGLE / (2 * np.pi) % 1])
    points = corners[:, :1] + sides[:, None] * lattice
    inside = points[:, shapely.contains_xy(polygon, *points)]
    return inside if inside.size else np.transpose(polygon.representative_point().coords)


def _onto_the_coast(
    space: Space, summary: HabitatSummary, points: Points
) -> tuple[Points, sparse.csr_array]:
    """The nearest places in the mesh, and the matrix from the nodes to them."""
    if not points.size:
        return points, locate(space, points)
    if summary.dimension == 1:
        moved = points.clip(*summary.extent[0])
        return moved, locate(space, moved)
    import shapely

    segments = shapely.linestrings(summary.edge_segments)
    given = shapely.points(points.T)
    lines = shapely.shortest_line(given, segments[shapely.STRtree(segments).nearest(given)])
    moved = shapely.get_coordinates(lines)[1::2].T
    ways = moved - points
    lengths = np.maximum(np.linalg.norm(ways, axis=0), np.finfo(float).tiny)
    moved += _INWARDS * summary.cell_size * ways / lengths
    matrix = locate(space, moved)
    # At a sharp corner, or on a curved cell, the nearest node has to do.
    missed = np.flatnonzero(~rows_with_entries(matrix))
    _, nodes = KDTree(space.unconstrained_points.T).query(moved[:, missed].T)
    nearest = sparse.csr_array((np.ones(len(missed)), (missed, nodes)), shape=matrix.shape)
    return moved, matrix + nearest
