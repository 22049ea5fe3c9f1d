"""How a field of `Case`, `Species` or a habitat declares that it is also a key of the case file."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Annotated, Any, Literal

from pydantic import Field

Finite = Annotated[float, Field(allow_inf_nan=False)]
Positive = Annotated[Finite, Field(gt=0)]
_Attribute = str | bool | int | Finite
Selection = Annotated[dict[str, _Attribute | list[_Attribute]], Field(min_length=1)]
CoefficientValue = Finite | str | Callable[..., Any] | dict[str, Any]
AUTO = "auto"
"""In place of a grid: a run chooses its own."""


@dataclass(frozen=True)
class Kind:
    """The values that a key takes in a case file."""

    annotation: Any
    """Their type, with its limits, as pydantic reads it."""
    description: str
    """The same in words, to follow "expected" or "Give" in a message."""


@dataclass(frozen=True)
class CaseKey:
    """A key of the case file. Its name, and whether it is required, are those of its field."""

    section: str
    kind: Kind
    default: Any
    """What holds if the file leaves the key out, or Python gives None."""


def case_key(section: str, kind: Kind, default: Any = None) -> dict[str, CaseKey]:
    """The metadata that makes a dataclass's field a key of a section."""
    return {"case_key": CaseKey(section, kind, default)}


def keys_of(holder: Any, section: str) -> dict[str, CaseKey]:
    """The keys of a section that a dataclass declares, by name."""
    found = {}
    for field in fields(holder):
        key = field.metadata.get("case_key")
        if key and key.section == section:
            found[field.name] = key
    return found


def number_between(lowest: float, highest: float) -> Kind:
    limited = Annotated[Finite, Field(ge=lowest, le=highest)]
    return Kind(limited, f"a number from {lowest:g} to {highest:g}")


def whole_number_between(lowest: int, highest: int) -> Kind:
    limited = Annotated[int, Field(ge=lowest, le=highest)]
    return Kind(limited, f"a whole number from {lowest} to {highest}")


FLAG = Kind(bool, "true or false")
POSITIVE = Kind(Positive, "a number above 0")
SECONDS = Kind(Annotated[Finite, Field(ge=0)], "a number of seconds, 0 or more")
TIME = Kind(Finite, "a number")
TIMES = Kind(list[Finite], "a list of times, such as [10, 50]")
COEFFICIENT = Kind(CoefficientValue, "a finite number, a formula in quotes, or { file = ... }")
REACTION = Kind(
    Finite | str | Callable[..., Any], 'a formula of the densities in quotes, such as "u * (1 - u)"'
)
MOVEMENT = Kind(Literal["fickian", "ecological"], '"fickian" or "ecological"')
VELOCITY = Kind(list[CoefficientValue], 'a coefficient for each axis, such as [0.3, "sin(t)"]')
COLUMN = Kind(str | Finite, "the name of a column, in quotes")
TEXT = Kind(str, "some text, in quotes")
FORMULA = Kind(Finite | str, "a number, or a formula in quotes")
RECORD_KIND = Kind(
    Literal["normal", "lognormal", "poisson", "negative_binomial", "binomial", "arrival"],
    '"normal", "lognormal", "poisson", "negative_binomial", "binomial" or "arrival"',
)
PATH = Kind(str, "the path of a file, in quotes")
DRIFT_AXES = Kind(Literal["compass", "habitat"], '"compass" or "habitat"')
BY_SPECIES = Kind(dict[str, Any], "a table by species, such as { red = 1, grey = 0.5 }")
AMOUNTS = Kind(dict[str, Any], "a table by species, such as { hare = 0.5 }")
BY_BOUNDARY = Kind(dict[str, Any], "a table by boundary, such as { left = { density = 1 } }")
COLOUR = Kind(str, 'a colour, such as "firebrick" or "#b22222"')
SCHEME = Kind(str | Callable[..., Any], "the name of a scheme")
CRS = Kind(str, 'a coordinate system such as "EPSG:27700", or "none"')
ASSEMBLY = Kind(str, '"tuned" or "plain"')
VARIABLE = Kind(str, "the name of a variable, in quotes")
SELECTION = Kind(
    Selection,
    'a table of attributes, such as { NAME = "Iceland" } or { code = [1, 2] }',
)
