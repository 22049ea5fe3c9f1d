"""When a run may end early."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stopping:
    """The rules of a case's [stop] table."""

    steady: float | None
    """The share of its peak, per unit of time, by which no species changes in a steady state."""
    extinct: tuple[int, ...]
    """The species whose dying out ends the run."""
    one_left: bool
    extinct_below: float
    """A species has died out while its peak is below this share of the highest that it had."""
