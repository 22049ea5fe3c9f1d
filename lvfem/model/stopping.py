"""When a run may end early."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Stopping:
    steady: float | None
    extinct: tuple[int, ...]
    one_left: bool
    extinct_below: float
