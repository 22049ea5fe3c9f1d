"""Reading the shapes in a GeoJSON file, a Shapefile or a GeoPackage, as they are written.

GDAL is given a copy or a link under a plain name, of a checked format. So no character of a path
means anything to it, and it cannot take the file for a format that names other files or addresses.
"""

import codecs
import json
import re
import tempfile
import unicodedata
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyogrio
import shapely

from lvfem.errors import InputError, count, suggest
from lvfem.geo.archives import unzip, zipped_names

_READING_ERRORS = (
    pyogrio.errors.DataSourceError,
    pyogrio.errors.DataLayerError,
    shapely.errors.ShapelyError,
    UnicodeDecodeError,
)
_SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_SIGNATURES = {".shp": b"\x00\x00\x27\x0a", ".gpkg": b"SQLite format 3\x00"}
_JSON_DRIVERS = {b'"arcs"': "TopoJSON", b'"esriGeometry': "ESRIJSON", b'"rings"': "ESRIJSON"}
"""By a word that tells them from GeoJSON."""
_MOST_CHOICES = 30
"""Of an attribute's values, for a message to list."""


@dataclass(frozen=True)
class ShapeFile:
    """A file of shapes, and which of them are wanted."""

    path: Path
    layer: str | None = None
    select: Mapping[str, Any] | None = None
    """By attribute: the value that a shape must have, or a list of which any will do."""


def read_shapes(file: ShapeFile, notes: list[str]) -> tuple[np.ndarray, str | None]:
    """The wanted shapes, and the coordinate system that the file gives them."""
    shapes, crs, _ = read_features(file, [], notes)
    return shapes, crs


def read_features(
    file: ShapeFile, attributes: list[str], notes: list[str]
) -> tuple[np.ndarray, str | None, list[np.ndarray]]:
    """The same, with the shapes' values of some attributes."""
    wanted = {**(file.select or {}), **dict.fromkeys(attributes)}
    with tempfile.TemporaryDirectory() as folder:
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                source, number = _source(file, Path(folder))
                about, _, encoded, columns = pyogrio.raw.read(
                    source,
                    layer=number,
                    columns=_attributes(source, number, wanted),
                    force_2d=True,
                )
                shapes = shapely.from_wkb([] if encoded is None else encoded, on_invalid="fix")
        except _READING_ERRORS as error:
            raise InputError(_unreadable(file.path, _renamed(error, folder, file.path))) from None
    for warning in caught or ():
        note = f"GDAL says: {_renamed(warning.message, folder, file.path)}"
        if warning.category is RuntimeWarning and note not in notes:
            notes.append(note)
    fields = dict(zip(about["fields"], columns, strict=True))
    is_kept = _is_selected(fields, file.select) if file.select else np.ones(len(shapes), dtype=bool)
    is_missing = shapely.is_missing(shapes) & is_kept
    is_kept &= ~is_missing
    if is_missing.any():
        features = count(int(np.count_nonzero(is_missing)), "feature")
        notes.append(f"left out {features} with no readable shape.")
    return shapes[is_kept], about["crs"], [fields[name][is_kept] for name in attributes]


def is_geojson(path: Path) -> bool:
    return path.suffix.lower().endswith("json")


def _source(file: ShapeFile, folder: Path) -> tuple[str, int]:
    """The name by which GDAL may open the file, and the number of the wanted layer."""
    path = file.path
    ending = path.suffix.lower()
    if is_geojson(path):
        text = _json_text(path)
        (folder / "shapes.json").write_bytes(text)
        source = f"{_json_driver(text)}:{folder / 'shapes.json'}"
    elif ending == ".zip":
        ending = ".shp"
        _unzip_shapefile(file, folder)
    elif ending == ".shp":
        for part in _SHAPEFILE_PARTS:
            spellings = [path.with_suffix(spelt) for spelt in (part, part.upper())]
            original = path if part == ".shp" else next(filter(Path.is_file, spellings), None)
            if original:
                (folder / f"shapes{part}").symlink_to(original.absolute())
    else:
        (folder / f"shapes{ending}").symlink_to(path.absolute())
    if ending in _SIGNATURES:
        source = str(folder / f"shapes{ending}")
        with Path(source).open("rb") as opened:
            if not opened.read(16).startswith(_SIGNATURES[ending]):
                raise InputError(_unreadable(path, f"it does not start as a {ending} file does"))
    if ending == ".gpkg":
        source = f"GPKG:{source}"
    # A file of one layer calls it after itself, and the copy has another name.
    if file.layer is None or (ending != ".gpkg" and file.layer == path.stem):
        return source, _layer_number(source, None)
    return source, 0 if path.suffix.lower() == ".zip" else _layer_number(source, file.layer)


def _unzip_shapefile(file: ShapeFile, folder: Path) -> None:
    names = zipped_names(file.path)
    mains = [name for name in names if name.suffix.lower() == ".shp"]
    if not mains:
        raise InputError("it holds no Shapefile. Unpack it, and give the file in it.")
    has_twins = len({name.stem for name in mains}) < len(mains)
    layers = {str(name.with_suffix("")) if has_twins else name.stem: name for name in mains}
    main = layers[_chosen_layer(list(layers), file.layer)]
    parts = [name for name in names if name.with_suffix("") == main.with_suffix("")]
    wanted = [name for name in parts if name.suffix.lower() in _SHAPEFILE_PARTS]
    unzip(file.path, {name: folder / f"shapes{name.suffix.lower()}" for name in wanted})


def _json_text(path: Path) -> bytes:
    """The file's text in UTF-8."""
    text = path.read_bytes()
    if text.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = text.decode("utf-16", errors="replace").encode()
    text = text.removeprefix(codecs.BOM_UTF8).strip()
    if not text.startswith(b"{"):
        raise InputError("it is not GeoJSON, which starts with {. Export it again from your GIS.")
    if _links_to_its_crs(text):
        raise InputError(
            "its crs is a link, which lvfem does not follow. Remove that from the file, and give "
            "crs in the case."
        )
    return text


def _links_to_its_crs(text: bytes) -> bool:
    if not re.search(rb"(?i)link|url|\\u00", text):
        return False
    links = []

    def note_links(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        for name, value in pairs:
            if name.lower() == "crs" and isinstance(value, dict):
                links.append(str(value.get("type")).lower().startswith(("link", "url")))
        return {name.lower(): value for name, value in pairs}

    try:
        json.loads(text.decode("utf-8", "replace"), object_pairs_hook=note_links, strict=False)
    except (ValueError, RecursionError):
        # GDAL reads looser text than Python does, so any mention of a crs is then too many.
        return bool(re.search(rb"(?i)crs\W+\{|\\u00[4-7]", text))
    return any(links)


def _json_driver(text: bytes) -> str:
    if b'"coordinates"' not in text or re.search(rb'"type"\s*:\s*"Topology"', text):
        for word, driver in _JSON_DRIVERS.items():
            if word in text:
                return driver
    is_sequence = re.search(rb"\}[ \t\r]*\n\x1e?\{", text)
    return "GeoJSONSeq" if is_sequence else "GeoJSON"


def _layer_number(source: str, wanted: str | None) -> int:
    """The place in the file of the wanted layer, or of the only one that is not of points."""
    listed = pyogrio.list_layers(source).tolist()
    numbers = {name: number for number, (name, kind) in enumerate(listed) if kind}
    areas = [name for name, kind in listed if kind and "Point" not in kind]
    if wanted is None and not areas:
        return min(numbers.values(), default=0)
    return numbers[_chosen_layer(areas if wanted is None else list(numbers), wanted)]


def _chosen_layer(layers: list[str], wanted: str | None) -> str:
    if wanted is None and len(layers) > 1:
        raise InputError(f"it has several layers. Choose one with layer: {', '.join(layers)}.")
    if wanted is not None and wanted not in layers:
        raise InputError(f'it has no layer "{wanted}". {suggest(wanted, layers)}')
    return wanted or layers[0]


def _attributes(source: str, layer: int, select: Mapping[str, Any]) -> list[str]:
    known = pyogrio.read_info(source, layer=layer)["fields"].tolist() if select else []
    for name in select:
        if name not in known:
            key = "polygon_key" if select[name] is None else "select"
            raise InputError(
                f'{key}: its shapes have no attribute "{name}". {suggest(name, known)}'
            )
    return list(select)


def _is_selected(columns: dict[str, np.ndarray], select: Mapping[str, Any]) -> np.ndarray:
    matches = []
    for name, wanted in select.items():
        spelt = np.array([_spelling(value) for value in columns[name].tolist()], dtype=object)
        values = [_spelling(value) for value in (wanted if isinstance(wanted, list) else [wanted])]
        for value in values:
            if value not in spelt:
                choices = sorted(set(spelt))
                advice = suggest(value, choices)
                if len(choices) > _MOST_CHOICES and not advice.endswith("?"):
                    advice = suggest(value, choices[:_MOST_CHOICES])
                raise InputError(f'select: no shape has {name} = "{value}". {advice}')
        matches.append(np.isin(spelt, values))
    is_selected = np.all(matches, axis=0)
    if not is_selected.any():
        raise InputError("select: no shape has all of these attributes together. Remove one.")
    return is_selected


def _spelling(value: Any) -> str:
    """An attribute's value as text, so that 7, 7.0 and "7" are the same."""
    if isinstance(value, float | bool):
        return f"{value:.15g}"
    return unicodedata.normalize("NFC", str(value)).strip()


def _renamed(message: object, folder: str, path: Path) -> str:
    """GDAL's message, with the user's name for the file in place of the copy's."""
    return re.sub(rf"(\w+:)?{re.escape(folder)}/shapes", lambda _: path.stem, str(message))


def _unreadable(path: Path, reason: str) -> str:
    advice = "Export it again."
    if path.suffix.lower() in (".shp", ".zip"):
        advice = f"A Shapefile needs its .shx and .dbf beside it. {advice}"
    return f"it cannot be read as an outline ({reason.split(';')[0].rstrip('.')[:200]}). {advice}"
