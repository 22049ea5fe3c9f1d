"""The times at which coefficients jump or peak, which steps must land on."""

from collections.abc import Iterable

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError
from lvfem.model.coefficient import Coefficient
from lvfem.model.timing.pulses import NOTABLE, Course, Jumps, distinct, search
from lvfem.model.timing.travelling_pulses import TravellingPulses

GAP = 1e-11
"""Of the clock's largest reading: how closely a jump is placed."""
_SAMPLED_TIMES = 20_000
_SAMPLED_POINTS = 16


def find_jumps(
    coefficients: Iterable[Coefficient],
    start: float,
    end: float,
    samples: Points,
    spacing: float,
    longest_step: float,
) -> Jumps:
    """From each formula's tree. A Python function can only be sampled, at some of `samples`.

    `spacing` is the distance between nodes.
    """
    found = Jumps()
    gap = GAP * max(abs(start), abs(end))
    for changing in coefficients:
        for timeline in (series.timeline for series in changing.series):
            dates = found.times if timeline.is_held else found.peaks
            dates += timeline.dates(start - gap, end + gap)
        coefficient = changing.during(start)
        if not coefficient.varies_in_time:
            continue
        is_complete = not coefficient.has_local_switches
        if coefficient.reads_time_in_python:
            points = samples[:, :: 1 + samples.shape[1] // _SAMPLED_POINTS]
            try:
                sampled = _sampled_jumps(coefficient, points, start, end, gap)
            except InputError as error:
                # The run may never ask for that time, and will stop by itself if it does.
                found.notes.append(f"A short pulse may be missed, since {error}")
                continue
            found.times += sampled
            is_complete &= not sampled
        else:
            for clock in coefficient.clocks:
                is_complete &= search(Course(clock), start - gap, end + gap, gap, found)
            if coefficient.travelling_parts and coefficient.is_bounded:
                pulses = TravellingPulses(coefficient, start, end, gap)
                found.peaks += pulses.landing_times(samples, spacing, longest_step)
                is_complete &= pulses.is_complete
        if not is_complete:
            found.notes.append(
                f"{coefficient.key} jumps at times that cannot all be found, so a short pulse may "
                "be missed. Write it as a formula whose conditions on t are alike everywhere, "
                "or make time.step shorter than any pulse."
            )
    found.times = distinct(found.times, 20 * gap)
    found.peaks = distinct(found.peaks, 20 * gap)
    return found


def _sampled_jumps(
    coefficient: Coefficient, points: Points, start: float, end: float, gap: float
) -> list[float]:
    """The jumps between evenly spread times, found by halving each change that stands out."""
    if not coefficient.regions:
        points = points[: coefficient.dimension]

    def values_at(time: float) -> Floats:
        return np.nan_to_num(np.ravel(coefficient.unchecked(points, time)), posinf=0, neginf=0)

    times = np.linspace(start, end, _SAMPLED_TIMES // (1 + 9 * coefficient.varies_in_space))
    values = np.array([values_at(time) for time in times.tolist()])
    changes = np.abs(np.diff(values, axis=0)).max(axis=1)
    beside = np.minimum(np.append(changes[1:], np.inf), np.append(np.inf, changes[:-1]))
    jumps = []
    for index in np.flatnonzero(changes > 4 * beside + NOTABLE * np.abs(values).max()).tolist():
        ends = [(times[index], values[index]), (times[index + 1], values[index + 1])]
        while ends[1][0] - ends[0][0] > gap / 2:
            middle = (ends[0][0] + ends[1][0]) / 2
            at_middle = values_at(middle)
            differences = [np.abs(at_middle - value).max() for _, value in ends]
            ends[int(np.argmin(differences))] = (middle, at_middle)
        if np.abs(ends[1][1] - ends[0][1]).max() > changes[index] / 4:
            jumps.append(float(ends[0][0]))
    return jumps
