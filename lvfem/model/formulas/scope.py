"""Where and when a formula is evaluated."""

import re
from dataclasses import dataclass

from lvfem.arrays import Floats, Points

type Value = Floats | float
"""One number for each point, or a single number that holds at all of them."""


@dataclass(frozen=True)
class Scope:
    """The points at which a formula is evaluated, and what its names stand for there."""

    points: Points
    length: float
    """The size of the habitat, which says what counts as the same point."""
    values: dict[str, Value]
    """By name: the coordinates, the time, the parameters, and each region's share of each point."""


def species_variable(name: str) -> str:
    """How formulas spell a species' name: with _ for a space, or for any other sign."""
    word = re.sub(r"\W", "_", name)
    return f"_{word}" if word[:1].isdecimal() else word


def region_variable(name: str) -> str:
    """How formulas spell a region's name."""
    word = re.sub(r"\W+", "_", name)
    if word[:1].isdecimal() or word in ("x", "y", "z", "t", "pi", "e"):
        return f"region_{word}"
    return word
