"""Which pixels lie in the habitat, which fringe its coast, and which are nearest to a gap."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from lvfem.arrays import Floats, Indices
from lvfem.geo.raster import PIXELS_AT_ONCE
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.containment import inside_lattice
from lvfem.habitat.maps.placement import ACCURACY, ExactPlacement, Placement, pole_within

_PIECES_PER_LENGTH = 512
"""The edge is cut so finely that its pieces are straight in any coordinate system."""
_STEPS_PER_PIXEL = 4
"""Points along the edge, by which the pixels that it passes through are found."""
_SLIVER = 10 * ACCURACY
"""Pixels. An edge that enters a pixel no further than this is taken to run along its side."""


@dataclass(frozen=True)
class Footprint:
    """The habitat's pixels, in a window of a raster."""

    inside: np.ndarray
    """Those whose centre is in the habitat."""
    touched: np.ndarray
    """Those, and all others that are partly in it."""


def find_footprint(
    summary: HabitatSummary, placement: Placement, corner: tuple[int, int], shape: tuple[int, ...]
) -> Footprint:
    """The habitat in a window of this shape, which starts at the (column, row) `corner`."""
    segments = np.moveaxis(summary.edge_segments, -1, 0)
    pieces = _cut(segments, summary.length / _PIECES_PER_LENGTH)
    places = placement(*pieces) - np.array(corner)[:, None, None]
    places = places[:, np.isfinite(places).all(axis=(0, 2))]
    is_pole_first = False
    if isinstance(placement, ExactPlacement) and placement.longitudes:
        places = _across_the_seam(places, placement.longitudes[1] / abs(placement.transform.a))
        pole = pole_within(placement.projection, summary.extent[:2])
        is_pole_first = pole * placement.transform.e < 0

    # Crossings are counted along the columns, towards a pole, since round it a row has no outside.
    height, width = shape
    columns, rows = places - 0.5
    if is_pole_first:
        inside = inside_lattice(height - 1 - rows, columns, (width, height)).T[::-1]
    else:
        inside = inside_lattice(rows, columns, (width, height)).T
    inside = np.ascontiguousarray(inside)

    touched = inside.copy()
    touched[_passed_through(places, shape)] = True
    return Footprint(inside, touched)


def take_nearest(codes: np.ndarray, has_value: np.ndarray, sides: Floats) -> None:
    """Gives each pixel without a value the nearest one. `sides` are a pixel's height and width."""
    if has_value.all():
        return
    box = _around(~has_value)
    codes = codes[box]
    rows, columns = _nearest(has_value[box], sides)
    for strip in _strips(codes.shape):
        codes[strip] = codes[rows[strip], columns[strip]]


def find_fringe(
    missing: np.ndarray, has_value: np.ndarray, inside: np.ndarray, sides: Floats, reach: float
) -> np.ndarray:
    """Which of the `missing` pixels are just where two coasts disagree.

    Their gap opens to the outside, and both the outside and a value are within `reach`.
    """
    gaps, count = ndimage.label(~has_value)
    is_open = np.zeros(count + 1, dtype=bool)
    is_open[gaps[~inside]] = True
    for border in (gaps[0], gaps[-1], gaps[:, 0], gaps[:, -1]):
        is_open[border] = True
    fringe = missing.copy()
    fringe[missing] = is_open[gaps[missing]]
    del gaps
    if fringe.any():
        fringe &= _is_near(has_value, sides, reach)
        fringe &= _is_near(np.pad(~inside, 1, constant_values=True), sides, reach)[1:-1, 1:-1]
    return fringe


def _is_near(targets: np.ndarray, sides: Floats, reach: float) -> np.ndarray:
    """Which pixels have a target no more than `reach` away along both the rows and the columns."""
    steps = np.minimum(reach / sides + 1e-6, targets.shape).astype(int)
    return ndimage.maximum_filter(targets, size=2 * steps + 1, mode="constant")


def _nearest(targets: np.ndarray, sides: Floats) -> Indices:
    """For each pixel, the row and the column of the nearest target."""
    return ndimage.distance_transform_edt(
        ~targets, sampling=sides, return_distances=False, return_indices=True
    )


def _around(chosen: np.ndarray) -> tuple[slice, slice]:
    """The smallest window that holds the chosen pixels and their neighbours."""
    rows = np.flatnonzero(chosen.any(axis=1))
    columns = np.flatnonzero(chosen.any(axis=0))
    return np.s_[max(rows[0] - 1, 0) : rows[-1] + 2, max(columns[0] - 1, 0) : columns[-1] + 2]


def _strips(shape: tuple[int, ...]) -> list[slice]:
    height, width = shape
    rows = 1 + PIXELS_AT_ONCE // width
    return [slice(top, top + rows) for top in range(0, height, rows)]


def _cut(segments: Floats, longest: float) -> Floats:
    """Segments in equal pieces no longer than `longest`. Both are by axis, segment and end."""
    starts = segments[..., :1]
    ends = segments[..., 1:]
    counts = np.ceil(np.hypot(*(ends - starts)).ravel() / longest).astype(int).clip(1)
    segment = np.repeat(np.arange(len(counts)), counts)
    piece = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
    along = (piece[:, None] + [0, 1]) / counts[segment, None]
    # Written so that neighbouring segments still share their ends exactly.
    return (1 - along) * starts[:, segment] + along * ends[:, segment]


def _across_the_seam(places: Floats, turn: float) -> Floats:
    """Pieces that leap from the last column to the first, as two that each leave the window."""
    leap = np.diff(places[0]).ravel()
    leaps = np.abs(leap) > turn / 2
    shift = turn * np.sign(leap[leaps])
    from_start = places[:, leaps]
    from_start[0, :, 1] -= shift
    to_end = places[:, leaps]
    to_end[0, :, 0] += shift
    return np.concatenate([places[:, ~leaps], from_start, to_end], axis=1)


def _passed_through(places: Floats, shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """The rows and columns of the pixels that pieces of the edge pass through."""
    size = np.array(shape[::-1])[:, None]
    meets_window = ((places.max(axis=2) > 0) & (places.min(axis=2) < size)).all(axis=0)
    points = _cut(places[:, meets_window], 1 / _STEPS_PER_PIXEL)[..., 0]
    is_off_the_sides = np.abs(points - points.round()) > _SLIVER
    is_within = ((points > 0) & (points < size) & is_off_the_sides).all(axis=0)
    columns, rows = points[:, is_within].astype(np.intp)
    return rows, columns
