"""When results are written and drawn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

MOST_PICTURES_UNASKED = 12
SAME_TIME = 1e-12
"""Relative to the end: times closer than this differ only by rounding."""


@dataclass(frozen=True)
class Schedule:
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
    """The chosen times, or without any, up to a dozen that are evenly spread."""
    wanted = set(chosen)
    if picked := [index for index, time in enumerate(saved) if time in wanted]:
        return picked
    return (
        np.linspace(0, len(saved) - 1, min(len(saved), MOST_PICTURES_UNASKED))
        .round()
        .astype(int)
        .tolist()
    )


def step_count(interval: float, longest: float) -> int:
    """Rounding must not add a step: 0.3 / 0.1 is a shade over 3 as often as under."""
    return max(math.ceil(interval / longest * (1 - 1e-9)), 1)
