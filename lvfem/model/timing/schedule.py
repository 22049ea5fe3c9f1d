"""When results are written and drawn."""

import math
from dataclasses import dataclass
from decimal import Decimal

_GOLDEN_SECTION = 0.618034
_SAME_TIME = 1e-12
"""Of the clock's largest reading."""
_TIMES_BETWEEN = 15
"""How many times between the start and the end a coefficient is tried at."""


@dataclass(frozen=True)
class Schedule:
    """A run's output times, and what is made of them."""

    times: tuple[float, ...]
    """The output times, from the start to the end."""
    chosen: tuple[float, ...]
    """Those of them that `output.times` names."""
    pictures: bool
    geotiff: bool
    checkpoint_every: float
    """Seconds of wall time."""

    @property
    def start(self) -> float:
        return self.times[0]

    @property
    def end(self) -> float:
        return self.times[-1]

    @property
    def sample_times(self) -> list[float]:
        return sample_times(self.start, self.end)


def time_slack(start: float, end: float) -> float:
    """The distance within which two times of a run differ only by rounding."""
    return _SAME_TIME * max(abs(start), abs(end))


def regular_times(first: float, every: float, last: float) -> list[float]:
    """The times from `first` up to `last`, at equal intervals."""
    count = math.floor((last + time_slack(first, last) - first) / every) + 1
    # Rounded to 15 digits, 3 × 0.1 is the 0.3 that the user expects, and −0.3 + 3 × 0.1 is 0.
    exact = (Decimal(repr(first)) + number * Decimal(repr(every)) for number in range(count))
    return [float(f"{time:.15g}") for time in exact]


def sample_times(start: float, end: float) -> list[float]:
    """The start, the end, and times between that no round period keeps step with."""
    return sorted([start, *spread_times(start, end, _TIMES_BETWEEN), end])


def spread_times(start: float, end: float, count: int) -> list[float]:
    """Times between the two, in no order, that no round period keeps step with."""
    return [
        start + (end - start) * (number * _GOLDEN_SECTION % 1) for number in range(1, count + 1)
    ]


def step_count(interval: float, longest: float) -> int:
    """The fewest equal steps, of `longest` at most, that fill an interval."""
    # Rounding must not add a step: a ratio that should be 3 is a shade over as often as under.
    return max(math.ceil(interval / longest * (1 - 1e-9)), 1)
