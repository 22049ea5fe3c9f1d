"""Where and when a coefficient is evaluated."""

from dataclasses import dataclass

from lvfem.arrays import Floats, Points

type Value = Floats | float


@dataclass(frozen=True)
class Place:
    points: Points
    length: float
    """The size of the habitat, which says what counts as the same point."""
    values: dict[str, Value]
    """The coordinates, the time and the parameters, by name."""
