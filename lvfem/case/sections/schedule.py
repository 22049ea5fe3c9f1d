"""When results are written and drawn."""

import bisect
import math

from lvfem.case.mistakes import Mistakes
from lvfem.case.sections.schema import OutputSection
from lvfem.model.schedule import SAME_TIME, Schedule

MOST_FRAMES = 100_000


def read_schedule(table: OutputSection, end: float, mistakes: Mistakes) -> Schedule:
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
