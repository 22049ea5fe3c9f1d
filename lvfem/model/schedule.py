"""When results are written and drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MOST_PICTURES_UNASKED = 12
_GOLDEN_SECTION = 0.618034
SAME_TIME = 1e-12
"""Times that are closer than this share of the end differ only by rounding."""


@dataclass(frozen=True)
class Schedule:
    """A run's output times, and what is made of them."""

    times: tuple[float, ...]
    """The output times, from 0 to the end."""
    chosen: tuple[float, ...]
    """Those of them that `output.times` names."""
    pictures: bool
    geotiff: bool
    checkpoint_every: float
    """Seconds of wall time."""

    @property
    def end(self) -> float:
        return self.times[-1]


def frames_to_draw(saved: Sequence[float], chosen: Sequence[float]) -> list[int]:
    """The frames at the chosen times, or without any, up to a dozen that are evenly spread."""
    wanted = set(chosen)
    picked = [index for index, time in enumerate(saved) if time in wanted]
    if picked:
        return picked
    spread = np.linspace(0, len(saved) - 1, min(len(saved), MOST_PICTURES_UNASKED))
    return spread.round().astype(int).tolist()


def spread_times(start: float, end: float, count: int) -> list[float]:
    """Times between the two, in no order, that no round period keeps step with."""
    return [
        start + (end - start) * (number * _GOLDEN_SECTION % 1) for number in range(1, count + 1)
    ]


def step_count(interval: float, longest: float) -> int:
    """The fewest equal steps, of `longest` at most, that fill an interval."""
    # Rounding must not add a step: a ratio that should be 3 is a shade over as often as under.
    return max(math.ceil(interval / longest * (1 - 1e-9)), 1)
