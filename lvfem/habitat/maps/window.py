"""The part of a raster that lies over a habitat."""

from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.geo.projection import is_same_crs
from lvfem.geo.raster import MOST_PIXELS, PIXELS_AT_ONCE, PixelGrid, Raster
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.from_raster import RasterGeometry
from lvfem.habitat.maps.placement import Placement


@dataclass(frozen=True)
class Window:
    """The pixels of a raster that a map holds. They may go beyond the raster's own."""

    rows: range
    columns: range
    pixels: PixelGrid
    share_beyond: float
    """The share of the habitat that lies outside the window, far from the raster."""

    @property
    def corner(self) -> tuple[int, int]:
        return self.columns.start, self.rows.start


def has_same_pixels(pixels: PixelGrid, land: RasterGeometry) -> bool:
    """Whether a raster has the very pixels of the habitat's file."""
    own = land.whole
    if pixels.shape != own.shape or (
        pixels.crs and own.crs and not is_same_crs(pixels.crs, own.crs)
    ):
        return False
    height, width = own.shape
    corners = np.array([[0, width, 0], [0, 0, height]])
    return np.allclose((~own.transform @ pixels.transform) @ corners, corners, rtol=0, atol=1e-6)


def window_of(raster: Raster, land: RasterGeometry) -> Window:
    top, left = land.corner
    height, width = land.mask.shape
    pixels = raster.pixels.window(land.corner, land.mask.shape)
    return Window(range(top, top + height), range(left, left + width), pixels, share_beyond=0.0)


def window_over(
    raster: Raster, placement: Placement, summary: HabitatSummary, tie: float
) -> Window:
    """The pixels over the habitat's extent, less those far from a raster that is much smaller."""
    reach = placement.reach(summary.extent[:2])
    if not np.isfinite(reach).all():
        raise InputError(describe_miss(raster, summary))
    first = np.floor(reach[:, 0] + tie)
    end = np.maximum(np.ceil(reach[:, 1] - tie), first + 1)
    size = np.array(raster.shape[::-1])
    near_first = np.maximum(first, -1)
    near_end = np.minimum(end, size + 1)
    turn = raster.pixels.columns_per_turn
    if turn and (first[0] < size[0] - turn or end[0] > turn):
        # The raster comes round again within the window.
        near_first[0] = first[0]
        near_end[0] = end[0]
    if (near_end <= near_first).any():
        raise InputError(describe_miss(raster, summary))

    share_beyond = 0.0
    if (end - first).prod() > 2 * (near_end - near_first).prod() + PIXELS_AT_ONCE:
        first = near_first
        end = near_end
        places = placement(*summary.samples[:2]).T
        is_within = ((first <= places) & (places <= end)).all(axis=1)
        share_beyond = 1 - np.count_nonzero(is_within) / (len(places) + 1)
    if (end - first).prod() > MOST_PIXELS:
        raise InputError(f"it has over {MOST_PIXELS:,} pixels on the habitat. Coarsen it.")
    columns = range(int(first[0]), int(end[0]))
    rows = range(int(first[1]), int(end[1]))
    pixels = raster.pixels.window((rows.start, columns.start), (len(rows), len(columns)))
    return Window(rows, columns, pixels, share_beyond)


def border(window: Window) -> np.ndarray:
    """The pixels that also stand for the habitat beyond the window."""
    border = np.full(window.pixels.shape, window.share_beyond > 0)
    border[1:-1, 1:-1] = False
    return border


def describe_miss(raster: Raster, summary: HabitatSummary) -> str:
    """The message for a map that lies elsewhere than the habitat."""
    habitat = summary.extent[:2]
    advice = "Give both in the same coordinates, or give habitat.crs."
    if summary.projection:
        crs = raster.crs or summary.projection.source
        habitat = summary.projection.to_crs(crs, *summary.samples[:2])
        advice = "Check that both are of one place, and give crs if its own is wrong."
    return (
        f"its data miss the habitat. In its coordinates it covers {_ranges(raster.rim())}, "
        f"and the habitat {_ranges(habitat)}. {advice}"
    )


def _ranges(points: Floats) -> str:
    return "[" + ", ".join(f"[{row.min():.7g}, {row.max():.7g}]" for row in points) + "]"
