"""What a time scheme is."""

import math
from typing import Protocol

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.model.schedule import step_count

type History = dict[str, Floats]
"""What a scheme remembers between steps: arrays shaped like the densities, or single numbers."""


class Scheme(Protocol):
    """Made as `scheme(operators)`, and made anew whenever the densities are changed from outside.

    If it remembers anything between steps, it keeps that in an attribute `history`, which checkpoints save.
    """

    def advance(self, state: State, stop: float) -> None:
        """Collective. One step: updates `state.densities` in place and `state.time`, to `stop` at most."""


class EqualSteps:
    """Cuts the time up to each stop into equal steps, and lands on the stop exactly."""

    def __init__(self, longest: float | None) -> None:
        self._longest = longest or math.inf
        self._stop, self._length, self._left = math.nan, 0.0, 0

    def next(self, time: float, stop: float) -> tuple[float, float]:
        """The length of the next step, and the time at its end."""
        if stop != self._stop or not self._left:
            self._stop, self._left = stop, step_count(stop - time, self._longest)
            self._length = (stop - time) / self._left
        self._left -= 1
        return self._length, stop - self._left * self._length
