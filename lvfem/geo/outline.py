"""An outline: the shapes of a file, repaired, joined and projected into one area."""

from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from lvfem.arrays import Floats
from lvfem.errors import InputError, count
from lvfem.geo.features import is_geojson, read_shapes
from lvfem.geo.projection import (
    HIGHEST_LATITUDE,
    Projection,
    central_longitude,
    choose_projection,
    is_geographic,
    read_crs,
)

_PIECES_ACROSS = 200
"""Before projecting, edges are cut so that at least this many would span the whole outline."""


def read_outline(
    path: Path, layer: str | None, crs: str | None, notes: list[str]
) -> tuple[Geometry, Projection | None]:
    """The file's area as one valid shape in the habitat's coordinates, and its projection.

    `crs` replaces the file's own coordinate system. What was repaired or left out goes to `notes`.
    """
    shapes, declared = read_shapes(path, layer, notes)
    polygons = _polygons_among(shapes, notes)
    x, y = shapely.get_coordinates(polygons).T
    if not np.isfinite([x, y]).all():
        raise InputError("some of its coordinates are not numbers. Export it again.")
    fits_degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= HIGHEST_LATITUDE
    source = _own_crs(path, declared, fits_degrees, notes) if crs is None else read_crs(crs)
    if source and is_geographic(source) and fits_degrees:
        polygons = _unwrapped(polygons)
    land = _repaired(polygons, notes)
    if not source:
        return land, None
    return _projected(land, source, notes)


def valid_area(shape: Geometry) -> Geometry:
    """The shape with its crossings resolved, and without any part that has no area."""
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _own_crs(path: Path, declared: str | None, fits_degrees: bool, notes: list[str]) -> str | None:
    """The coordinate system that the file declares, unless its coordinates belie that."""
    source = read_crs(declared)
    # GDAL takes any GeoJSON to be in degrees, unless it says otherwise.
    if source and is_geographic(source) and not fits_degrees and is_geojson(path):
        notes.append(
            "its coordinates are not longitude and latitude, so it keeps its own units. "
            'Give crs, or crs = "none".'
        )
        return None
    if not source and fits_degrees and path.suffix.lower() == ".shp":
        notes.append(
            "it has no .prj file, so it keeps its own units. "
            'If those are degrees, give crs = "EPSG:4326".'
        )
    return source


def _polygons_among(shapes: np.ndarray, notes: list[str]) -> np.ndarray:
    """The polygons, or if there are none, what the lines enclose."""
    # Twice, since a collection may hold multipolygons.
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[~shapely.is_empty(parts)]
    dimensions = shapely.get_dimensions(parts)
    polygons = parts[dimensions == 2]
    if len(polygons):
        others = len(parts) - len(polygons)
        if others:
            notes.append(f"left out {others} points or lines: only polygons are habitat.")
        return polygons
    enclosed = shapely.build_area(shapely.union_all(parts[dimensions == 1]))
    if enclosed.is_empty:
        raise InputError(
            "it holds no polygon, and no closed line. Give the outline of the habitat."
        )
    notes.append("it holds lines and no polygons, so the habitat is what the lines enclose.")
    return shapely.get_parts(enclosed)


def _repaired(polygons: np.ndarray, notes: list[str]) -> Geometry:
    """The union of the polygons, each made valid."""
    repeats = sum(_repeated_points(ring) for ring in shapely.get_rings(polygons))
    invalid = int(np.count_nonzero(~shapely.is_valid(polygons)))
    defects = []
    if repeats:
        defects.append(count(repeats, "repeated point"))
    if invalid:
        defects.append(f"{count(invalid, 'polygon')} whose rings touch or cross")
    if defects:
        notes.append(f"repaired {' and '.join(defects)}.")
    land = shapely.union_all(valid_area(polygons))
    if not land.area > 0:
        raise InputError("its polygons have no area. Give the outline of the habitat.")
    return land


def _repeated_points(ring: Geometry) -> int:
    steps = np.diff(shapely.get_coordinates(ring), axis=0)
    return int(np.count_nonzero((steps == 0).all(axis=1)))


def _projected(land: Geometry, source: str, notes: list[str]) -> tuple[Geometry, Projection]:
    left, bottom, right, top = land.bounds
    # An edge is straight in the file's coordinates, and may be curved in ours.
    finely_cut = shapely.segmentize(land, max(right - left, top - bottom) / _PIECES_ACROSS)
    projection = choose_projection(source, shapely.get_coordinates(finely_cut).T, notes)
    if projection.crs != source:
        land = finely_cut
    projected = shapely.transform(land, lambda points: projection.from_crs(source, *points.T).T)
    return valid_area(projected), projection


def _unwrapped(polygons: np.ndarray) -> np.ndarray:
    """The polygons with longitudes that run on across the 180th meridian."""
    centre = central_longitude(shapely.get_coordinates(polygons)[:, 0])
    unwrapped = []
    for polygon in polygons:
        shell = _unwrapped_ring(polygon.exterior, centre)
        holes = [_unwrapped_ring(ring, centre) for ring in polygon.interiors]
        unwrapped.append(shapely.Polygon(shell, holes))
    return np.array(unwrapped)


def _unwrapped_ring(ring: Geometry, centre: float) -> Floats:
    """The ring's points with no jump in longitude, and as near to `centre` as whole turns allow."""
    points = shapely.get_coordinates(ring)
    longitudes = points[:, 0]
    jumps = np.round(np.diff(longitudes) / 360)
    turns = np.cumsum(np.append(0, jumps))
    # A ring around a pole would not close when unwrapped.
    if turns[-1] == 0:
        longitudes = longitudes - 360 * turns
    middle = (longitudes.min() + longitudes.max()) / 2
    points[:, 0] = longitudes - 360 * np.round((middle - centre) / 360)
    return points
