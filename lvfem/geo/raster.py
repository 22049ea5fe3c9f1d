"""A raster's pixels: where they are, and which have data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rasterio.enums import ColorInterp
from rasterio.transform import Affine
from rasterio.windows import Window

from lvfem.arrays import Floats
from lvfem.geo.projection import Projection, whole_turn

MOST_PIXELS = 10**9
"""The most pixels that are read of a raster. A mask of them alone takes a gigabyte."""
PIXELS_AT_ONCE = 4_000_000
"""The pixels in one strip, which take 32 MB. Larger strips need more memory and fewer reads."""
_SEAM = 0.05
"""Pixels by which a turn of the globe may miss a whole number, since files round a pixel's size."""
_POINTS_PER_SIDE = 33
_USUAL_MARKS = (-9999, -32768, -99999)
"""Numbers that mark missing data in many a file that does not declare them."""
_HUGE = 1e36
"""Beyond this lie only the ends of float32 and NetCDF's fill value, however they were rounded."""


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
    notes: list[str]
    """What the user should know of the reading."""
    palette: tuple[np.ndarray, np.ndarray] | None = None
    """By stored number, the one that it stands for, and whether that is data."""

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
        has_data[part] = self._has_data(stored[part], window)
        if self.palette:
            numbers, is_data = self.palette
            has_data[part] &= is_data[stored[part]]
            stored[part] = numbers[stored[part]]

    def _has_data(self, stored: np.ndarray, window: Window) -> np.ndarray:
        """Every kind of mark counts. GDAL heeds only one kind, and an alpha of 8 or 16 bits."""
        dataset = self.dataset
        has_data = (dataset.read_masks(self.band, window=window) > 0) & np.isfinite(stored)
        for band, meaning in enumerate(dataset.colorinterp, start=1):
            if meaning == ColorInterp.alpha and band != self.band:
                has_data &= dataset.read(band, window=window) > 0
        declared = dataset.nodatavals[self.band - 1]
        if declared is not None and abs(declared) > _HUGE:
            has_data &= np.sign(declared) * stored < _HUGE
        elif declared is not None:
            has_data &= stored != declared
            if stored.dtype.kind == "f":
                has_data &= stored != float(np.float32(declared))
        if stored.dtype.kind == "u" or stored.itemsize == 1:
            return has_data
        is_marked = has_data & (np.isin(stored, _USUAL_MARKS) | (np.abs(stored) > _HUGE))
        for mark in np.unique(stored[is_marked])[: len(_USUAL_MARKS)]:
            note = (
                f"its pixels of {mark:g} are taken to have no data, though it does not say so. "
                "If they are true values, change them by a little."
            )
            if note not in self.notes:
                self.notes.append(note)
        return has_data & ~is_marked


def picture_transform(shape: tuple[int, ...], width: float | None) -> Affine:
    """The transform of a picture whose bottom left is the origin. By default a pixel is 1 wide."""
    rows, columns = shape
    pixel = 1.0 if width is None else width / columns
    return Affine(pixel, 0, 0, 0, -pixel, pixel * rows)
