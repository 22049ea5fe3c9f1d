"""Opening a raster: GeoTIFF, ESRI ASCII or PNG."""

import codecs
import io
import os
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from PIL import Image, ImageOps
from rasterio.transform import Affine
from rasterio.windows import Window

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.geo.projection import read_crs

PIXELS_AT_ONCE = 4_000_000
_DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".txt": "AAIGrid", ".png": "PNG"}
_GDAL_SETTINGS = {"GDAL_CACHEMAX": 256, "AAIGRID_DATATYPE": "Float64"}
# conda-forge lets PROJ fetch grids on the fly, which fails offline. GDAL takes this from the environment alone.
os.environ["PROJ_NETWORK"] = "OFF"


@dataclass(frozen=True)
class Raster:
    dataset: Any
    band: int
    transform: Affine
    """From (column, row) to the raster's coordinates."""
    crs: str | None

    @property
    def shape(self) -> tuple[int, int]:
        return self.dataset.shape

    def rim(self) -> Floats:
        """Rows x and y of points all around it."""
        along, ends = np.linspace(0, 1, 33), np.repeat([0.0, 1.0], 33)
        columns, rows = np.append(np.tile(along, 2), ends), np.append(ends, np.tile(along, 2))
        return np.array(self.transform @ (columns * self.shape[1], rows * self.shape[0]))

    def read(self, rows: range, columns: range) -> Floats:
        """Not a number where there is no data, and beyond the edges."""
        values = np.full((len(rows), len(columns)), np.nan)
        (top, bottom), (left, right) = (
            np.clip([span.start, span.stop], 0, size)
            for span, size in zip((rows, columns), self.shape, strict=True)
        )
        if top < bottom and left < right:
            window, band = Window(left, top, right - left, bottom - top), self.band
            inside = values[
                top - rows.start : bottom - rows.start, left - columns.start : right - columns.start
            ]
            inside[:] = self.dataset.read(band, window=window)
            inside[self.dataset.read_masks(band, window=window) == 0] = np.nan
            scale, offset = self.dataset.scales[band - 1], self.dataset.offsets[band - 1]
            if (scale, offset) != (1, 0):
                inside[:] = scale * inside + offset
        return values


@contextmanager
def open_raster(
    path: Path, band: int | None, crs: str | None, width: float | None
) -> Iterator[Raster]:
    """A picture with no coordinates of its own is `width` wide, or else a pixel is 1, from the bottom left."""
    if not (driver := _DRIVERS.get(path.suffix.lower())):
        raise InputError(
            f"a map's name must end in one of {', '.join(_DRIVERS)}. Save it as a GeoTIFF."
        )
    try:
        with ExitStack() as stack:
            stack.enter_context(rasterio.Env(**_GDAL_SETTINGS))
            stack.enter_context(
                warnings.catch_warnings(
                    action="ignore", category=rasterio.errors.NotGeoreferencedWarning
                )
            )
            if driver == "AAIGrid":
                _check_ascii(path)
            dataset = stack.enter_context(rasterio.open(path.absolute(), driver=driver))
            if (band or 1) > dataset.count:
                raise InputError(f"it has no band {band}. Give one from 1 to {dataset.count}.")
            transform = dataset.transform
            if transform == Affine.identity():
                transform = picture_transform(dataset.shape, width)
            elif width is not None:
                raise InputError("it has coordinates of its own. Remove width.")
            own = dataset.crs.to_wkt() if dataset.crs else None
            yield Raster(dataset, band or 1, transform, read_crs(own if crs is None else crs))
    except (rasterio.errors.RasterioError, rasterio._err.CPLE_BaseError) as error:
        reason = (
            str(error.__cause__ or error).replace(str(path.absolute()), path.name).rstrip(".")[:200]
        )
        raise InputError(f"it cannot be read as a raster ({reason}). Export it again.") from None


def picture_transform(shape: tuple[int, ...], width: float | None) -> Affine:
    pixel = 1.0 if width is None else width / shape[1]
    return Affine(pixel, 0, 0, 0, -pixel, pixel * shape[0])


def read_drawing(path: Path, invert: bool) -> tuple[np.ndarray, str]:
    """Which pixels are habitat, and in words."""
    try:
        with (
            warnings.catch_warnings(action="ignore", category=Image.DecompressionBombWarning),
            Image.open(path) as stored,
        ):
            picture = ImageOps.exif_transpose(stored)
            if picture.mode.startswith("I"):
                picture = Image.fromarray((np.asarray(picture) >> 8).astype(np.uint8))
            grey, alpha = (
                np.asarray(band) for band in picture.convert("RGBA").convert("LA").split()
            )
    except (OSError, SyntaxError, ValueError, Image.DecompressionBombError) as error:
        raise InputError(
            f"it cannot be read as a picture ({str(error)[:200]}). Save it again as a PNG."
        ) from None
    is_dark, is_opaque = grey < 128, alpha >= 128
    if not invert:
        return is_dark & is_opaque, "the dark, opaque pixels"
    if (~is_dark & is_opaque).any():
        return ~is_dark & is_opaque, "the light, opaque pixels"
    return ~is_opaque, "the transparent pixels"


def _check_ascii(path: Path) -> None:
    """GDAL reads a word, or a row with a value missing, without complaint."""
    with path.open("rb") as file:
        if file.read(4).startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise InputError(
                "it starts with a byte-order mark, which GDAL cannot read. Save it as plain ASCII."
            )
        file.seek(0)
        header, values = {}, 0
        for number, line in enumerate(io.TextIOWrapper(file, "latin-1"), start=1):
            text = line.lower().replace("\x1a", "")
            words = text.split()
            if not values and len(words) == 2 and words[0][:1].isalpha() and words[0] != "nan":
                header[words[0]] = words[1]
            elif stray := text.replace("nan", "").encode().translate(None, b"0123456789+-.,e \t\n"):
                found = stray[:20].decode(errors="replace")
                raise InputError(
                    f'line {number} has "{found}" among its numbers. Write the NODATA_value there.'
                )
            else:
                values += len(words)
    sizes = [header.get(key, "") for key in ("ncols", "nrows")]
    if not all(size.isdigit() for size in sizes):
        raise InputError(
            "it does not start with ncols and nrows, as an ESRI ASCII grid does. Export it again."
        )
    if values != int(sizes[0]) * int(sizes[1]):
        raise InputError(
            f"it holds {values:,} values, and ncols × nrows is {int(sizes[0]) * int(sizes[1]):,}. Export it again."
        )
