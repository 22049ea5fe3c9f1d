"""Opening a raster: GeoTIFF, ESRI ASCII or PNG."""

from __future__ import annotations

import codecs
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from numpy.typing import ArrayLike
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.transform import Affine
from rasterio.windows import Window

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.geo.projection import Projection, read_crs

PIXELS_AT_ONCE = 4_000_000
"""The pixels in one strip, which take 32 MB. Larger strips need more memory and fewer reads."""
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".txt": "AAIGrid", ".png": "PNG"}
_GDAL_SETTINGS = {"GDAL_CACHEMAX": 256, "AAIGRID_DATATYPE": "Float64"}
_POINTS_PER_SIDE = 33
_BYTES_OF_NUMBERS = b"0123456789+-.,e \t\n"

# conda-forge lets PROJ fetch grids on the fly, which fails offline. GDAL takes this setting from
# the environment alone.
os.environ["PROJ_NETWORK"] = "OFF"


@dataclass(frozen=True)
class PixelGrid:
    """Where a raster's pixels are. Unlike a `Raster`, it needs no open file."""

    transform: Affine
    """The map from (column, row) to the raster's own coordinates."""
    shape: tuple[int, ...]
    """The numbers of rows and of columns."""
    crs: str | None

    def window(self, corner: tuple[int, int], shape: tuple[int, ...]) -> PixelGrid:
        """The pixels of a part of this shape, which starts at the (row, column) `corner`."""
        row, column = corner
        return PixelGrid(self.transform @ Affine.translation(column, row), shape, self.crs)

    def place(self, rows: ArrayLike, columns: ArrayLike, projection: Projection | None) -> Floats:
        """Rows x and y of places among the pixels, in a projection or else the raster's own units.

        A raster with no coordinate system is taken to share that of the projection's source.
        """
        rows = np.asarray(rows, dtype=np.float64)
        columns = np.asarray(columns, dtype=np.float64)
        x, y = self.transform @ (columns, rows)
        if projection is None:
            return np.array([x, y])
        return projection.from_crs(self.crs or projection.source, x, y)

    def pixel_size(self, row: float, column: float, projection: Projection | None) -> Floats:
        """The height and width of the pixel at one place, in the units that `place` gives."""
        rows = [row, row + 1, row]
        columns = [column, column, column + 1]
        here, below, beside = self.place(rows, columns, projection).T
        return np.linalg.norm([below - here, beside - here], axis=1)


@dataclass(frozen=True)
class Raster:
    """One band of an open raster."""

    dataset: Any
    band: int
    transform: Affine
    """The map from (column, row) to the raster's own coordinates."""
    crs: str | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.dataset.shape

    @property
    def pixels(self) -> PixelGrid:
        return PixelGrid(self.transform, self.shape, self.crs)

    def rim(self) -> Floats:
        """Rows x and y of points all around it, in its own coordinates."""
        height, width = self.shape
        along = np.tile(np.linspace(0, 1, _POINTS_PER_SIDE), 2)
        ends = np.repeat([0.0, 1.0], _POINTS_PER_SIDE)
        rows = height * np.append(ends, along)
        columns = width * np.append(along, ends)
        return self.pixels.place(rows, columns, projection=None)

    def read(self, rows: range, columns: range) -> Floats:
        """The values in a window. They are NaN where there is no data, and beyond the edges."""
        height, width = self.shape
        top, bottom = np.clip([rows.start, rows.stop], 0, height)
        left, right = np.clip([columns.start, columns.stop], 0, width)
        values = np.full((len(rows), len(columns)), np.nan)
        if top >= bottom or left >= right:
            return values
        window = Window(left, top, right - left, bottom - top)
        inside = values[
            top - rows.start : bottom - rows.start,
            left - columns.start : right - columns.start,
        ]
        inside[:] = self.dataset.read(self.band, window=window)
        inside[self.dataset.read_masks(self.band, window=window) == 0] = np.nan
        scale = self.dataset.scales[self.band - 1]
        offset = self.dataset.offsets[self.band - 1]
        if scale != 1 or offset != 0:
            inside[:] = scale * inside + offset
        return values

    def strips(
        self, rows: range, columns: range, block_height: int = 1
    ) -> Iterator[tuple[slice, Floats]]:
        """A window, in strips that each fit in memory: its rows of the window, and its values.

        No strip ends within a block of `block_height` rows.
        """
        blocks = 1 + PIXELS_AT_ONCE // (len(columns) * block_height)
        height = blocks * block_height
        for top in range(0, len(rows), height):
            strip = slice(top, min(top + height, len(rows)))
            yield strip, self.read(rows[strip], columns)


@contextmanager
def open_raster(
    path: Path, band: int | None, crs: str | None, width: float | None
) -> Iterator[Raster]:
    """One band of a file, by default the first. `crs` replaces the file's own.

    A raster with no coordinates is placed by `picture_transform`. GDAL's errors within the block
    become an `InputError`.
    """
    driver = _DRIVERS.get(path.suffix.lower())
    if driver is None:
        raise InputError(
            f"a map's name must end in one of {', '.join(_DRIVERS)}. Save it as a GeoTIFF."
        )
    if driver == "AAIGrid":
        _check_ascii(path)
    try:
        with (
            rasterio.Env(**_GDAL_SETTINGS),
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
            rasterio.open(path.absolute(), driver=driver) as dataset,
        ):
            yield _band_of(dataset, band or 1, crs, width)
    except (RasterioError, rasterio._err.CPLE_BaseError) as error:
        reason = str(error.__cause__ or error).replace(str(path.absolute()), path.name)
        reason = reason.rstrip(".")[:200]
        raise InputError(f"it cannot be read as a raster ({reason}). Export it again.") from None


def picture_transform(shape: tuple[int, ...], width: float | None) -> Affine:
    """The transform of a picture whose bottom left is the origin. By default a pixel is 1 wide."""
    rows, columns = shape
    pixel = 1.0 if width is None else width / columns
    return Affine(pixel, 0, 0, 0, -pixel, pixel * rows)


def _band_of(dataset: Any, band: int, crs: str | None, width: float | None) -> Raster:
    if band > dataset.count:
        raise InputError(f"it has no band {band}. Give one from 1 to {dataset.count}.")
    transform = dataset.transform
    if transform == Affine.identity():
        transform = picture_transform(dataset.shape, width)
    elif width is not None:
        raise InputError("it has coordinates of its own. Remove width.")
    if crs is None and dataset.crs:
        crs = dataset.crs.to_wkt()
    return Raster(dataset, band, transform, read_crs(crs))


def _check_ascii(path: Path) -> None:
    """Refuses an ESRI ASCII grid with a stray word or a missing value, which GDAL would read."""
    with path.open("rb") as file:
        start = file.read(4)
    if start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        raise InputError(
            "it starts with a byte-order mark, which GDAL cannot read. Save it as plain ASCII."
        )
    header, value_count = _scan_ascii(path)
    columns = header.get("ncols", "")
    rows = header.get("nrows", "")
    if not (columns.isdigit() and rows.isdigit()):
        raise InputError(
            "it does not start with ncols and nrows, as an ESRI ASCII grid does. Export it again."
        )
    expected = int(columns) * int(rows)
    if value_count != expected:
        raise InputError(
            f"it holds {value_count:,} values, and ncols × nrows is {expected:,}. Export it again."
        )


def _scan_ascii(path: Path) -> tuple[dict[str, str], int]:
    """The header of an ESRI ASCII grid, and the number of values after it."""
    header = {}
    value_count = 0
    with path.open(encoding="latin-1") as file:
        for number, line in enumerate(file, start=1):
            # \x1a is the end-of-file mark of DOS.
            text = line.lower().replace("\x1a", "")
            words = text.split()
            is_setting = len(words) == 2 and words[0][0].isalpha() and words[0] != "nan"
            if is_setting and not value_count:
                header[words[0]] = words[1]
                continue
            stray = text.replace("nan", "").encode().translate(None, _BYTES_OF_NUMBERS)
            if stray:
                found = stray[:20].decode(errors="replace")
                raise InputError(
                    f'line {number} has "{found}" among its numbers. Write the NODATA_value there.'
                )
            value_count += len(words)
    return header, value_count
