"""Pulses whose dates change gradually from place to place, such as a frost that moves north.

No single time is a jump. So the pulse's length is measured at a few places, and steps are kept well
under it for as long as it may begin or end anywhere.
"""

import math

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.bounds import hull_around
from lvfem.model.timing.pulses import MOST_JUMPS, PARTS, Course, Jumps, distinct, search

_PLACES = 7
_STEPS_IN_A_PULSE = 8


class TravellingPulses:
    """The search in one coefficient, from a start to an end. `gap` is as for `search`."""

    def __init__(self, coefficient: Coefficient, start: float, end: float, gap: float) -> None:
        self._coefficient = coefficient
        self._switches = coefficient.travelling_switches
        self._start = start
        self._end = end
        self._gap = gap
        self.is_complete = True
        """Whether all that was seen can be landed on."""

    def landing_times(self, samples: Points, spacing: float, longest_step: float) -> list[float]:
        """`spacing` is the distance between nodes. Longer pulses than the step need none."""
        places = samples[:, np.linspace(0, samples.shape[1] - 1, _PLACES).astype(int)].T
        step = min(self._length_at(place, spacing) for place in places) / _STEPS_IN_A_PULSE
        if step >= longest_step:
            return []
        hull = hull_around(samples, self._coefficient.dimension)
        courses = [Course(switch, hull) for switch in self._switches]
        levels = max(math.ceil(math.log((self._end - self._start) / step, PARTS)), 0)
        starts = np.array([self._start])
        for level in reversed(range(levels)):
            width = step * PARTS**level
            starts = (starts[:, None] + width * np.arange(PARTS)).ravel()
            spans = np.array([starts, starts + width])
            may_jump = np.any([course.bounds(spans).may_jump for course in courses], axis=0)
            starts = starts[may_jump & (starts < self._end)]
            if not 0 < len(starts) <= MOST_JUMPS:
                self.is_complete &= not len(starts)
                return []
        return [*starts.tolist(), *(starts + step).tolist()]

    def _length_at(self, place: Floats, spacing: float) -> float:
        """How long the shortest pulse lasts for a node at a place, if it has a start and an end."""
        # A smooth pulse has no ends to find.
        self.is_complete &= not self._searched(self._coefficient, place).peaks
        times = self._jumps_at(place)
        if len(times) < 2:
            return math.inf
        # A pulse lasts at least as long as it takes to cross the node's share of the ground.
        crossing = 0.0
        for axis in range(self._coefficient.dimension):
            beside = self._jumps_at(place + spacing * (np.arange(len(place)) == axis))
            if len(beside) == len(times):
                crossing = max(crossing, np.abs(beside - times).min())
        return max(np.diff(times).min(), crossing)

    def _jumps_at(self, place: Floats) -> Floats:
        found = [self._searched(switch, place).times for switch in self._switches]
        return np.array(distinct([time for times in found for time in times], 20 * self._gap))

    def _searched(self, part: Coefficient, place: Floats) -> Jumps:
        found = Jumps()
        course = Course(part, place[:, None, None])
        self.is_complete &= search(course, self._start, self._end, self._gap, found)
        return found
