"""Looking ahead at coefficients that change in time, so that no step passes over a jump or a pulse."""

import math

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.fields import Field
from lvfem.fem.operators import Operators

FEWEST_STEPS = 100
_FRACTIONS = np.linspace(0, 1, 17)
_QUARTICS = np.linalg.qr(np.vander(_FRACTIONS, 5))[0]


class ForcingLookahead:
    def __init__(self, operators: Operators) -> None:
        self._fields = [field for field in operators.fields() if field.varies_in_time]
        self._comm, self._tolerance = operators.space.comm, operators.method.tolerance
        self.longest_step = operators.method.end / FEWEST_STEPS if self._fields else math.inf
        self._last_span = math.inf
        # Roughness counts against a coefficient's size over the whole run, or the far tail of a pulse would.
        times = np.linspace(0, operators.method.end, 400)
        self._sizes = [np.abs(_samples(field, times)).max(initial=1e-200) for field in self._fields]

    def smooth_span(self, time: float, longest: float) -> float:
        """Collective. A span over which every coefficient is nearly a quartic, or too short for that to matter."""
        if not self._fields:
            return longest
        span = min(longest, 4 * self._last_span)
        while (
            self._roughness(time, span) * span > self._tolerance * longest
            and time + span / 64 > time
        ):
            span /= 4
        self._last_span = span if span < longest else math.inf
        return span

    def _roughness(self, time: float, span: float) -> float:
        worst = 0.0
        for k, field in enumerate(self._fields):
            samples = _samples(field, time + span * _FRACTIONS)
            self._sizes[k] = np.abs(samples).max(initial=self._sizes[k])
            misfit = np.abs(samples - _QUARTICS @ (_QUARTICS.T @ samples)).max(initial=0.0)
            worst = max(worst, misfit / self._sizes[k])
        return self._comm.allreduce(float(worst), op=MPI.MAX)


def _samples(field: Field, times: Floats) -> Floats:
    """A value that is not finite is left for the stage that meets it to report."""
    return np.nan_to_num(field.sampled(times), posinf=0.0, neginf=0.0)
