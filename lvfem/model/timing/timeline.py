"""The dates of a changing map: which of its layers count at each time."""

import bisect
import math
from dataclasses import dataclass
from typing import NamedTuple

from lvfem.errors import InputError
from lvfem.model.timing.schedule import time_slack

MOST_DATES = 200_000
"""In one run. More would take that many steps, and are more likely a slip."""
_ROUNDING = 1e-14
"""Of the clock's reading: a time this little before a date is that date."""


class Epoch(NamedTuple):
    """The span from one date to the next, and the layers at its two ends."""

    start: float
    end: float
    first: int
    second: int
    """The same as `first`, unless the map is interpolated."""


@dataclass(frozen=True)
class Timeline:
    """The dates of some layers, and what holds between and beyond them.

    Epoch 0 begins at the first date. Beyond the dates, the nearest layer holds.
    """

    times: tuple[float, ...]
    """In rising order."""
    is_held: bool = True
    """Whether each layer holds until the next date. Otherwise the map is linear between dates."""
    period: float | None = None
    is_extended: bool = False
    """Whether the case allows times beyond the dates."""
    until: float | None = None
    """When the last layer ends, if that is known to be after its date."""

    def number_at(self, time: float) -> int:
        """The number of this time's epoch."""
        first = self.times[0]
        time += _ROUNDING * max(abs(time), abs(first))
        if not self.period:
            return bisect.bisect_right(self.times, time) - 1
        turns = math.floor((time - first) / self.period)
        within = bisect.bisect_right(self.times, time - turns * self.period) - 1
        return turns * len(self.times) + within

    def position(self, time: float) -> float:
        """A number that is the same at two times only if the map is."""
        epoch = self.epoch(self.number_at(time))
        if epoch.first == epoch.second:
            return epoch.first
        return epoch.first + (time - epoch.start) / (epoch.end - epoch.start)

    def epoch(self, number: int) -> Epoch:
        count = len(self.times)
        if not self.period and number < 0:
            return Epoch(-math.inf, self.times[0], 0, 0)
        if not self.period and number >= count - 1:
            return Epoch(self.times[-1], math.inf, count - 1, count - 1)
        second = number if self.is_held else number + 1
        return Epoch(self._date(number), self._date(number + 1), number % count, second % count)

    def dates(self, start: float, end: float) -> list[float]:
        """When epochs begin, from one time to another."""
        numbers = range(self.number_at(start), self.number_at(end) + 1)
        return [date for number in numbers if (date := self.epoch(number).start) >= start]

    def first_turn(self, start: float, end: float) -> list[float]:
        """The start and the dates after it, until the end or until every layer has had one."""
        first = self.number_at(start)
        last = min(self.number_at(end), first + len(self.times))
        return [start, *(self.epoch(number).start for number in range(first + 1, last + 1))]

    def layers(self, start: float, end: float) -> list[int]:
        """The layers that count from one time to another."""
        epochs = [self.epoch(self.number_at(time)) for time in self.first_turn(start, end)]
        return sorted({layer for epoch in epochs for layer in (epoch.first, epoch.second)})

    def check_covers(self, start: float, end: float) -> None:
        """Raises InputError unless the map has a value at all these times."""
        if self.period and (end - start) / self.period * len(self.times) > MOST_DATES:
            raise InputError(
                f"its map would change over {MOST_DATES:,} times in this run. "
                "Make repeat longer, or give the mean of the layers."
            )
        if self.period or self.is_extended:
            return
        first = self.times[0]
        last = self.times[-1] if self.until is None else self.until
        slack = time_slack(start, end)
        if start < first - slack or end > last + slack:
            needed = start if start < first - slack else end
            raise InputError(
                f"is needed at t = {needed:.10g}, but its map is dated from {first:.10g} to "
                f"{last:.10g}. Change time.start or time.end, or give the map "
                'outside = "nearest" or a period in repeat.'
            )

    def _date(self, number: int) -> float:
        turns, layer = divmod(number, len(self.times))
        return self.times[layer] + turns * (self.period or 0.0)
