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
from lvfem.geo.projection import Projection, read_crs, whole_turn

MOST_PIXELS = 10**9
"""The most pixels that are read of a raster. A mask of them alone takes a gigabyte."""
PIXELS_AT_ONCE = 4_000_000
"""The pixels in one strip, which take 32 MB. Larger strips need more memory and fewer reads."""
_SEAM = 0.05
"""Pixels by which a turn of the globe may miss a whole number, since files round a pixel's size."""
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

    @property
    def columns_per_turn(self) -> int | None:
        """The columns in a turn of the globe, if they are meridians and it has a whole number."""
        turn = whole_turn(self.crs) if self.crs else None
        if turn is None or self.transform.b or self.transform.d:
            return None
        columns = turn / abs(self.transform.a)
        return round(columns) if abs(columns - round(columns)) <= _SEAM else None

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

    @property
    def stored_type(self) -> np.dtype:
        return np.dtype(self.dataset.dtypes[self.band - 1])

    @property
    def scale_and_offset(self) -> tuple[float, float]:
        """What turns a stored number into the one that is meant."""
        return self.dataset.scales[self.band - 1], self.dataset.offsets[self.band - 1]

    @property
    def is_plain(self) -> bool:
        """Whether the stored numbers are those that are meant."""
        return self.scale_and_offset == (1, 0)

    def numbers(self, stored: np.ndarray) -> Floats:
        """The numbers that stored ones stand for."""
        numbers = stored.astype(np.float64)
        scale, offset = self.scale_and_offset
        return numbers if self.is_plain else scale * numbers + offset

    def strips(self, rows: range, columns: range) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """A window, in strips that each fit in memory.

        For each: its rows of the window, its stored numbers, and which of those are data. There
        is none beyond the edges, but in degrees the raster comes again with each turn of the globe.
        """
        turn = self.pixels.columns_per_turn
        shifts = (-turn, turn, 0) if turn else (0,)
        height = 1 + PIXELS_AT_ONCE // len(columns)
        for top in range(0, len(rows), height):
            strip = slice(top, min(top + height, len(rows)))
            shape = (strip.stop - strip.start, len(columns))
            stored = np.zeros(shape, dtype=self.stored_type)
            has_data = np.zeros(shape, dtype=bool)
            for shift in shifts:
                self._read_into(stored, has_data, rows.start + top, columns.start + shift)
            yield strip, stored, has_data

    def _read_into(self, stored: np.ndarray, has_data: np.ndarray, row: int, column: int) -> None:
        """Fills in the raster's part of a window that starts at this row and column."""
        height, width = self.shape
        top, bottom = np.clip([row, row + stored.shape[0]], 0, height)
        left, right = np.clip([column, column + stored.shape[1]], 0, width)
        if top >= bottom or left >= right:
            return
        window = Window(left, top, right - left, bottom - top)
        part = np.s_[top - row : bottom - row, left - column : right - column]
        stored[part] = self.dataset.read(self.band, window=window)
        has_data[part] = self.dataset.read_masks(self.band, window=window) > 0
        has_data[part] &= np.isfinite(stored[part])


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
