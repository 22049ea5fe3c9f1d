"""Shapes in degrees, made whole across the 180th meridian and around the poles."""

import numpy as np
import shapely
from shapely import Geometry

from lvfem.arrays import Floats
from lvfem.geo.projection import central_longitude

_ACROSS_THE_SEAM = 270
"""An edge that spans more degrees than this is taken to cross the 180th meridian.

By GeoJSON's standard every edge goes the way it is written, but many files ignore that.
"""
_POLE = 90 - 1e-6


def unwrapped(shapes: np.ndarray, notes: list[str]) -> np.ndarray:
    """Polygons, lines and points with longitudes that run on across the 180th meridian."""
    whole = np.array([_continuous(shape, notes) for shape in shapes], dtype=object)
    finely_cut = shapely.segmentize(whole, 1.0)
    centre = central_longitude(shapely.get_coordinates(finely_cut)[:, 0])
    west, _, east, _ = shapely.bounds(whole).T
    turns = np.round(((west + east) / 2 - centre) / 360)
    points, owners = shapely.get_coordinates(whole, return_index=True)
    points[:, 0] -= 360 * turns[owners]
    return shapely.set_coordinates(whole.copy(), points)


def _continuous(shape: Geometry, notes: list[str]) -> Geometry:
    if not isinstance(shape, shapely.Polygon):
        return shapely.transform(shape, _the_short_way)
    shell = _continuous_ring(shape.exterior, notes)
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    holes = [_continuous_ring(ring, notes) for ring in shape.interiors]
    for hole in holes:
        hole[:, 0] -= 360 * np.round((hole[:, 0].mean() - middle) / 360)
    return shapely.Polygon(shell, holes)


def _continuous_ring(ring: Geometry, notes: list[str]) -> Floats:
    written = shapely.get_coordinates(ring)
    short = _the_short_way(written)
    if np.array_equal(short, written):
        return written
    if np.isclose(short[0, 0], short[-1, 0]):
        short[-1] = short[0]
        # A band or a cap from -180 to 180 has no width the short way.
        has_width = shapely.Polygon(short).area > 1e-9 * shapely.Polygon(written).area
        if has_width and np.abs(np.diff(short[:, 0])).max() > 30 and ring.is_simple:
            notes.append(
                f"an edge spans over {_ACROSS_THE_SEAM}° of longitude, and is taken to cross the "
                "180th meridian. If it goes the long way round, add a point in its middle."
            )
        return short if has_width else written
    if np.abs(written[:, 1]).max() > _POLE or _follows_the_seam(written):
        return written
    # The ring goes round a pole, so it is closed along a meridian through that. The one from
    # its point nearest the pole cannot cross it.
    pole = np.copysign(90.0, written[:, 1].mean())
    nearest = int(np.argmax(written[:-1, 1] * pole))
    short = _the_short_way(np.vstack([written[nearest:-1], written[: nearest + 1]]))
    return np.vstack([short, [short[-1, 0], pole], [short[0, 0], pole], short[0]])


def _follows_the_seam(points: Floats) -> bool:
    is_on_seam = np.isclose(np.abs(points[:, 0]), 180)
    is_along = (np.diff(points[:, 0]) == 0) & (np.diff(points[:, 1]) != 0)
    return bool((is_on_seam[1:] & is_along).any())


def _the_short_way(points: Floats) -> Floats:
    steps = np.diff(points[:, 0])
    jumps = np.where(np.abs(steps) > _ACROSS_THE_SEAM, np.round(steps / 360), 0)
    return points - np.outer(np.cumsum(np.append(0, jumps)), [360, 0])
