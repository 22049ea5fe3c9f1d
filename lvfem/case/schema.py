"""The keys of a case file. A field's description says what it takes, in the words of the error message."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from lvfem.habitat.base import DIMENSIONS

FORMAT = 1
MAX_DEGREE = 10

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
Rate = Finite | str | Callable[..., Any]
Tables = dict[str, Any]

RATE = "a finite number, or a formula in quotes"
_BY_SPECIES = "a table by species, such as { red = 1, grey = 0.5 }"


def required(description: str, **limits: Any) -> Any:
    return Field(description=description, **limits)


def optional(description: str, default: Any = None, **limits: Any) -> Any:
    return Field(default, description=description, **limits)


class Table(BaseModel):
    model_config = ConfigDict(strict=True, extra="forbid", frozen=True, defer_build=True)


class CaseTable(Table):
    format: int = optional(f"the version of the case format, {FORMAT}", FORMAT, ge=1)
    habitat: Any = required("a [habitat] table with bounds and cells")
    parameters: Tables = optional("a [parameters] table", {})
    species: Tables = required("a [species.NAME] table for each species", min_length=1)
    competition: Tables | None = optional('a [competition] table with file = "matrix.csv"')
    time: Tables = required("a [time] table with an end")
    method: Tables = optional("a [method] table", {})
    output: Tables = optional("an [output] table", {})


class HabitatTable(Table):
    bounds: list[Annotated[list[Finite], Field(min_length=2, max_length=2)]] = required(
        "1, 2 or 3 pairs of numbers, such as [[0, 300], [0, 100]]", min_length=1, max_length=3
    )
    cells: list[Annotated[int, Field(gt=0, lt=2**53)]] = required(
        "a whole number above 0 for each dimension, such as [150, 50]", min_length=1, max_length=3
    )
    periodic: list[Literal["x", "y", "z"]] = optional('a list of directions, such as ["x", "y"]', [])
    cell_type: str | None = optional(f"one of {', '.join(DIMENSIONS)}")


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


class CompetitionTable(Table):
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
    times: list[Annotated[Finite, Field(ge=0)]] = optional("a list of times from 0 on, such as [10, 50]", [])
    pictures: bool = optional("true or false", True)


SECTIONS: dict[str, type[Table]] = {
    "habitat": HabitatTable,
    "species.NAME": SpeciesTable,
    "time": TimeTable,
    "method": MethodTable,
    "output": OutputTable,
}
