"""Where a raster lies: by its own coordinates, its control points or its side files."""

from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from PIL import ExifTags, Image
from rasterio.transform import Affine

from lvfem.errors import InputError
from lvfem.geo.projection import HIGHEST_LATITUDE, read_crs
from lvfem.geo.raster import PixelGrid, picture_transform

_MISFIT = 0.1
"""Pixels by which control points may miss the best even grid."""
_TURNS = {
    2: (-1, 0, 0, 1),
    3: (-1, 0, 0, -1),
    4: (1, 0, 0, -1),
    5: (0, 1, 1, 0),
    6: (0, -1, 1, 0),
    7: (0, -1, -1, 0),
    8: (0, 1, -1, 0),
}
"""By EXIF orientation, the matrix from a stored column and row to those that are shown."""


def place(dataset: Any, path: Path, crs: str | None, width: float | None) -> PixelGrid:
    """The pixels of an open dataset. `crs` replaces its own, and `width` is that of a picture."""
    transform = dataset.transform
    own_crs = dataset.crs
    control_points, their_crs = dataset.gcps
    is_picture = dataset.driver == "PNG"
    if transform == Affine.identity() and control_points:
        transform = _through(control_points)
        own_crs = their_crs
    elif transform == Affine.identity() and dataset.rpcs:
        raise InputError("it is placed by a camera's model. Warp it to a grid, as with gdalwarp.")
    if transform == Affine.identity() or (is_picture and width is not None):
        transform = _of_picture(dataset, path, width)
        return PixelGrid(transform, dataset.shape, read_crs(crs))
    if width is not None:
        raise InputError("it has coordinates of its own. Remove width.")
    if crs is None:
        crs = own_crs.to_wkt() if own_crs else _from_prj(path)
    return PixelGrid(transform, dataset.shape, read_crs(crs))


def looks_like_degrees(pixels: PixelGrid) -> bool:
    """Whether it has small pixels within the globe's range, and no corner or centre at 0."""
    height, width = pixels.shape
    columns, rows = np.array([[0, width, 0, width, width / 2], [0, 0, height, height, height / 2]])
    x, y = pixels.transform @ (columns, rows)
    size = abs(pixels.transform.determinant) ** 0.5
    is_global = np.isclose(np.ptp(x), 360, rtol=0.01)
    fits = np.abs(x).max() <= 360 + size and np.abs(y).max() <= HIGHEST_LATITUDE + size
    return bool(fits and (is_global or (size < 1 and np.hypot(x, y).min() > size)))


def _through(control_points: list[Any]) -> Affine:
    pixels = np.array([(point.col, point.row, 1) for point in control_points])
    places = np.array([(point.x, point.y) for point in control_points])
    fitted, _, rank, _ = np.linalg.lstsq(pixels, places)
    transform = Affine(*fitted.T.ravel())
    misfit = np.abs(pixels @ fitted - places).max()
    if rank < 3 or not misfit < _MISFIT * abs(transform.determinant) ** 0.5:
        raise InputError(
            "it is placed by control points that fit no even grid. Warp it, as with gdalwarp."
        )
    return transform


def _of_picture(dataset: Any, path: Path, width: float | None) -> Affine:
    """A picture is turned as a viewer shows it."""
    orientation = 1
    if dataset.driver == "PNG":
        orientation = _orientation(path)
    if orientation not in _TURNS:
        return picture_transform(dataset.shape, width)
    a, b, d, e = _TURNS[orientation]
    shape = dataset.shape if a else dataset.shape[::-1]
    to_shown = Affine(a, b, shape[1] if a + b < 0 else 0, d, e, shape[0] if d + e < 0 else 0)
    return picture_transform(shape, width) @ to_shown


def _orientation(path: Path) -> int:
    try:
        with Image.open(path) as picture:
            return picture.getexif().get(ExifTags.Base.Orientation, 1)
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(
            f"it cannot be read as a picture ({str(error)[:200]}). Save it as a GeoTIFF."
        ) from None


def _from_prj(path: Path) -> str | None:
    """The coordinate system in a .prj file beside it, which GDAL reads only for some formats."""
    plain = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    for side in (plain.with_suffix(".prj"), plain.with_suffix(".PRJ")):
        if side.is_file():
            text = side.read_text("utf-8-sig", errors="replace").strip()
            try:
                return pyproj.CRS.from_wkt(text).to_wkt() if text else None
            except pyproj.exceptions.CRSError:
                raise InputError(
                    f"{side.name} beside it holds no known coordinate system. Give crs."
                ) from None
    return None
