"""Where the points of a habitat lie among a raster's pixels.

A place is a column and a row, counted from the raster's first corner. Pixel (i, j) holds the
places from i to i + 1 and from j to j + 1.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from rasterio.transform import Affine

from lvfem.arrays import Floats
from lvfem.geo.projection import LON_LAT, Projection, is_same_crs, whole_turn
from lvfem.geo.raster import PixelGrid

ACCURACY = 1e-3
"""Pixels by which an interpolated place may be off."""
_FIRST_INTERVALS = 16
_MOST_INTERVALS = 1024
"""Along a side of a table, which then takes 17 MB and half a second to fill."""
_SURVEY_INTERVALS = 256
"""Along a side of the lattice that finds how far an exact placement reaches."""
_CURVATURE_SAFETY = 2
"""Allows for curvature that is stronger between the points where it is measured."""


class Placement(Protocol):
    """A continuous map from the habitat's x and y to places among pixels."""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        """The columns and the rows, stacked along a new first axis."""

    def bulge(self, x: Floats, y: Floats) -> Floats | float:
        """By how many columns and rows a hull's image may exceed the hull of its corners' images.

        The arguments have the shape (corners, hulls).
        """

    def reach(self, extent: Floats) -> Floats:
        """The lowest and highest column and row of a rectangle, with a row for each."""


@dataclass(frozen=True)
class AffinePlacement:
    """For a raster in the habitat's own coordinate system."""

    to_pixels: Affine

    def __call__(self, x: Floats, y: Floats) -> Floats:
        a, b, c, d, e, f = self.to_pixels[:6]
        places = np.empty((2, *np.shape(x)))
        places[0] = a * x + c
        places[1] = e * y + f
        if b or d:
            places[0] += b * y
            places[1] += d * x
        return places

    def bulge(self, x: Floats, y: Floats) -> float:
        return 0.0

    def reach(self, extent: Floats) -> Floats:
        return _ranges(self(*_lattice(extent, intervals=1)))


@dataclass(frozen=True)
class ExactPlacement:
    """PROJ's own transform. It is slow, so it serves only where no table can, as round a pole."""

    projection: Projection
    crs: str
    transform: Affine
    """The map from (column, row) to the raster's own coordinates."""
    longitudes: tuple[float, float] | None
    """The first longitude and a whole turn, if the raster's x is a longitude."""

    def __call__(self, x: Floats, y: Floats) -> Floats:
        own_x, own_y = self.projection.to_crs(self.crs, x, y)
        # What cannot be projected is infinite, and comes out as not a number.
        with np.errstate(invalid="ignore"):
            if self.longitudes:
                first, turn = self.longitudes
                own_x = first + (own_x - first) % turn
            return np.array(~self.transform @ (own_x, own_y))

    def bulge(self, x: Floats, y: Floats) -> Floats:
        """From the second differences over 3 × 3 points on each hull's bounding box."""
        shares = np.linspace(0, 1, 3)[:, None]
        along_x = x.min(axis=0) + shares * np.ptp(x, axis=0)
        along_y = y.min(axis=0) + shares * np.ptp(y, axis=0)
        places = self(*np.broadcast_arrays(along_x[None], along_y[:, None]))
        xx, xy, yy = (np.abs(part).max(axis=(1, 2)) for part in _second_differences(places))
        return np.nan_to_num(_CURVATURE_SAFETY * (xx / 2 + xy + yy / 2), nan=np.inf)

    def reach(self, extent: Floats) -> Floats:
        places = self(*_lattice(extent, _SURVEY_INTERVALS))
        steps = [np.abs(np.diff(places, axis=axis)).reshape(2, -1) for axis in (1, 2)]
        longest_step = _ranges(np.hstack(steps))[:, 1:]
        reach = _ranges(places) + longest_step * [-1, 1]
        if self.longitudes is None:
            return reach
        first, turn = self.longitudes
        globe = _lattice(np.array([[first, first + turn], [-turn / 4, turn / 4]]), intervals=1)
        limits = _ranges(np.array(~self.transform @ globe))
        return reach.clip(limits[:, :1], limits[:, 1:])


@dataclass(frozen=True, eq=False)
class TablePlacement:
    """Bilinear interpolation between the exact places of a lattice over the habitat's extent."""

    extent: Floats
    table: np.ndarray
    """By y and x, the column plus i times the row. So one look-up fetches both."""

    @classmethod
    def of(cls, exact: ExactPlacement, extent: Floats) -> TablePlacement | None:
        """A table that keeps to `ACCURACY`, or None if it would be too large."""
        intervals = _FIRST_INTERVALS
        while intervals <= _MOST_INTERVALS:
            columns, rows = exact(*_lattice(extent, intervals))
            if not np.isfinite([columns, rows]).all():
                return None
            placement = cls(extent, columns + 1j * rows)
            xx, _, yy = placement._curvature
            error = float((xx + yy).max()) / 8
            if error <= 0.9 * ACCURACY:
                return placement
            intervals = math.ceil(intervals * math.sqrt(error / (0.8 * ACCURACY)))
        return None

    def __call__(self, x: Floats, y: Floats) -> Floats:
        left, along_x = self._interval(x, axis=0)
        bottom, along_y = self._interval(y, axis=1)
        width = len(self.table)
        corner = bottom * width + left
        flat = self.table.ravel()
        below = flat.take(corner)
        below += along_x * (flat[1:].take(corner) - below)
        above = flat[width:].take(corner)
        above += along_x * (flat[width + 1 :].take(corner) - above)
        below += along_y * (above - below)
        return np.stack([below.real, below.imag])

    def bulge(self, x: Floats, y: Floats) -> Floats:
        """Half the change of the slopes within the hull's bounding box, times the box's sides.

        A box that is w intervals wide holds at most w + 1 of the lines at which a slope changes.
        """
        width = np.ptp(x, axis=0) / self._spacing[0]
        height = np.ptp(y, axis=0) / self._spacing[1]
        xx, xy, yy = self._curvature[..., None]
        return (xx * width * (width + 1) + 2 * xy * width * height + yy * height * (height + 1)) / 2

    def reach(self, extent: Floats) -> Floats:
        return _ranges(np.array([self.table.real, self.table.imag]))

    @cached_property
    def _spacing(self) -> Floats:
        return np.ptp(self.extent, axis=1) / (len(self.table) - 1)

    @cached_property
    def _curvature(self) -> Floats:
        """The largest second differences xx, xy and yy, each of the columns and of the rows."""
        places = np.array([self.table.real, self.table.imag])
        return np.array([np.abs(part).max(axis=(1, 2)) for part in _second_differences(places)])

    def _interval(self, coordinates: Floats, axis: int) -> tuple[np.ndarray, Floats]:
        """The interval that each coordinate is in, and how far along it."""
        position = (coordinates - self.extent[axis, 0]) * (1 / self._spacing[axis])
        interval = position.astype(np.intp).clip(0, len(self.table) - 2)
        return interval, position - interval


def place_pixels(pixels: PixelGrid, projection: Projection | None, extent: Floats) -> Placement:
    """The quickest placement that is right. `extent` is that of x and y."""
    if projection is None:
        return AffinePlacement(~pixels.transform)
    crs = pixels.crs or projection.source
    if is_same_crs(crs, projection.crs):
        return AffinePlacement(~(Affine.scale(projection.km_per_unit) @ pixels.transform))
    longitudes = _longitudes(PixelGrid(pixels.transform, pixels.shape, crs), projection, extent)
    exact = ExactPlacement(projection, crs, pixels.transform, longitudes)
    return TablePlacement.of(exact, extent) or exact


def pole_within(projection: Projection, extent: Floats) -> float:
    """The latitude of a pole that lies within the extent, or 0."""
    for latitude in (90.0, -90.0):
        pole = projection.from_crs(LON_LAT, 0.0, latitude)
        if ((extent[:, 0] <= pole) & (pole <= extent[:, 1])).all():
            return latitude
    return 0.0


def _longitudes(
    pixels: PixelGrid, projection: Projection, extent: Floats
) -> tuple[float, float] | None:
    """The turn of longitudes to count in: one that does not end in the habitat, if there is one."""
    turn = whole_turn(str(pixels.crs))
    if turn is None:
        return None
    height, width = pixels.shape
    middle, _ = pixels.transform @ (width / 2, height / 2)
    if pixels.columns_per_turn:
        # The raster is read on around the globe, so the turn can be centred on the habitat.
        centre, _ = projection.to_crs(str(pixels.crs), *extent.mean(axis=1))
        if np.isfinite(centre):
            middle += (centre - middle + turn / 2) % turn - turn / 2
    return float(middle - turn / 2), turn


def _lattice(extent: Floats, intervals: int) -> list[Floats]:
    """The x and the y of a lattice over a rectangle, each by y and x."""
    return list(np.meshgrid(*(np.linspace(low, high, intervals + 1) for low, high in extent)))


def _second_differences(places: Floats) -> list[Floats]:
    """Those in xx, xy and yy, of places whose axes 1 and 2 run along y and x."""
    mixed = np.diff(np.diff(places, axis=1), axis=2)
    return [np.diff(places, 2, axis=2), mixed, np.diff(places, 2, axis=1)]


def _ranges(places: Floats) -> Floats:
    """The lowest and highest of the finite columns, and of the finite rows."""
    flat = places.reshape(2, -1)
    finite = flat[:, np.isfinite(flat).all(axis=0)]
    if not finite.size:
        return np.full((2, 2), np.nan)
    return np.column_stack([finite.min(axis=1), finite.max(axis=1)])
