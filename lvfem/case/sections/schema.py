"""The sections of a case file and their keys.

A field's description says what it takes, in the words of the error message. The keys that are also
arguments of `Case`, `Species`, `Box` and `HabitatFile` are declared there.
"""

from collections.abc import Callable
from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, create_model

from lvfem.case.case import Case, Event, Observations, Species
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import HabitatFile
from lvfem.keys import (
    COEFFICIENT,
    CRS,
    SELECTION,
    VARIABLE,
    CoefficientValue,
    Finite,
    Positive,
    Selection,
    keys_of,
)

FORMAT = 1
"""The version of the case format."""

Table = dict[str, Any]
"""A TOML table whose content is checked later."""


class Section(BaseModel):
    """A TOML table with a fixed set of keys, be it under a heading or inline."""

    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, defer_build=True)


class DerivedSection(Section):
    """A section that gets its keys from `_with_keys_of`, where type checkers cannot see them."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


def required(description: str, **limits: Any) -> Any:
    return Field(description=description, **limits)


def optional(description: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


def _with_keys_of[S: DerivedSection](holder: Any, section: str) -> Callable[[type[S]], type[S]]:
    """A decorator that gives a section the keys that a dataclass declares for it."""
    has_default = {field.name: field.default is not MISSING for field in fields(holder)}
    definitions: dict[str, Any] = {}
    for name, key in keys_of(holder, section).items():
        kind = key.kind
        if not has_default[name]:
            definitions[name] = (kind.annotation, required(kind.description))
        elif key.default is None:
            definitions[name] = (kind.annotation | None, optional(kind.description))
        else:
            definitions[name] = (kind.annotation, optional(kind.description, key.default))

    def decorate(empty: type[S]) -> type[S]:
        return create_model(empty.__name__, __base__=empty, __module__=__name__, **definitions)

    return decorate


class CaseSection(Section):
    """The top of a case file."""

    format: int = optional(f"the version of the case format, {FORMAT}", FORMAT, ge=1)
    habitat: Any = required("a [habitat] table with bounds and cells, or a file")
    parameters: Table = optional("a [parameters] table", {})
    species: Table = required("a [species.NAME] table for each species", min_length=1)
    competition: Table | None = optional('a [competition] table with file = "matrix.csv"')
    events: Table = optional("an [events.NAME] table for each event", {})
    time: Table = required("a [time] table with an end")
    method: Table = optional("a [method] table", {})
    output: Table = optional("an [output] table", {})
    measure: Table = optional("a [measure] table", {})
    stop: Table = optional("a [stop] table", {})
    observations: Table = optional("an [observations.NAME] table for each file of records", {})
    fit: Table | None = optional("a [fit] table")


@_with_keys_of(Species, "species")
class SpeciesSection(DerivedSection):
    """[species.NAME]."""


@_with_keys_of(Event, "events")
class EventSection(DerivedSection):
    """[events.NAME]."""


@_with_keys_of(Case, "time")
class TimeSection(DerivedSection):
    """[time]."""


@_with_keys_of(Case, "method")
class MethodSection(DerivedSection):
    """[method]."""


@_with_keys_of(Case, "output")
class OutputSection(DerivedSection):
    """[output]."""


@_with_keys_of(Box, "habitat")
class BoxSection(DerivedSection):
    """[habitat] for a box."""


class FileSection(Section):
    """What every section that names a file may have."""

    sha256: str | None = optional("the file's checksum, as a results folder's case.toml has it")


@_with_keys_of(HabitatFile, "habitat")
class HabitatFileSection(FileSection, DerivedSection):
    """[habitat] for a file."""


@_with_keys_of(Observations, "observations")
class ObservationsSection(FileSection, DerivedSection):
    """[observations.NAME]."""


class FitSection(Section):
    """[fit]."""

    parameters: Table = required("a [fit.parameters] table, such as D = [1, 100]", min_length=1)
    until: Finite | None = optional("a time")
    starts: int = optional("a whole number from 1 to 100", 3, ge=1, le=100)
    profiles: bool = optional("true or false", False)
    ensemble: int = optional("a whole number from 0 to 10,000", 40, ge=0, le=10_000)


class LayerSection(FileSection):
    """How a raster is read as a coefficient."""

    classes: dict[str, Finite] | None = optional(
        "a number for each class, such as { 1 = 0.5, other = 0 }", min_length=1
    )
    fill: Finite | Literal["nearest"] | None = optional('a number, or "nearest"')
    band: int | None = optional("a whole number from 1 on", ge=1)
    crs: str | None = optional(CRS.description)
    width: Positive | None = optional("a number above 0")
    variable: str | None = optional(VARIABLE.description)


class MapSection(LayerSection):
    """A coefficient from a raster."""

    file: str = required("the path of a raster, in quotes")


class SeriesSection(LayerSection):
    """A coefficient from rasters that follow each other in time."""

    file: str | None = optional("the path of a raster with a band for each time, in quotes")
    files: list[str] | None = optional("a list of rasters' paths, each in quotes", min_length=1)
    times: Annotated[list[Finite], Field(min_length=1)] | Literal["years", "stored"] = required(
        'a time for each layer, such as [1990, 2000]; or for NetCDF, "years" or "stored"'
    )
    between: Literal["hold", "linear"] = optional('"hold" or "linear"', "hold")
    repeat: Positive | None = optional("the period after which the layers come again, such as 1")
    outside: Literal["nearest"] | None = optional('"nearest"')


class ShapesSection(FileSection):
    """A coefficient from polygons, lines or points."""

    file: str = required("the path of a file of shapes, in quotes")
    inside: Finite = optional("a number", 1.0)
    outside: Finite = optional("a number", 0.0)
    width: Positive | None = optional("a number above 0")
    select: Selection | None = optional(SELECTION.description)
    layer: str | None = optional("the name of a layer, in quotes")
    crs: str | None = optional(CRS.description)


class FrameSection(FileSection):
    """A coefficient from a frame of a saved run."""

    file: str = required("the path of a results folder, in quotes")
    time: Finite | None = optional("one of that run's output times")
    species: str | None = optional("the name of one of that run's species")
    fill: Finite | None = optional("a number")


class SitesSection(FileSection):
    """A coefficient from release sites."""

    sites: str | list[Any] = required(
        "the path of a CSV file, or a list such as [{ lon = -2.2, lat = 53.3 }]"
    )
    density: Finite = optional("a number", 1.0)
    total: Positive | None = optional("a number above 0")
    radius: Positive | None = optional("a number above 0")


class BoundarySection(Section):
    """A species' rule on one boundary."""

    density: CoefficientValue | None = optional(COEFFICIENT.description)
    loss: CoefficientValue | None = optional(COEFFICIENT.description)
    outflow: bool = optional("true or false", False)


class CompetitionSection(FileSection):
    """[competition]."""

    file: str = required("the path of a CSV file, in quotes")


class MeasureSection(Section):
    """[measure]."""

    points: Table = optional("a table of places by name, such as { oak = [10, 20] }", {})
    regions: Table = optional('a table of formulas by name, such as { north = "y > 50" }', {})
    fronts: Table = optional(
        "a table of lines by name, such as { east = { start = [0, 5], end = [90, 5] } }", {}
    )
    area: bool = optional("true or false", False)
    diversity: bool = optional("true or false", False)
    arrival: bool = optional("true or false", False)
    threshold: Positive | dict[str, Positive] | None = optional(
        "a density above 0, or a table of them by species"
    )


class LineSection(Section):
    """A line along which a front is followed."""

    start: Any = required("a place, such as [0, 5]")
    end: Any = required("a place, such as [90, 5]")


class StopSection(Section):
    """[stop]."""

    steady: Positive | None = optional("a relative change per unit of time, such as 1e-6")
    extinct: str | list[str] = optional("the name of a species, or a list of names", [])
    one_left: bool = optional("true or false", False)
    extinct_below: Finite = optional(
        "a share of the species' peak, between 0 and 1", 1e-6, gt=0, lt=1
    )


SECTIONS: dict[str, type[Section]] = {
    "habitat": BoxSection,
    "species.NAME": SpeciesSection,
    "time": TimeSection,
    "method": MethodSection,
    "output": OutputSection,
    "measure": MeasureSection,
    "stop": StopSection,
    "events.NAME": EventSection,
    "fit": FitSection,
    "observations.NAME": ObservationsSection,
}
"""By heading, those to which a misplaced key may belong."""
