"""Looking ahead at coefficients that change in time, so that no step passes over a pulse."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lvfem.arrays import Floats
from lvfem.schemes.base import largest_over_ranks

if TYPE_CHECKING:
    from lvfem.fem.nodal.fields import Field
    from lvfem.fem.operators import Operators

# These two trade the cost of sampling against the shortest pulse that is sure to be seen, which
# is 1/1,600 of the run.
FEWEST_STEPS = 100
_FRACTIONS = np.linspace(0, 1, 17)

_QUARTICS = np.linalg.qr(np.vander(_FRACTIONS, 5))[0]
"""An orthonormal basis of the quartics at `_FRACTIONS`."""
_SIZE_SAMPLES = 400
"""Of the whole run, for a first idea of each coefficient's size. Later samples improve on it."""
_SMALLEST_SIZE = 1e-200
_CUT = 4
"""The factor by which a rough span shrinks, and by which the next may grow."""


class ForcingLookahead:
    """Finds the spans of time over which every coefficient is smooth, by sampling them."""

    def __init__(self, operators: Operators) -> None:
        self._fields = [field for field in operators.fields() if field.varies_in_time]
        self._comm = operators.space.comm
        self._tolerance = operators.method.tolerance
        self._last_span = math.inf
        start = operators.method.start
        end = operators.method.end
        self.longest_step = (end - start) / FEWEST_STEPS if self._fields else math.inf
        # Against its own size at the time, even the far tail of a pulse would look rough.
        times = np.linspace(start, end, _SIZE_SAMPLES)
        self._sizes = [
            np.abs(_samples(field, times)).max(initial=_SMALLEST_SIZE) for field in self._fields
        ]

    def smooth_span(self, time: float, longest: float) -> float:
        """A span over which each coefficient is nearly a quartic, or too short to matter.

        Collective.
        """
        if not self._fields:
            return longest
        span = min(longest, _CUT * self._last_span)
        while self._roughness(time, span) * span > self._tolerance * longest:
            is_above_rounding = time + span / 64 > time
            if not is_above_rounding:
                break
            span /= _CUT
        self._last_span = span if span < longest else math.inf
        return span

    def restart(self) -> None:
        """Forgets the last span, but keeps the coefficients' sizes."""
        self._last_span = math.inf

    def _roughness(self, time: float, span: float) -> float:
        """The largest distance of any coefficient from a quartic in time, over its size."""
        worst = 0.0
        for index, field in enumerate(self._fields):
            samples = _samples(field, time + span * _FRACTIONS)
            self._sizes[index] = np.abs(samples).max(initial=self._sizes[index])
            fitted = _QUARTICS @ (_QUARTICS.T @ samples)
            misfit = np.abs(samples - fitted).max(initial=0.0)
            worst = max(worst, misfit / self._sizes[index])
        return float(largest_over_ranks(self._comm, worst))


def _samples(field: Field, times: Floats) -> Floats:
    """A row of values for each time. What is not finite is left for a stage to meet and report."""
    return np.nan_to_num(field.sampled(times), posinf=0.0, neginf=0.0)
