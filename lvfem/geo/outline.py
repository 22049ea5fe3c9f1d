"""Reading an outline: GeoJSON, Shapefile or GeoPackage."""

import codecs
import re
import warnings
from pathlib import Path

import numpy as np
import pyogrio
import shapely
from shapely import Geometry

from lvfem.arrays import Floats
from lvfem.errors import InputError, count, suggest
from lvfem.geo.projection import (
    Projection,
    central_longitude,
    choose_projection,
    is_geographic,
    read_crs,
)

_GDAL_ERRORS = (
    pyogrio.errors.DataSourceError,
    pyogrio.errors.DataLayerError,
    shapely.errors.ShapelyError,
)


def read_outline(
    path: Path, layer: str | None, crs: str | None, notes: list[str]
) -> tuple[Geometry, Projection | None]:
    """As one valid shape in the habitat's coordinates."""
    shapes, source = _read_layer(path, layer, notes)
    polygons = _polygons_among(shapes, notes)
    x, y = shapely.get_coordinates(polygons).T
    if not np.isfinite([x, y]).all():
        raise InputError("some of its coordinates are not numbers. Export it again.")
    source = read_crs(source if crs is None else crs)
    fits_degrees = np.abs(x).max() <= 360 and np.abs(y).max() <= 90 + 1e-6
    if (
        source
        and crs is None
        and is_geographic(source)
        and not fits_degrees
        and path.suffix.lower().endswith("json")
    ):
        source = None
        notes.append(
            'its coordinates are not longitude and latitude, so it keeps its own units. Give crs, or crs = "none".'
        )
    elif not source and crs is None and fits_degrees and path.suffix.lower() == ".shp":
        notes.append(
            'it has no .prj file, so it keeps its own units. If those are degrees, give crs = "EPSG:4326".'
        )
    if source and is_geographic(source) and fits_degrees:
        polygons = _unwrapped(polygons)
    land = _repaired(polygons, notes)
    if not source:
        return land, None
    # An edge is straight in the file's coordinates, and may be curved in ours.
    smooth = shapely.segmentize(land, np.ptp(np.reshape(land.bounds, (2, 2)), axis=0).max() / 200)
    frame = choose_projection(source, shapely.get_coordinates(smooth).T, notes)
    projected = shapely.transform(
        land if frame.crs == source else smooth, lambda xy: frame.from_crs(source, *xy.T).T
    )
    return valid_area(projected), frame


def valid_area(shape: Geometry) -> Geometry:
    return shapely.make_valid(shape, method="structure", keep_collapsed=False)


def _read_layer(path: Path, layer: str | None, notes: list[str]) -> tuple[np.ndarray, str | None]:
    source: Path | bytes = path.absolute()
    if path.suffix.lower().endswith("json"):
        # Given the text itself, GDAL cannot take the file for some other format that names further files.
        source = path.read_bytes()
        if source.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            source = source.decode("utf-16", errors="replace").encode()
        if not (source := source.removeprefix(codecs.BOM_UTF8).strip()).startswith(b"{"):
            raise InputError(
                "it is not GeoJSON, which starts with {. Export it again from your GIS."
            )
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            listed = pyogrio.list_layers(source).tolist()
            layers = {
                name: number
                for number, (name, kind) in enumerate(listed)
                if kind and "Point" not in kind
            }
            if layer is None and len(layers) > 1:
                raise InputError(
                    f"it has several layers. Choose one with habitat.layer: {', '.join(layers)}."
                )
            if layer is not None and layer not in layers:
                raise InputError(f'it has no layer "{layer}". {suggest(layer, layers)}')
            about, _, shapes, _ = pyogrio.raw.read(
                source,
                layer=layers[layer] if layer else min(layers.values(), default=0),
                columns=[],
                force_2d=True,
            )
            shapes = shapely.from_wkb([] if shapes is None else shapes, on_invalid="fix")
    except _GDAL_ERRORS as error:
        companions = (
            " A Shapefile needs its .shx and .dbf beside it."
            if path.suffix.lower() == ".shp"
            else ""
        )
        reason = re.sub(r"/vsimem/\w+", path.name, str(error)).split(";")[0].rstrip(".")[:200]
        raise InputError(
            f"it cannot be read as an outline ({reason}).{companions} Export it again."
        ) from None
    notes += dict.fromkeys(
        f"GDAL says: {one.message}" for one in caught or () if one.category is RuntimeWarning
    )
    if missing := int(shapely.is_missing(shapes).sum()):
        notes.append(f"left out {count(missing, 'feature')} with no readable shape.")
    return shapes[~shapely.is_missing(shapes)], about["crs"]


def _polygons_among(shapes: np.ndarray, notes: list[str]) -> np.ndarray:
    parts = shapely.get_parts(shapely.get_parts(shapes))
    parts = parts[~shapely.is_empty(parts)]
    dimensions = shapely.get_dimensions(parts)
    if (dimensions == 2).any():
        if others := int((dimensions < 2).sum()):
            notes.append(f"left out {others} points or lines: only polygons are habitat.")
        return parts[dimensions == 2]
    enclosed = shapely.build_area(shapely.union_all(parts[dimensions == 1]))
    if enclosed.is_empty:
        raise InputError(
            "it holds no polygon, and no closed line. Give the outline of the habitat."
        )
    notes.append("it holds lines and no polygons, so the habitat is what the lines enclose.")
    return shapely.get_parts(enclosed)


def _repaired(polygons: np.ndarray, notes: list[str]) -> Geometry:
    repeats = sum(
        int((np.diff(shapely.get_coordinates(ring), axis=0) == 0).all(axis=1).sum())
        for ring in shapely.get_rings(polygons)
    )
    invalid = int((~shapely.is_valid(polygons)).sum())
    defects = [count(repeats, "repeated point")] * bool(repeats)
    defects += [f"{count(invalid, 'polygon')} whose rings touch or cross"] * bool(invalid)
    if defects:
        notes.append(f"repaired {' and '.join(defects)}.")
    land = shapely.union_all(valid_area(polygons))
    if not land.area > 0:
        raise InputError("its polygons have no area. Give the outline of the habitat.")
    return land


def _unwrapped(polygons: np.ndarray) -> np.ndarray:
    """With longitudes that run on across the 180th meridian."""
    centre = central_longitude(shapely.get_coordinates(polygons)[:, 0])

    def unwrap(ring: Geometry) -> Floats:
        points = shapely.get_coordinates(ring)
        turns = np.cumsum(np.append(0, np.round(np.diff(points[:, 0]) / 360)))
        # A ring around a pole does not close when unwrapped.
        longitudes = points[:, 0] - 360 * turns * (turns[-1] == 0)
        points[:, 0] = longitudes - 360 * np.round(
            (longitudes.min() + longitudes.max() - 2 * centre) / 720
        )
        return points

    return np.array(
        [
            shapely.Polygon(unwrap(one.exterior), list(map(unwrap, one.interiors)))
            for one in polygons
        ]
    )
