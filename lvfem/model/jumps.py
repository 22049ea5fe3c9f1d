"""The times at which coefficients jump or peak, which steps must land on."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.bounds import Bounds
from lvfem.model.formulas.intervals.enclosure import bounds_of
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.vocabulary import CONSTANTS

GAP = 1e-11
"""Of the clock's largest reading: how closely a jump is placed."""
MOST_JUMPS = 200_000
"""In one formula. More would take that many steps, and are more likely a slip."""

_FIRST_SPANS = 1600
"""A pulse longer than one of these is seen by the sampling that each step does."""
_PARTS = 8
_NOTABLE = 0.01
"""The share of a formula's size by which a peak must stand above the ends of its span."""
_ROUNDING = 1e-6
"""A change over twice the gap that is below this share of a formula's size is no jump."""
_SAMPLED_TIMES = 20_000
_SAMPLED_POINTS = 16


@dataclass
class Jumps:
    """What is known of some coefficients' sudden changes in time."""

    times: list[float] = field(default_factory=list)
    """When one of them jumps."""
    peaks: list[float] = field(default_factory=list)
    """Times of kinks, and within smooth pulses that are too short for sampling to be sure of."""
    notes: list[str] = field(default_factory=list)


def find_jumps(
    coefficients: Iterable[Coefficient], start: float, end: float, samples: Points
) -> Jumps:
    """From each formula's tree. A Python function can only be sampled, at some of `samples`."""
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
                is_complete &= _search(clock, start - gap, end + gap, gap, found)
        if not is_complete:
            found.notes.append(
                f"{coefficient.key} jumps at times that cannot all be found, so a short pulse may "
                "be missed. Write it as a formula whose conditions on t do not depend on a map, "
                "or make time.step shorter than any pulse."
            )
    found.times = _distinct(found.times, 20 * gap)
    found.peaks = _distinct(found.peaks, 20 * gap)
    return found


def _search(clock: Coefficient, start: float, end: float, gap: float, found: Jumps) -> bool:
    """Narrows down the spans that may hide a jump or a peak. It says whether it saw them all."""
    ticks = np.linspace(start, end, _FIRST_SPANS + 1)
    spans = np.array([ticks[:-1], ticks[1:]])
    size = np.abs(np.nan_to_num(_values(clock, ticks), posinf=0, neginf=0)).max()
    while spans.size:
        if spans.shape[1] > _PARTS * MOST_JUMPS:
            return False
        bounds = _bounds(clock, spans)
        at_ends = _values(clock, spans)
        margin = _NOTABLE * size
        with np.errstate(invalid="ignore"):
            floors = at_ends.min(axis=0) - margin
            ceilings = at_ends.max(axis=0) + margin
            may_peak = (bounds.lowest < floors) | (bounds.highest > ceilings)
        if spans[1, 0] - spans[0, 0] < gap / 2:
            middles = spans.mean(axis=0)[bounds.may_jump]
            before, after = _values(clock, middles + np.array([[-gap], [gap]]))
            found.times += middles[np.abs(after - before) > _ROUNDING * size].tolist()
            return True

        goes_on = bounds.may_jump | may_peak
        ticks = np.linspace(spans[0, goes_on], spans[1, goes_on], _PARTS + 1)
        values = _values(clock, ticks)
        stands_out = np.maximum(floors[goes_on] - values, values - ceilings[goes_on])
        is_peak = (stands_out > 0).any(axis=0) & ~bounds.may_jump[goes_on]
        highest = stands_out[:, is_peak].argmax(axis=0)
        found.peaks += ticks[highest, is_peak].tolist()
        ticks = ticks[:, ~is_peak]
        spans = np.array([ticks[:-1].ravel(), ticks[1:].ravel()])
    return True


def _values(clock: Coefficient, times: Floats) -> Floats:
    scope = Scope(np.zeros((1, 1)), clock.length, {**CONSTANTS, "t": times})
    with np.errstate(all="ignore"):
        return np.broadcast_to(clock.tree.evaluate(scope), times.shape)


def _bounds(clock: Coefficient, spans: Floats) -> Bounds:
    """The time takes the place of an axis."""
    return bounds_of(clock.tree, spans[None], ["t"], (), 0.0)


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
    for index in np.flatnonzero(changes > 4 * beside + _NOTABLE * np.abs(values).max()).tolist():
        ends = [(times[index], values[index]), (times[index + 1], values[index + 1])]
        while ends[1][0] - ends[0][0] > gap / 2:
            middle = (ends[0][0] + ends[1][0]) / 2
            at_middle = values_at(middle)
            differences = [np.abs(at_middle - value).max() for _, value in ends]
            ends[int(np.argmin(differences))] = (middle, at_middle)
        if np.abs(ends[1][1] - ends[0][1]).max() > changes[index] / 4:
            jumps.append(float(ends[0][0]))
    return jumps


def _distinct(times: list[float], apart: float) -> list[float]:
    kept: list[float] = []
    for time in sorted(times):
        if not kept or time - kept[-1] > apart:
            kept.append(time)
    return kept
