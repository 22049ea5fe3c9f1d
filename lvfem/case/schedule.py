"""When results are written and drawn."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvfem.case.mistakes import Mistakes
from lvfem.case.schema import OutputTable

MOST_FRAMES = 100_000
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


def read_schedule(table: OutputTable, end: float, mistakes: Mistakes) -> Schedule:
    regular: list[float] = []
    if table.every is not None and end / table.every > MOST_FRAMES:
        advice = f"Make it {end / MOST_FRAMES:g} or more."
        mistakes.add(("output", "every"), f"gives more than {MOST_FRAMES:,} output times. {advice}")
    elif table.every is not None:
        regular = [float(f"{k * table.every:.15g}") for k in range(1, math.ceil(end / table.every))]
    slack = SAME_TIME * end
    wanted = [float(time) for time in table.times if time <= end + slack]
    times = [0.0]
    for time in sorted({*regular, *wanted}):
        if times[-1] + slack < time < end - slack:
            times.append(time)
    times.append(float(end))
    chosen = {times[bisect.bisect_left(times, time - slack)] for time in wanted}
    return Schedule(
        tuple(times), tuple(sorted(chosen)), table.pictures, table.geotiff, table.checkpoint_every
    )


def frames_to_draw(saved: Sequence[float], chosen: Sequence[float]) -> list[int]:
    """The chosen times, or without any, up to a dozen that are evenly spread."""
    wanted = set(chosen)
    if picked := [index for index, time in enumerate(saved) if time in wanted]:
        return picked
    return np.linspace(0, len(saved) - 1, min(len(saved), MOST_PICTURES_UNASKED)).round().astype(int).tolist()


def step_count(interval: float, longest: float) -> int:
    """Rounding must not add a step: 0.3 / 0.1 is a shade over 3 as often as under."""
    return max(math.ceil(interval / longest * (1 - 1e-9)), 1)
