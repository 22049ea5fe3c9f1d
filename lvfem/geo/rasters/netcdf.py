"""One layer of a NetCDF variable, as a GeoTIFF.

GDAL's own driver for NetCDF is a plugin that cannot be installed beside this DOLFINx.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import pyproj
import rasterio
from rasterio.transform import Affine
from rasterio.windows import Window

from lvfem.arrays import Floats
from lvfem.errors import InputError, suggest
from lvfem.geo.projection import LON_LAT
from lvfem.geo.raster import MOST_PIXELS, PIXELS_AT_ONCE

_MAPPING_KEYS = frozenset(["crs_wkt", "spatial_ref", "grid_mapping_name"])
_X_NAMES = ("x", "lon", "longitude", "rlon", "easting", "projection_x_coordinate")
_Y_NAMES = ("y", "lat", "latitude", "rlat", "northing", "projection_y_coordinate")
_UNEVEN = 0.01
"""Of a pixel: how far a coordinate may be from its even place. Many are only float32."""


def layer_as_geotiff(
    path: Path, variable: str | None, band: int | None, target: Path, notes: list[str]
) -> None:
    """Writes a layer with its coordinates. `band` counts along the dimensions besides x and y."""
    with open_variable(path, variable) as (dataset, chosen):
        _write(dataset, chosen, band, target, notes)


@contextmanager
def open_variable(path: Path, variable: str | None) -> Iterator[tuple[Any, Any]]:
    """A file and its variable on a grid. Failures in the block become `InputError`."""
    try:
        with netCDF4.Dataset(path) as dataset:
            yield dataset, _chosen(dataset, variable)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError, pyproj.exceptions.CRSError) as error:
        reason = getattr(error, "strerror", None) or str(error)[:200]
        raise InputError(f"it cannot be read as NetCDF ({reason}). Export it again.") from None


def layer_dimensions(dataset: Any, variable: Any) -> dict[str, int]:
    """The sizes of a variable's dimensions besides x and y, by name."""
    grid_axes = _grid_axes(dataset, variable)
    sizes = zip(variable.dimensions, variable.shape, strict=True)
    return {name: size for axis, (name, size) in enumerate(sizes) if axis not in grid_axes}


def _grid_axes(dataset: Any, variable: Any) -> tuple[int, int]:
    return (
        _axis_among(dataset, variable, "X", _X_NAMES, default=variable.ndim - 1),
        _axis_among(dataset, variable, "Y", _Y_NAMES, default=variable.ndim - 2),
    )


def _chosen(dataset: Any, wanted: str | None) -> Any:
    helpers: set[str] = set()
    for variable in dataset.variables.values():
        for role in ("bounds", "climatology", "coordinates"):
            helpers.update(getattr(variable, role, "").split())
    grids = [
        name
        for name, variable in dataset.variables.items()
        if variable.ndim >= 2 and name not in helpers and np.dtype(variable.dtype).kind in "iuf"
    ]
    if wanted is None and len(grids) == 1:
        return dataset[grids[0]]
    if wanted is None and grids:
        raise InputError(f"it has several variables. Give variable = one of: {', '.join(grids)}.")
    if wanted not in grids:
        named = f' "{wanted}"' if wanted else ""
        raise InputError(f"it has no variable{named} on a grid. {suggest(wanted or '', grids)}")
    return dataset[wanted]


def _write(dataset: Any, variable: Any, band: int | None, target: Path, notes: list[str]) -> None:
    x_axis, y_axis = _grid_axes(dataset, variable)
    x, y = (_coordinates(dataset, variable.dimensions[axis]) for axis in (x_axis, y_axis))
    if len(x) * len(y) > MOST_PIXELS:
        raise InputError(f"it has over {MOST_PIXELS:,} pixels. Crop it or coarsen it.")
    index = _layer_index(variable, (x_axis, y_axis), band, notes)
    x_variable = dataset[variable.dimensions[x_axis]]
    crs = _crs_of(dataset, variable, x_variable, notes)
    transform = Affine(_step(x), 0, x[0] - _step(x) / 2, 0, _step(y), y[0] - _step(y) / 2)
    is_in_km = getattr(x_variable, "units", "").lower().startswith(("km", "kilomet"))
    if crs and crs.is_projected and is_in_km:
        transform = Affine.scale(1000 / crs.axis_info[0].unit_conversion_factor) @ transform

    is_single = variable.dtype == np.float32 and not hasattr(variable, "scale_factor")
    dtype = "float32" if is_single else "float64"
    wkt = crs.to_wkt() if crs else None
    rows = 1 + PIXELS_AT_ONCE // len(x)
    with rasterio.open(target, "w", "GTiff", len(x), len(y), 1, wkt, transform, dtype) as tiff:
        for top in range(0, len(y), rows):
            index[y_axis] = slice(top, top + rows)
            strip = np.ma.filled(variable[tuple(index)].astype(dtype), np.nan)
            if x_axis < y_axis:
                strip = strip.T
            tiff.write(strip, 1, window=Window(0, top, len(x), len(strip)))


def _axis_among(
    dataset: Any, variable: Any, letter: str, names: tuple[str, ...], default: int
) -> int:
    for axis, dimension in enumerate(variable.dimensions):
        along = dataset.variables.get(dimension)
        spellings = {dimension.lower(), getattr(along, "standard_name", "")}
        if getattr(along, "axis", "") == letter or not spellings.isdisjoint(names):
            return axis
    return default


def _coordinates(dataset: Any, dimension: str) -> Floats:
    advice = "Regrid it to even steps, as with gdalwarp or cdo remapnn."
    along = dataset.variables.get(dimension)
    if along is None or along.ndim != 1 or len(along) < 2:
        raise InputError(f'its dimension "{dimension}" has no row of coordinates. {advice}')
    places = np.ma.filled(along[:].astype(np.float64), np.nan)
    if _is_longitude(along):
        places = np.unwrap(places, period=360)
    even = np.linspace(places[0], places[-1], len(places))
    rounding = (
        np.spacing(np.abs(places).max().astype(along.dtype)) if along.dtype.kind == "f" else 0
    )
    if not np.abs(places - even).max() < _UNEVEN * abs(_step(places)) + rounding:
        raise InputError(f'its coordinate "{dimension}" has uneven steps. {advice}')
    return places


def _step(places: Floats) -> float:
    return float(places[-1] - places[0]) / (len(places) - 1)


def _layer_index(
    variable: Any, grid_axes: tuple[int, int], band: int | None, notes: list[str]
) -> list[Any]:
    others = [axis for axis in range(variable.ndim) if axis not in grid_axes]
    shape = [variable.shape[axis] for axis in others]
    count = int(np.prod(shape))
    if (band or 1) > count:
        raise InputError(f"it has no band {band or 1}. Give one from 1 to {count}.")
    if band is None and count > 1:
        along = " and ".join(variable.dimensions[axis] for axis in others)
        notes.append(
            f"it has {count} layers along {along}, and the first is taken. "
            "Give band, or times for a map that changes."
        )
    index: list[Any] = [slice(None)] * variable.ndim
    for axis, place in zip(others, np.unravel_index((band or 1) - 1, shape), strict=True):
        index[axis] = int(place)
    return index


def _crs_of(dataset: Any, variable: Any, x_variable: Any, notes: list[str]) -> pyproj.CRS | None:
    named = getattr(variable, "grid_mapping", "").partition(":")[0]
    for name in [named, *getattr(variable, "coordinates", "").split()]:
        if name not in dataset.variables:
            continue
        mapping = {key: dataset[name].getncattr(key) for key in dataset[name].ncattrs()}
        if name == named or not _MAPPING_KEYS.isdisjoint(mapping):
            return pyproj.CRS.from_cf(mapping)
    if _is_longitude(x_variable):
        return pyproj.CRS(LON_LAT)
    for holder in (variable, dataset):
        if isinstance(written := getattr(holder, "crs", None), str):
            try:
                return pyproj.CRS(written)
            except pyproj.exceptions.CRSError:
                notes.append(f'its coordinate system "{written[:60]}" is unknown. Give crs.')
    return None


def _is_longitude(coordinate: Any) -> bool:
    units = getattr(coordinate, "units", "").lower()
    is_east = units.startswith("degree") and units.endswith(("east", "e"))
    return is_east or coordinate.name.lower() in ("lon", "longitude")
