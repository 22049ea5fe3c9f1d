"""The layers of a raster, and their dates if it is a NetCDF file with a time axis."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lvfem.errors import InputError
from lvfem.geo.endings import NETCDF, ending_of
from lvfem.geo.rasters.opening import RasterFile, open_raster

_MONTHS = 12


class TimeAxis(NamedTuple):
    """The time of each layer, and the span that it stands for if the file gives that."""

    times: list[float]
    starts: list[float] | None = None
    end: float | None = None


def count_layers(file: RasterFile) -> int:
    """The bands of a raster, or the layers of a NetCDF variable."""
    if ending_of(file.path) not in NETCDF:
        with open_raster(file, notes=[]) as raster:
            return int(raster.dataset.count)
    from lvfem.geo.rasters.netcdf import layer_dimensions, open_variable

    with open_variable(file.path, file.variable) as (dataset, variable):
        return math.prod(layer_dimensions(dataset, variable).values())


def read_time_axis(path: Path, variable_name: str | None, in_years: bool) -> TimeAxis:
    """A NetCDF variable's times: as calendar years with a fraction, or as they are stored."""
    if ending_of(path) not in NETCDF:
        raise InputError("only NetCDF files have a time axis. Give times as a list of numbers.")
    from lvfem.geo.rasters.netcdf import layer_dimensions, open_variable

    with open_variable(path, variable_name) as (dataset, variable):
        axis = _time_coordinate(dataset, layer_dimensions(dataset, variable))

        def on_clock(stored: Any) -> list[float]:
            numbers = np.ma.filled(np.ma.asarray(stored, dtype=np.float64), np.nan)
            if not np.isfinite(numbers).all():
                raise InputError(f'its axis "{axis.name}" has gaps. Give times as a list.')
            return _as_years(numbers, axis) if in_years else numbers.tolist()

        times = on_clock(axis[:])
        normals = dataset.variables.get(getattr(axis, "climatology", None))
        if normals is not None and normals.shape == (len(times), 2):
            # Each span runs from its start in the first year to its end in the last.
            return TimeAxis(times, on_clock(normals[:].min(axis=1)))
        bounds = dataset.variables.get(getattr(axis, "bounds", None))
        if bounds is None or bounds.shape != (len(times), 2):
            return TimeAxis(times)
        return TimeAxis(times, on_clock(bounds[:].min(axis=1)), on_clock([bounds[:].max()])[0])


def _time_coordinate(dataset: Any, dimensions: dict[str, int]) -> Any:
    long = [name for name, size in dimensions.items() if size > 1] or list(dimensions)[:1]
    if len(long) > 1:
        raise InputError(
            f"it has layers along {' and '.join(long)}. Save a file with only the time left."
        )
    if not long or long[0] not in dataset.variables:
        raise InputError("it has no time axis. Remove times, or give it as a list of numbers.")
    return dataset[long[0]]


def _as_years(numbers: np.ndarray, axis: Any) -> list[float]:
    """Times such as 2001.5, which is the middle of 2001 in the file's own calendar."""
    import cftime

    units = str(getattr(axis, "units", ""))
    calendar = str(getattr(axis, "calendar", "standard"))
    unit, _, origin = units.strip().partition(" since ")
    # Months and years have no fixed length, so cftime refuses them.
    per_year = {"year": 1, "month": _MONTHS}.get(unit.lower().removesuffix("s"))
    if per_year == 1 and not origin:
        return numbers.tolist()
    try:
        if not per_year:
            return [_year_of(date) for date in cftime.num2date(numbers, units, calendar)]
        first = cftime.num2date(0, f"days since {origin}", calendar)
    except (ValueError, OverflowError, IndexError, TypeError):
        raise InputError(
            f'its axis "{axis.name}" is in "{units[:60]}", which gives no dates. '
            'Give times as a list, or "stored" if its numbers are on the clock of the run.'
        ) from None
    return (_year_of(first) + numbers / per_year).tolist()


def _year_of(date: Any) -> float:
    new_year = date.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    is_last_before_christ = date.year == -1 and not date.has_year_zero
    length = new_year.replace(year=1 if is_last_before_christ else date.year + 1) - new_year
    return float(date.year + (date - new_year) / length)
