"""Polygons, and lines or points with a width, as a coefficient."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError
from lvfem.geo.features import ShapeFile, read_features, read_shapes
from lvfem.geo.outline import in_own_system, single_parts, valid_area
from lvfem.geo.projection import is_same_crs
from lvfem.habitat.base import HabitatSummary
from lvfem.model.formulas.bounds import Bounds, Hulls

_PIECES_ACROSS = 200
"""Before projecting, edges are cut so that at least this many would span the shapes."""
_SQUARES = 1024
"""Along each side of the grid that tells quickly which hulls are far from any edge."""
_CIRCLE = 16
"""The pieces of a quarter circle, which then has its area to 0.2%."""


@dataclass(frozen=True, eq=False)
class Zone:
    """One value inside an area and on its edge, and another outside. z makes no difference."""

    area: shapely.Geometry
    extent: Floats
    """That of the habitat's x and y."""
    inside: float
    outside: float

    def __call__(self, points: Points) -> Floats:
        shapely.prepare(self.area)
        is_inside = shapely.intersects_xy(self.area, points[0], points[1])
        return np.where(is_inside, self.inside, self.outside)

    def bounds(self, hulls: Hulls) -> Bounds:
        at_a_corner = self(hulls[:, 0])
        may_jump = self._is_near_the_edge(hulls[:2])
        near = np.flatnonzero(may_jump)
        shapes = shapely.linestrings(np.ascontiguousarray(hulls[:2, :, near].T))
        if hulls.shape[1] > 2:
            shapes = shapely.convex_hull(shapes)
        may_jump[near] = shapely.intersects(self._edge, shapes)
        lowest = np.where(may_jump, min(self.inside, self.outside), at_a_corner)
        highest = np.where(may_jump, max(self.inside, self.outside), at_a_corner)
        return Bounds(lowest, highest, may_jump)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @cached_property
    def _edge(self) -> shapely.Geometry:
        edge = self.area.boundary
        shapely.prepare(edge)
        return edge

    @cached_property
    def _marks_so_far(self) -> np.ndarray:
        """The running sums, along both axes, of the squares that the edge passes through or by."""
        step = np.ptp(self.extent, axis=1).min() / _SQUARES
        marks = np.zeros((_SQUARES + 1, _SQUARES + 1), dtype=np.int32)
        points = shapely.get_coordinates(shapely.segmentize(self._edge, step))
        marks[tuple(self._squares(points.T) + 1)] = 1
        return marks.cumsum(axis=0, dtype=np.int32).cumsum(axis=1, dtype=np.int32)

    def _squares(self, points: Points) -> np.ndarray:
        shares = (points - self.extent[:, :1]) / np.ptp(self.extent, axis=1, keepdims=True)
        return (_SQUARES * shares).clip(0, _SQUARES - 1).astype(np.intp)

    def _is_near_the_edge(self, hulls: Hulls) -> np.ndarray:
        left, bottom = np.maximum(self._squares(hulls.min(axis=1)) - 1, 0)
        right, top = np.minimum(self._squares(hulls.max(axis=1)) + 2, _SQUARES)
        sums = self._marks_so_far
        return sums[right, top] - sums[left, top] - sums[right, bottom] + sums[left, bottom] > 0


def read_area(
    file: ShapeFile, crs: str | None, width: float | None, summary: HabitatSummary, notes: list[str]
) -> shapely.Geometry:
    """The ground that a file's shapes cover, in the habitat's coordinates and near to it."""
    shapes, declared = read_shapes(file, notes)
    parts = single_parts(shapes)
    if not len(parts):
        raise InputError("it holds no shapes. Export it again.")
    projection = summary.projection
    if projection is None:
        crs = "none"
    parts, source = in_own_system(parts, file.path, declared, crs, notes)
    is_polygon = shapely.get_dimensions(parts) == 2
    if width is None and not is_polygon.all():
        raise InputError("it holds lines or points, which cover no ground. Give width.")
    if width is not None and is_polygon.all():
        raise InputError("it holds only polygons, and width is for lines and points. Remove it.")
    if projection:
        if source is None and crs is None:
            notes.append("its coordinates are taken to be those of the habitat's file.")
        own = source or projection.source
        if not is_same_crs(own, projection.crs):
            longest = np.ptp(np.reshape(shapely.total_bounds(parts), (2, 2)), axis=0).max()
            parts = shapely.segmentize(parts, (longest or 1) / _PIECES_ACROSS)
        if crs is None or source:
            parts = shapely.transform(parts, lambda points: projection.from_crs(own, *points.T).T)
        if not np.isfinite(shapely.get_coordinates(parts)).all():
            raise InputError(
                "some of its shapes are too far from the habitat to be projected. "
                "Give select, or crs."
            )
    parts[is_polygon] = valid_area(parts[is_polygon])
    if width is not None:
        parts[~is_polygon] = shapely.buffer(parts[~is_polygon], width / 2, quad_segs=_CIRCLE)
    surroundings = shapely.box(*summary.extent[:2].T.ravel())
    area = shapely.union_all(parts[shapely.intersects(parts, surroundings)])
    pieces = single_parts(
        np.array([area & surroundings.buffer(summary.length / 100, join_style="mitre")])
    )
    area = shapely.multipolygons(pieces[shapely.get_dimensions(pieces) == 2])
    if not area.area > 0:
        raise InputError(
            "its shapes miss the habitat. Check that both are of one place, and give crs if its "
            "own is wrong."
        )
    return area


def read_named_areas(
    path: Path, attribute: str, summary: HabitatSummary, notes: list[str]
) -> dict[str, shapely.Geometry]:
    """A file's polygons in the habitat's coordinates, by their values of an attribute."""
    shapes, declared, (values,) = read_features(ShapeFile(path), [attribute], notes)
    projection = summary.projection
    shapes, source = in_own_system(shapes, path, declared, None if projection else "none", notes)
    if projection:
        own = source or projection.source
        shapes = shapely.transform(shapes, lambda points: projection.from_crs(own, *points.T).T)
    by_name: dict[str, list[shapely.Geometry]] = {}
    for shape, value in zip(shapes, values.tolist(), strict=True):
        if np.isfinite(shapely.get_coordinates(shape)).all() and shape.area > 0:
            name = f"{value:.15g}" if isinstance(value, float) else str(value).strip()
            by_name.setdefault(name, []).append(shapely.make_valid(shape))
    return {name: shapely.union_all(parts) for name, parts in by_name.items()}
