"""The times that steps land on: outputs, events, and the coefficients' jumps and peaks."""

import bisect
from collections.abc import Sequence

from lvfem.model.timing.jumps import GAP
from lvfem.model.timing.pulses import Jumps
from lvfem.model.timing.schedule import time_slack

_CLEARANCE = 5
"""How far steps keep from a jump, in units of the error with which it is placed."""
_ONTO_FIXED = 0.8
_ONTO_ROUND = 0.4
"""Of that clearance: how far a jump may move, onto a fixed time or onto a round number."""


class Stops:
    """All those times, in order.

    A step ends a shade before a jump, and the next begins a shade after it. So each sees only its
    own side, whichever side the jump's own instant belongs to.
    """

    def __init__(self, fixed: Sequence[float], jumps: Jumps) -> None:
        """`fixed` are in order, from the start to the end. A jump next to one is moved onto it."""
        self.gap = _CLEARANCE * GAP * max(abs(fixed[0]), abs(fixed[-1]))
        self.slack = time_slack(fixed[0], fixed[-1])
        self._fixed = fixed
        self._jumps = {self._snapped(time) for time in jumps.times}
        others = self._jumps.union(map(self._snapped, jumps.peaks))
        self._times = sorted({*fixed, *(time for time in others if fixed[0] < time < fixed[-1])})

    def next_within(self, time: float, limit: float) -> float:
        """The next stop after a time, or the limit if that is earlier by more than rounding."""
        stop = self._times[bisect.bisect_right(self._times, time)]
        slack = self.gap if self.is_jump(stop) else self.slack
        return limit if limit < stop - slack else stop

    def is_jump(self, time: float) -> bool:
        return time in self._jumps

    def snapped_to_jump(self, time: float) -> float:
        """The time itself, or the jump that it all but coincides with."""
        index = bisect.bisect_left(self._times, time - self.gap)
        is_near = index < len(self._times) and self._times[index] <= time + self.gap
        return self._times[index] if is_near and self.is_jump(self._times[index]) else time

    def _snapped(self, time: float) -> float:
        index = bisect.bisect_left(self._fixed, time)
        nearest = min(
            self._fixed[max(index - 1, 0) : index + 1], key=lambda fixed: abs(fixed - time)
        )
        if abs(nearest - time) <= _ONTO_FIXED * self.gap:
            return nearest
        # A jump that was written as a round number gets that number back.
        rounded = float(f"{time:.9g}")
        return rounded if abs(rounded - time) <= _ONTO_ROUND * self.gap else time
