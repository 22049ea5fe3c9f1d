"""The keys of a case file. A field's description says what it takes, in the words of the error message."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from lvfem.habitat.base import DIMENSIONS

FORMAT = 1
MAX_DEGREE = 10

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Rate = Finite | str | Callable[..., Any] | dict[str, Any]
Tables = dict[str, Any]

RATE = "a finite number, a formula in quotes, or { file = ... }"
_CRS = 'a coordinate system such as "EPSG:27700", or "none"'
_BY_SPECIES = "a table by species, such as { red = 1, grey = 0.5 }"


def required(description: str, **limits: Any) -> Any:
    return Field(description=description, **limits)


def optional(description: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, defer_build=True)


class CaseTable(Table):
    format: int = optional(f"the version of the case format, {FORMAT}", FORMAT, ge=1)
    habitat: Any = required("a [habitat] table with bounds and cells, or a file")
    parameters: Tables = optional("a [parameters] table", {})
    species: Tables = required("a [species.NAME] table for each species", min_length=1)
    competition: Tables | None = optional('a [competition] table with file = "matrix.csv"')
    time: Tables = required("a [time] table with an end")
    method: Tables = optional("a [method] table", {})
    output: Tables = optional("an [output] table", {})
    measure: Tables = optional("a [measure] table", {})
    stop: Tables = optional("a [stop] table", {})


class HabitatTable(Table):
    bounds: list[Annotated[list[Finite], Field(min_length=2, max_length=2)]] = required(
        "1, 2 or 3 pairs of numbers, such as [[0, 300], [0, 100]]", min_length=1, max_length=3
    )
    cells: list[Annotated[int, Field(gt=0, lt=2**53)]] = required(
        "a whole number above 0 for each dimension, such as [150, 50]", min_length=1, max_length=3
    )
    periodic: list[Literal["x", "y", "z"]] = optional(
        'a list of directions, such as ["x", "y"]', []
    )
    cell_type: str | None = optional(f"one of {', '.join(DIMENSIONS)}")
    crs: str | None = optional(_CRS)


class FileTable(Table):
    sha256: str | None = optional("the file's checksum, as a results folder's case.toml has it")


class HabitatFileTable(FileTable):
    file: str = required("the path of an outline, a raster or a mesh, in quotes")
    cell_size: Positive | None = optional("a number above 0")
    cell_type: Literal["quadrilateral", "triangle"] | None = optional(
        '"quadrilateral" or "triangle"'
    )
    crs: str | None = optional(_CRS)
    layer: str | None = optional("the name of a layer, in quotes")
    band: int | None = optional("a whole number from 1 on", ge=1)
    width: Positive | None = optional("a number above 0")
    invert: bool | None = optional("true or false")


class MapTable(FileTable):
    file: str = required("the path of a raster, in quotes")
    classes: dict[str, Finite] | None = optional(
        "a number for each class, such as { 1 = 0.5, other = 0 }", min_length=1
    )
    fill: Finite | Literal["nearest"] | None = optional('a number, or "nearest"')
    band: int | None = optional("a whole number from 1 on", ge=1)
    crs: str | None = optional(_CRS)
    width: Positive | None = optional("a number above 0")


class FrameTable(FileTable):
    file: str = required("the path of a results folder, in quotes")
    time: Finite | None = optional("one of that run's output times")
    species: str | None = optional("the name of one of that run's species")
    fill: Finite | None = optional("a number")


class SitesTable(FileTable):
    sites: str | list[Any] = required(
        "the path of a CSV file, or a list such as [{ lon = -2.2, lat = 53.3 }]"
    )
    density: Finite = optional("a number", 1.0)
    radius: Positive | None = optional("a number above 0")


class SpeciesTable(Table):
    diffusion: Rate = required(RATE)
    growth: Rate = required(RATE)
    initial: Rate = required(RATE)
    competition: Tables | None = optional(_BY_SPECIES)
    capacity: Rate | None = optional(RATE)
    relative_competition: Tables | None = optional(_BY_SPECIES)
    boundary: Tables = optional("a table by boundary, such as { left = { density = 1 } }", {})
    colour: str | None = optional('a colour, such as "firebrick" or "#b22222"')


class BoundaryTable(Table):
    density: Rate | None = optional(RATE)
    loss: Rate | None = optional(RATE)


class CompetitionTable(FileTable):
    file: str = required("the path of a CSV file, in quotes")


class TimeTable(Table):
    end: Positive = required("a number above 0")
    step: Positive | None = optional("a number above 0")


class MethodTable(Table):
    scheme: str | Callable[..., Any] | None = optional("the name of a scheme")
    degree: int | None = optional(f"a whole number from 1 to {MAX_DEGREE}", ge=1, le=MAX_DEGREE)
    lumped: bool | None = optional("true or false")
    tolerance: Finite | None = optional("a number from 1e-12 to 0.1", ge=1e-12, le=0.1)
    solver_tolerance: Finite | None = optional("a number from 1e-16 to 0.01", ge=1e-16, le=0.01)
    assembly: str | None = optional('"tuned" or "plain"')


class OutputTable(Table):
    every: Positive | None = optional("a number above 0")
    times: list[Annotated[Finite, Field(ge=0)]] = optional(
        "a list of times from 0 on, such as [10, 50]", []
    )
    pictures: bool = optional("true or false", True)
    geotiff: bool = optional("true or false", False)
    checkpoint_every: Finite = optional("a number of seconds, 0 or more", 300.0, ge=0)


class MeasureTable(Table):
    points: Tables = optional("a table of places by name, such as { oak = [10, 20] }", {})
    regions: Tables = optional('a table of formulas by name, such as { north = "y > 50" }', {})
    fronts: Tables = optional(
        "a table of lines by name, such as { east = { start = [0, 5], end = [90, 5] } }", {}
    )
    area: bool = optional("true or false", False)
    diversity: bool = optional("true or false", False)
    arrival: bool = optional("true or false", False)
    threshold: Positive | dict[str, Positive] | None = optional(
        "a density above 0, or a table of them by species"
    )


class LineTable(Table):
    start: Any = required("a place, such as [0, 5]")
    end: Any = required("a place, such as [90, 5]")


class StopTable(Table):
    steady: Positive | None = optional("a relative change per unit of time, such as 1e-6")
    extinct: str | list[str] = optional("the name of a species, or a list of names", [])
    one_left: bool = optional("true or false", False)
    extinct_below: Finite = optional(
        "a share of the species' peak, between 0 and 1", 1e-6, gt=0, lt=1
    )


SECTIONS: dict[str, type[Table]] = {
    "habitat": HabitatTable,
    "species.NAME": SpeciesTable,
    "time": TimeTable,
    "method": MethodTable,
    "output": OutputTable,
    "measure": MeasureTable,
    "stop": StopTable,
}
