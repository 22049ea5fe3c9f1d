"""An outline: the shapes of a file, repaired, joined and projected into one area."""

from pathlib import Path

import numpy as np
import shapely
from shapely import Geometry

from lvfem.errors import InputError, count
from lvfem.geo.features import ShapeFile, is_geojson, read_shapes
from lvfem.geo.longitudes import unwrapped
from lvfem.geo.projection import (
    HIGHEST_LATITUDE,
    WHOLE_GLOBE,
    Projection,
    choose_projection,
    is_geographic,
    read_crs,
)

_PIECES_ACROSS = 200
"""Before projecting, edges are cut so that at least this many would span the whole outline."""
_LEAST_GAP = 1e-8
_WIDEST_GAP = 1e-4
"""Shares of the outline's size. A narrower gap is always closed, and a wider one never."""
_MOST_DECIMALS = 9


def read_outline(
    file: ShapeFile, crs: str | None, notes: list[str]
) -> tuple[Geometry, Projection | None]:
    """The file's area as one valid shape in the habitat's coordinates, and its projection.

    `crs` replaces the file's own coordinate system. What was repaired or left out goes to `notes`.
    """
    shapes, declared = read_shapes(file, notes)
    polygons = _polygons_among(single_parts(shapes), notes)
    polygons, source = in_own_system(polygons, file.path, declared, crs, notes)
    land = _joined(_repaired(polygons, notes), _rounding_of(polygons))
    if not source:
        return land, None
    west, south, east, north = land.bounds
    goes_round = east - west > 359 and is_geographic(source)
    if goes_round and south < 0 < north:
        raise InputError(WHOLE_GLOBE)
    projected, projection = _projected(land, source, notes)
    # A cap's two edges along the 180th meridian meet only once it is projected.
    if goes_round:
        projected = _joined(projected, 0.0)
    return projected, projection


def single_parts(shapes: np.ndarray) -> np.ndarray:
    """The points, lines and polygons in some shapes, however deep in collections."""
    while (shapely.get_type_id(shapes) >= shapely.GeometryType.MULTIPOINT).any():
        shapes = shapely.get_parts(shapes)
    return shapes[~shapely.is_empty(shapes)]


def in_own_system(
    parts: np.ndarray, path: Path, declared: str | None, crs: str | None, notes: list[str]
) -> tuple[np.ndarray, str | None]:
    """The parts, made whole across the 180th meridian, and their coordinate system."""
    x, y = shapely.get_coordinates(parts).T
    if not np.isfinite([x, y]).all():
        raise InputError("some of its coordinates are not numbers. Export it again.")
    fits_degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= HIGHEST_LATITUDE
    source = _own_crs(path, declared, fits_degrees, notes) if crs is None else read_crs(crs)
    if source and is_geographic(source) and fits_degrees:
        return unwrapped(parts, notes), source
    return parts, source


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
    if not source and fits_degrees and not is_geojson(path):
        lack = "coordinate system" if path.suffix.lower() == ".gpkg" else ".prj file"
        notes.append(
            f"it has no {lack}, so it keeps its own units. If those are degrees, give "
            'crs = "EPSG:4326", and if not, crs = "none".'
        )
    if source and "Undefined geographic" in str(declared):
        notes.append(
            "its coordinate system is undefined, and is taken to be degrees. "
            'If it is, give crs = "EPSG:4326", and if not, crs = "none".'
        )
    return source


def _polygons_among(parts: np.ndarray, notes: list[str]) -> np.ndarray:
    """The polygons, or if there are none, what the lines enclose."""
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


def _rounding_of(polygons: np.ndarray) -> float:
    """The step to which the coordinates were rounded, if that shows: decimals, or float32."""
    coordinates = shapely.get_coordinates(polygons)
    for decimals in range(_MOST_DECIMALS + 1):
        if np.array_equal(coordinates, coordinates.round(decimals)):
            return 10.0**-decimals if decimals else 0.0
    if np.array_equal(coordinates, coordinates.astype(np.float32)):
        return float(np.spacing(np.float32(np.abs(coordinates).max())))
    return 0.0


def _joined(land: Geometry, rounding: float) -> Geometry:
    """The land without the gaps that rounding has left between its polygons."""
    size = np.ptp(np.reshape(land.bounds, (2, 2)), axis=0).max()
    gap = max(_LEAST_GAP * size, rounding if rounding < _WIDEST_GAP * size else 0.0)
    if shapely.minimum_clearance(land) > 2 * gap:
        return land
    joined = land
    # It ends a shade smaller than it began, so that what met only at a corner stays apart.
    for distance in (gap, -3 * gap, 1.9 * gap):
        joined = shapely.buffer(joined, distance, join_style="mitre")
    has_closed_a_gap = joined.length < land.length - 100 * gap and not joined.is_empty
    return valid_area(shapely.simplify(joined, 2 * gap)) if has_closed_a_gap else land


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
