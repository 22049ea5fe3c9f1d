"""Checking [output], and listing the output times."""

import bisect

from lvfem.case.mistakes import Mistakes
from lvfem.case.sections.schema import OutputSection
from lvfem.model.timing.schedule import Schedule, regular_times, time_slack

MOST_FRAMES = 100_000
"""More is taken for a slip, since each frame is a file."""


def read_schedule(table: OutputSection, start: float, end: float, mistakes: Mistakes) -> Schedule:
    """The schedule of a case. Times that differ only by rounding count as one."""
    slack = time_slack(start, end)
    if min(table.times, default=start) < start - slack:
        mistakes.add(
            ("output", "times"),
            f"{min(table.times):g} is before the start. Give times from {start:g} on.",
        )
    wanted = [float(time) for time in table.times if time <= end + slack]
    times = [start]
    for time in sorted({*_regular_times(table.every, start, end, mistakes), *wanted}):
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


def _regular_times(
    every: float | None, start: float, end: float, mistakes: Mistakes
) -> list[float]:
    if every is None:
        return []
    shortest = (end - start) / MOST_FRAMES
    if every < shortest:
        mistakes.add(
            ("output", "every"),
            f"gives more than {MOST_FRAMES:,} output times. Make it {shortest:g} or more.",
        )
        return []
    return regular_times(start, float(every), end)
