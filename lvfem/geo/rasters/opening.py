"""Opening a raster of any format that lvfem reads."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from rasterio.errors import NotGeoreferencedWarning, RasterioError

from lvfem.errors import InputError
from lvfem.geo.archives import gunzip
from lvfem.geo.endings import NETCDF, PICTURES, RASTERS, ending_of
from lvfem.geo.raster import Raster
from lvfem.geo.rasters.ascii_grid import check_ascii
from lvfem.geo.rasters.placing import place

_DRIVERS = {
    ".tif": "GTiff",
    ".tiff": "GTiff",
    ".asc": "AAIGrid",
    ".txt": "AAIGrid",
    ".grd": "RRASTER",
    ".png": "PNG",
}
_GDAL_SETTINGS = {"GDAL_CACHEMAX": 256 * 2**20, "AAIGRID_DATATYPE": "Float64"}


@dataclass(frozen=True)
class RasterFile:
    """A raster's file, and how it is to be read."""

    path: Path
    band: int | None = None
    crs: str | None = None
    """In place of the file's own."""
    width: float | None = None
    """That of a picture with no coordinates."""
    variable: str | None = None


@contextmanager
def open_raster(file: RasterFile, notes: list[str]) -> Iterator[Raster]:
    """One band of a file, by default the first. GDAL's errors in the block become `InputError`."""
    path = file.path
    with (
        tempfile.TemporaryDirectory() as folder,
        _explained(path),
        _opened(_readable(file, Path(folder), notes)) as dataset,
    ):
        band = 1 if ending_of(path) in NETCDF else file.band or 1
        if band > dataset.count:
            raise InputError(f"it has no band {band}. Give one from 1 to {dataset.count}.")
        if np.dtype(dataset.dtypes[band - 1].replace("complex_int16", "c8")).kind == "c":
            raise InputError("it holds complex numbers. Save one part of them as a band.")
        pixels = place(dataset, path, file.crs, file.width)
        raster = Raster(dataset, band, pixels.transform, pixels.crs, notes)
        yield _through_palette(raster) if ending_of(path) in PICTURES else raster


def side_files(path: Path) -> list[str]:
    """The names of the other files in its folder that GDAL reads with a raster."""
    if ending_of(path) not in _DRIVERS:
        return []
    # A file that cannot be opened is reported when it is read.
    with suppress(InputError), _explained(path), _opened(path) as dataset:
        files = [Path(name) for name in dataset.files]
        return [file.name for file in files if file.parent == path.absolute().parent]
    return []


def _readable(file: RasterFile, folder: Path, notes: list[str]) -> Path:
    """The file itself, or a form of it in the folder that GDAL can read."""
    path = file.path
    ending = ending_of(path)
    if ending not in (*RASTERS, *PICTURES):
        endings = ", ".join((*RASTERS, *PICTURES))
        raise InputError(f"a map's name must end in one of {endings}. Save it as a GeoTIFF.")
    if ending in NETCDF:
        from lvfem.geo.rasters.netcdf import layer_as_geotiff

        layer_as_geotiff(path, file.variable, file.band, folder / "layer.tif", notes)
        return folder / "layer.tif"
    if file.variable is not None:
        raise InputError("only NetCDF files have variables. Remove variable, or give band.")
    if ending == ".asc.gz":
        gunzip(path, folder / "grid.asc")
        projection = path.with_suffix("").with_suffix(".prj")
        if projection.is_file():
            shutil.copyfile(projection, folder / "grid.prj")
        path = folder / "grid.asc"
    if _DRIVERS[ending_of(path)] == "AAIGrid":
        check_ascii(path)
    return path


def _opened(path: Path) -> Any:
    return rasterio.open(path.absolute(), driver=_DRIVERS[ending_of(path)])


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        with (
            rasterio.Env(**_GDAL_SETTINGS),
            warnings.catch_warnings(action="ignore", category=NotGeoreferencedWarning),
        ):
            yield
    except (RasterioError, rasterio._err.CPLE_BaseError) as error:
        reason = str(error.__cause__ or error).replace(str(path.absolute()), path.name)
        advice = "Export it again."
        if ending_of(path) == ".grd":
            advice = "A .grd file must be one of R's, with its .gri beside it."
        raise InputError(
            f"it cannot be read as a raster ({reason.rstrip('.')[:200]}). {advice}"
        ) from None


def _through_palette(raster: Raster) -> Raster:
    """A picture with a palette, as the greys that it shows. Colours keep their numbers."""
    try:
        palette = raster.dataset.colormap(raster.band)
    except ValueError:
        return raster
    colours = np.zeros((256, 4), dtype=np.uint8)
    colours[list(palette)] = list(palette.values())
    used = np.zeros(256, dtype=bool)
    for _, stored, _ in raster.strips(range(raster.shape[0]), range(raster.shape[1])):
        used[stored] = True
    is_opaque = colours[:, 3] > 0
    if np.ptp(colours[used & is_opaque, :3], axis=1).any():
        raster.notes.append(
            "it has a palette of colours, so its values are their numbers in the palette. "
            "To give others, save it in greys or as a GeoTIFF."
        )
        return replace(raster, palette=(np.arange(256, dtype=np.uint8), is_opaque))
    return replace(raster, palette=(colours[:, 0], is_opaque))
