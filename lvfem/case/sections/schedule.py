"""Checking [output], and listing the output times."""

import bisect
import math

from lvfem.case.mistakes import Mistakes
from lvfem.case.sections.schema import OutputSection
from lvfem.model.schedule import SAME_TIME, Schedule

MOST_FRAMES = 100_000
"""More is taken for a slip, since each frame is a file."""


def read_schedule(table: OutputSection, end: float, mistakes: Mistakes) -> Schedule:
    """The schedule of a case. Times that differ only by rounding count as one."""
    slack = SAME_TIME * end
    wanted = [float(time) for time in table.times if time <= end + slack]
    times = [0.0]
    for time in sorted({*_regular_times(table.every, end, mistakes), *wanted}):
        if times[-1] + slack < time < end - slack:
            times.append(time)
    times.append(float(end))
    chosen = {times[bisect.bisect_left(times, time - slack)] for time in wanted}
    return Schedule(
        times=tuple(times),
        chosen=tuple(sorted(chosen)),
        pictures=table.pictures,
        geotiff=table.geotiff,
        checkpoint_every=table.checkpoint_every,
    )


def _regular_times(every: float | None, end: float, mistakes: Mistakes) -> list[float]:
    if every is None:
        return []
    if end / every > MOST_FRAMES:
        mistakes.add(
            ("output", "every"),
            f"gives more than {MOST_FRAMES:,} output times. Make it {end / MOST_FRAMES:g} or more.",
        )
        return []
    # Rounded to 15 digits, 3 × 0.1 is the 0.3 that the user expects.
    return [float(f"{number * every:.15g}") for number in range(1, math.ceil(end / every))]
