"""Where and when a coefficient is evaluated."""

import re
from dataclasses import dataclass

from lvfem.arrays import Floats, Points

type Value = Floats | float


@dataclass(frozen=True)
class Scope:
    points: Points
    length: float
    """The size of the habitat, which says what counts as the same point."""
    values: dict[str, Value]
    """The coordinates, the time and the parameters, by name; and each region's share of each point."""


def region_variable(name: str) -> str:
    """How formulas spell a region's name."""
    return re.sub(r"^(?=\d|(x|y|z|t|pi|e)$)", "region_", re.sub(r"\W+", "_", name))
