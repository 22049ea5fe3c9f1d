"""A map's value at points, and its bounds within hulls."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.habitat.maps.placement import Placement
from lvfem.habitat.maps.pyramid import Pyramid
from lvfem.model.formulas.bounds import Bounds, Hulls

_POINTS_AT_ONCE = 16_384
"""So few that the intermediate arrays stay in the processor's cache."""


@dataclass(frozen=True, eq=False)
class PixelMap:
    """The pixels of a raster over a habitat, all with values. Its last pixels go on outwards.

    A point on the edge between two pixels belongs to the later column or row.
    """

    placement: Placement
    corner: tuple[int, int]
    """The raster's column and row at which `codes` start."""
    codes: np.ndarray
    """By row and column: the values, or their indices in `table`."""
    table: Floats | None
    """The values that can occur, in rising order, so that codes compare as their values do."""
    pixel_size: float
    """The shorter side of a pixel, in the habitat's units."""
    tie: float
    """Pixels within which a place counts as on an edge, since it may be there but for rounding."""

    def __call__(self, points: Points) -> Floats:
        """The value at each point. A third coordinate makes no difference."""
        values = np.empty(points.shape[1])
        for start in range(0, len(values), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            places = self.placement(points[0, part], points[1, part])
            values[part] = self._values(self._codes_at(*self._pixel(places + self.tie)))
        return values

    def places(self, x: Floats, y: Floats) -> Floats:
        """The raster's columns and rows at some points, stacked along a new first axis."""
        return self.placement(x, y)

    def bounds(self, hulls: Hulls) -> Bounds:
        """The lowest and highest value in each hull. They are exact up to 2 × 2 pixels.

        A pixel whose edge is only touched does not count, but if its value differs, the map may
        jump there.
        """
        _, corner_count, hull_count = hulls.shape
        bounds = Bounds(np.empty(hull_count), np.empty(hull_count), np.empty(hull_count, bool))
        at_once = 2 * _POINTS_AT_ONCE // corner_count + 1
        for start in range(0, hull_count, at_once):
            part = slice(start, start + at_once)
            lowest, highest, may_jump = self._code_bounds(hulls[0, :, part], hulls[1, :, part])
            bounds.lowest[part] = self._values(lowest)
            bounds.highest[part] = self._values(highest)
            bounds.may_jump[part] = may_jump
        return bounds

    def __getstate__(self) -> dict[str, Any]:
        """With the pyramid, so that no rank has to read the whole map to build its own."""
        return vars(self) | {"_pyramid": self._pyramid}

    @cached_property
    def _pyramid(self) -> Pyramid:
        return Pyramid(self.codes)

    def _values(self, codes: np.ndarray) -> np.ndarray:
        return codes if self.table is None else self.table.take(codes)

    def _codes_at(self, columns: Indices, rows: Indices) -> np.ndarray:
        return self.codes.take(rows * self.codes.shape[1] + columns)

    def _pixel(self, places: Floats) -> Indices:
        """The columns and rows in `codes` of places in the raster, which are overwritten."""
        for axis, size in enumerate(reversed(self.codes.shape)):
            along = places[axis]
            along -= self.corner[axis]
            # Unlike clip, these turn what is not a number into a pixel.
            np.fmin(np.fmax(along, 0, out=along), size - 1, out=along)
        return places.astype(np.intp)

    def _code_bounds(self, x: Floats, y: Floats) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        places = self.placement(x, y)
        bulge = np.broadcast_to(self.placement.bulge(x, y), places[:, 0].shape)
        low = np.fmin.reduce(places, axis=1) - bulge
        high = np.fmax.reduce(places, axis=1) + bulge

        first = self._pixel(low + self.tie)
        last = np.maximum(self._pixel(high - self.tie), first)
        lowest, highest = self._pyramid.extremes(first, last)
        may_jump = lowest < highest

        is_on_four = (last - first == 1).all(axis=0)
        on_four = np.flatnonzero(may_jump & is_on_four)
        if len(on_four):
            lowest[on_four], highest[on_four] = self._over_four(
                places[..., on_four], first[:, on_four], bulge[:, on_four]
            )

        first_touched = self._pixel(low - self.tie)
        last_touched = self._pixel(high + self.tie)
        touches_more = ((first_touched < first) | (last_touched > last)).any(axis=0)
        touching = np.flatnonzero(touches_more & ~may_jump)
        if len(touching):
            around = self._pyramid.extremes(first_touched[:, touching], last_touched[:, touching])
            may_jump[touching] = np.less(*around)
        return lowest, highest, may_jump

    def _over_four(
        self, places: Floats, first: Indices, bulge: Floats
    ) -> tuple[np.ndarray, np.ndarray]:
        """The extremes over those of 2 × 2 pixels that each hull enters."""
        middle = first + np.array(self.corner)[:, None] + 1
        columns, rows = places - middle[:, None]
        column_slack, row_slack = bulge - self.tie
        codes = []
        is_entered = []
        for right, down in ((0, 0), (1, 0), (0, 1), (1, 1)):
            codes.append(self._codes_at(first[0] + right, first[1] + down))
            across = (columns if right else -columns) + column_slack
            along = (rows if down else -rows) + row_slack
            is_entered.append(_enters_quadrant(across, along))
        lowest = np.where(is_entered, codes, np.max(codes, axis=0)).min(axis=0)
        highest = np.where(is_entered, codes, np.min(codes, axis=0)).max(axis=0)
        # A hull that hardly leaves the middle corner may enter none.
        return np.minimum(lowest, highest), np.maximum(lowest, highest)


def _enters_quadrant(u: Floats, v: Floats) -> np.ndarray:
    """Whether each hull has a point with u > 0 and v > 0. The shapes are (corners, hulls)."""
    enters = ((u > 0) & (v > 0)).any(axis=0)
    rest = np.flatnonzero(~enters)
    u = u[:, rest]
    v = v[:, rest]
    # Otherwise a side must cut across, from a corner with u > 0 to a corner with v > 0.
    passes_beyond_origin = u[:, None] * v[None] > v[:, None] * u[None]
    cuts_across = (u[:, None] > 0) & (v[None] > 0) & passes_beyond_origin
    enters[rest] = cuts_across.any(axis=(0, 1))
    return enters
