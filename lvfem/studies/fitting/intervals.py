"""95% intervals: from the quadratic shape where the likelihood has it, and else from profiles."""

import math
from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats
from lvfem.studies.fitting.optimiser import Summit, climb
from lvfem.studies.fitting.scaling import rounded
from lvfem.studies.fitting.search import Z_95, Peak
from lvfem.studies.fitting.surface import Problem

_MISSHAPEN = 0.12
"""The share by which the quadratic may misplace an end, which is then corrected."""
_CURVED = 0.04
"""The same for both ends together. A ridge that bends away would make the interval too narrow."""
_CLOSE_ENOUGH = 0.15
"""In standard deviations: the distance from an end at which it is interpolated."""
_ROUGHLY = 0.03
"""The gain in log-likelihood that a point of a profile may leave."""
_FIRST_STRIDE = 0.1
_MOST_GROWTH = 2.5
_MOST_POINTS = 14
_FAR_OFF = 3 * Z_95
_SHARP = 0.03
"""The share of its distance from the estimate to which an end at a cliff is placed."""
_AT_A_BOUND = 0.05
"""In standard deviations."""
_BOUND_TOGETHER = 0.9
"""The correlation from which one parameter's bound is taken to close the other's interval."""


@dataclass(frozen=True)
class Side:
    """One side of a parameter's interval."""

    end: float | None
    """Its coordinate, or None if the records leave it open."""
    points: list[Summit]
    """Those of the profile, or the one at which the quadratic was tried."""
    is_profiled: bool
    is_in_doubt: bool = False
    """Whether the profile was too rough to find the end."""


def find_intervals(problem: Problem, peak: Peak) -> list[tuple[Side, Side]]:
    """The low and the high side for each parameter."""
    stages = problem.stages
    ways = [(axis, sign) for axis in problem.axes.tolist() for sign in (-1, 1)]
    sides: dict[tuple[int, int], Side] = {}
    if not problem.settings.profiles:
        stages.begin("Checking the likelihood's shape", len(ways))
        sides = _from_the_quadratic(peak, ways)
    for axis, sign in ways:
        if (axis, sign) not in sides:
            way = "down" if sign < 0 else "up"
            stages.begin(f"Following the profile of {problem.scale.names[axis]} {way}")
            sides[axis, sign] = _profile(problem, peak, axis, sign)
    return [(sides[axis, -1], sides[axis, 1]) for axis in problem.axes.tolist()]


def _from_the_quadratic(peak: Peak, ways: list[tuple[int, int]]) -> dict[tuple[int, int], Side]:
    """The sides on which the likelihood falls as the quadratic says."""
    ends = {
        (axis, sign): peak.place + sign * Z_95 * peak.covariance[axis] / peak.deviations[axis]
        for axis, sign in ways
    }
    within = {way: rounded(end) for way, end in ends.items() if 0 < end[way[0]] < 1}
    heights = peak.surface.heights(list(within.values()))
    ratios = {
        way: _distance(peak, height) / Z_95 for way, height in zip(within, heights, strict=True)
    }
    sides = {}
    for ((axis, sign), place), height in zip(within.items(), heights, strict=True):
        ratio = ratios[axis, sign]
        is_curved = (ratio + ratios.get((axis, -sign), ratio)) / 2 > 1 + _CURVED
        end = peak.place[axis] + (place[axis] - peak.place[axis]) / (ratio or math.nan)
        if abs(ratio - 1) < _MISSHAPEN and not is_curved and 0 < end < 1:
            sides[axis, sign] = Side(float(end), [Summit(place, height)], is_profiled=False)
    return sides


def _profile(problem: Problem, peak: Peak, axis: int, sign: int) -> Side:
    """Moves one parameter away from its estimate, with all the others at their best."""
    free = np.delete(problem.axes, axis)
    room = peak.place[axis] if sign < 0 else 1 - peak.place[axis]
    direction = sign * peak.covariance[axis] / peak.covariance[axis, axis]
    inner = _Point(0.0, 0.0, peak.place)
    outer: _Point | None = None
    points: list[Summit] = []
    # A profile that is asked for is also to be looked at, so it gets a point half-way.
    first = Z_95 * peak.deviations[axis] / (2 if problem.settings.profiles else 1)
    offset = min(first, _FIRST_STRIDE, room)
    while offset > inner.offset and len(points) < _MOST_POINTS:
        start = inner.place + (offset - inner.offset) * direction
        summit = climb(peak.surface, start, free, _ROUGHLY)
        if _distance(peak, summit.height) > _FAR_OFF:
            # The stride may have taken another parameter over a cliff, as a date past a record's.
            start = inner.place + (offset - inner.offset) * sign * (problem.axes == axis)
            again = climb(peak.surface, start, free, _ROUGHLY)
            summit = max(summit, again, key=lambda found: found.height)
        points.append(summit)
        point = _Point(offset, _distance(peak, summit.height), summit.place)
        if point.distance < _FAR_OFF:
            direction = (point.place - inner.place) / (offset - inner.offset)
        earlier = inner
        if point.distance < Z_95:
            inner = point
        else:
            outer = point
        offset = _crossing(inner, outer) if outer else _crossing(earlier, inner)
        if abs(point.distance - Z_95) < _CLOSE_ENOUGH and offset < min(room, 1.2 * point.offset):
            break
        if outer and inner.offset > (1 - _SHARP) * outer.offset:
            break
        if outer is None:
            offset = min(offset, _MOST_GROWTH * inner.offset, room)
    is_open = outer is None and (inner.offset >= room or inner.distance < Z_95 - _CLOSE_ENOUGH)
    if is_open or _is_closed_by_a_bound(peak, axis, points[-1].place):
        return Side(None, points, is_profiled=True)
    return Side(float(peak.place[axis] + sign * offset), points, True, len(points) == _MOST_POINTS)


@dataclass(frozen=True)
class _Point:
    offset: float
    """From the estimate, along the parameter's own axis."""
    distance: float
    place: Floats


def _distance(peak: Peak, height: float) -> float:
    """How many standard deviations a fall in the log-likelihood stands for."""
    return math.sqrt(2 * max(peak.summit.height - height, 0))


def _crossing(near: _Point, far: _Point) -> float:
    """The offset at which the line through two points leaves the interval."""
    if far.distance > _FAR_OFF:
        # Beyond a cliff the line says little.
        return near.offset + (far.offset - near.offset) * max(0.25, Z_95 / far.distance)
    if far.distance <= near.distance:
        return math.inf
    share = (Z_95 - near.distance) / (far.distance - near.distance)
    return near.offset + share * (far.offset - near.offset)


def _is_closed_by_a_bound(peak: Peak, axis: int, place: Floats) -> bool:
    """Whether a profile fell only because a parameter that makes up for this one met its bound."""
    is_at_bound = np.minimum(place, 1 - place) < _AT_A_BOUND * peak.deviations
    is_partner = np.abs(peak.correlations[axis]) > _BOUND_TOGETHER
    is_partner[axis] = False
    return bool((is_at_bound & is_partner).any())
