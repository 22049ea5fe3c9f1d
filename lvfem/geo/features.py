"""Reading the shapes in a GeoJSON file, a Shapefile or a GeoPackage, as they are written."""

import codecs
import re
import warnings
from pathlib import Path

import numpy as np
import pyogrio
import shapely

from lvfem.errors import InputError, count, suggest

_READING_ERRORS = (
    pyogrio.errors.DataSourceError,
    pyogrio.errors.DataLayerError,
    shapely.errors.ShapelyError,
)


def read_shapes(path: Path, layer: str | None, notes: list[str]) -> tuple[np.ndarray, str | None]:
    """The shapes of one layer, and the coordinate system that the file gives them."""
    source = _geojson_text(path) if is_geojson(path) else path.absolute()
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            number = _layer_number(source, layer)
            about, _, encoded, _ = pyogrio.raw.read(source, layer=number, columns=[], force_2d=True)
            shapes = shapely.from_wkb([] if encoded is None else encoded, on_invalid="fix")
    except _READING_ERRORS as error:
        raise InputError(_unreadable(path, error)) from None

    from_gdal = [warning for warning in caught or () if warning.category is RuntimeWarning]
    notes.extend(dict.fromkeys(f"GDAL says: {warning.message}" for warning in from_gdal))
    is_missing = shapely.is_missing(shapes)
    if is_missing.any():
        features = count(int(np.count_nonzero(is_missing)), "feature")
        notes.append(f"left out {features} with no readable shape.")
    return shapes[~is_missing], about["crs"]


def is_geojson(path: Path) -> bool:
    return path.suffix.lower().endswith("json")


def _geojson_text(path: Path) -> bytes:
    """The file's text in UTF-8.

    Given the text itself, GDAL cannot take the file for some other format that names further files.
    """
    text = path.read_bytes()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", errors="replace").encode()
    text = text.removeprefix(codecs.BOM_UTF8).strip()
    if not text.startswith(b"{"):
        raise InputError("it is not GeoJSON, which starts with {. Export it again from your GIS.")
    return text


def _layer_number(source: Path | bytes, wanted: str | None) -> int:
    """The place in the file of the wanted layer, or of the only one that may hold an outline."""
    layers = {}
    for number, (name, kind) in enumerate(pyogrio.list_layers(source).tolist()):
        if kind and "Point" not in kind:
            layers[name] = number
    if wanted is None:
        if len(layers) > 1:
            raise InputError(
                f"it has several layers. Choose one with habitat.layer: {', '.join(layers)}."
            )
        return min(layers.values(), default=0)
    if wanted not in layers:
        raise InputError(f'it has no layer "{wanted}". {suggest(wanted, layers)}')
    return layers[wanted]


def _unreadable(path: Path, error: Exception) -> str:
    # GDAL calls a text that it was handed by a name of its own.
    reason = re.sub(r"/vsimem/\w+", lambda _: path.name, str(error))
    reason = reason.split(";")[0].rstrip(".")[:200]
    advice = "Export it again."
    if path.suffix.lower() == ".shp":
        advice = f"A Shapefile needs its .shx and .dbf beside it. {advice}"
    return f"it cannot be read as an outline ({reason}). {advice}"
