"""Reading the part of a raster that lies over a habitat, and giving each of its pixels a value."""

from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.geo.projection import Projection, is_same_crs
from lvfem.geo.raster import PixelGrid, Raster
from lvfem.geo.rasters.opening import RasterFile, open_raster
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.from_file import FileGeometry
from lvfem.habitat.from_raster import RasterGeometry
from lvfem.habitat.maps.coding import Classes, Coding
from lvfem.habitat.maps.footprint import Footprint, find_footprint, take_nearest
from lvfem.habitat.maps.gaps import Gaps
from lvfem.habitat.maps.pixel_map import PixelMap
from lvfem.habitat.maps.placement import Placement, place_pixels
from lvfem.habitat.maps.window import (
    Window,
    border,
    describe_miss,
    has_same_pixels,
    window_of,
    window_over,
)

_LEAST_TIE = 1e-9
"""Pixels. Far more than the rounding of a place, and far less than any feature."""
_ROUNDING = 1e-12
"""The share of its size by which a node's coordinate may have been rounded."""
_SIZE_SAMPLES = 100
"""Places at which a pixel is measured. Its size varies slowly."""
_NARROWEST = 0.25
"""The least share of the usual size that counts. Towards a pole, pixels narrow to nothing."""


@dataclass(frozen=True)
class MapOptions:
    """How a raster is to be read as a map."""

    file: RasterFile
    classes: Classes | None
    fill: float | str | None
    """A number, or "nearest"."""


def read_map(
    options: MapOptions, summary: HabitatSummary, geometry: FileGeometry | None, notes: list[str]
) -> PixelMap:
    """The map over a habitat. `geometry` is that of the habitat's file, if it has one."""
    projection = summary.projection
    number = None if isinstance(options.fill, str) else options.fill
    with open_raster(options.file, notes) as raster:
        if projection and not raster.crs:
            notes.append(
                "it has no coordinate system, and is taken to share the habitat file's. "
                "If not, give crs."
            )
        placement = place_pixels(raster.pixels, projection, summary.extent[:2])
        sides = _pixel_sides(raster, placement, summary)
        pixel_size = max(sides.min(), _NARROWEST * np.median(sides, axis=0).min())
        tie = max(_LEAST_TIE, _ROUNDING * np.abs(summary.extent[:2]).max() / pixel_size)
        land = geometry if isinstance(geometry, RasterGeometry) else None
        if land and not has_same_pixels(raster.pixels, land):
            land = None
        window = window_of(raster, land) if land else window_over(raster, placement, summary, tie)

        coding = Coding(raster, options.classes, number)
        codes, has_value = _read_codes(raster, coding, window)
        if land:
            # Where cells reach beyond the habitat's pixels, the nearest of those counts.
            has_value &= land.mask
        if not has_value.all():
            if land:
                footprint = Footprint(land.mask, land.mask)
            else:
                footprint = find_footprint(summary, placement, window.corner, codes.shape)
            gaps = Gaps(raster, summary, window, footprint, has_value, np.median(sides, axis=0))
            gaps.judge(options.classes is not None, options.fill, notes)
            if number is not None:
                filled = (footprint.touched | border(window)) & ~has_value
                codes[filled] = coding.code_of(np.array(number, dtype=np.float64))
                has_value |= filled
            take_nearest(codes, has_value, gaps.sides)
    return PixelMap(placement, window.corner, codes, coding.table, float(pixel_size), float(tie))


def _pixel_sides(raster: Raster, placement: Placement, summary: HabitatSummary) -> Floats:
    """The height and width of the pixels at some places of the habitat, a row for each place."""
    stride = 1 + summary.samples.shape[1] // _SIZE_SAMPLES
    columns, rows = placement(*summary.samples[:2, ::stride])
    # A pixel that reaches a pole has no neighbour beyond it, so the steps are short.
    step = 1e-3
    here = raster.pixels.place(rows, columns, summary.projection)
    below = raster.pixels.place(rows + step, columns, summary.projection)
    beside = raster.pixels.place(rows, columns + step, summary.projection)
    with np.errstate(invalid="ignore"):
        sides = np.linalg.norm([below - here, beside - here], axis=1).T / step
    sides = sides[np.isfinite(sides).all(axis=1)]
    if not len(sides):
        raise InputError(describe_miss(raster, summary))
    if summary.projection is None or _is_unwarped(raster.pixels, summary.projection):
        scale = summary.projection.km_per_unit if summary.projection else 1.0
        a, b, _, d, e, _ = raster.transform[:6]
        return scale * np.array([[np.hypot(b, e), np.hypot(a, d)]])
    return sides


def _is_unwarped(pixels: PixelGrid, projection: Projection) -> bool:
    return is_same_crs(pixels.crs or projection.source, projection.crs)


def _read_codes(raster: Raster, coding: Coding, window: Window) -> tuple[np.ndarray, np.ndarray]:
    """The window's codes, and which of them stand for a value."""
    codes = np.empty(window.pixels.shape, dtype=coding.dtype)
    has_value = np.empty(window.pixels.shape, dtype=bool)
    for strip, stored, has_data in raster.strips(window.rows, window.columns):
        codes[strip], is_valued = coding.encode(stored)
        has_value[strip] = has_data & is_valued
    return codes, has_value
