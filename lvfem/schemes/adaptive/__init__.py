"""Fourth order, with steps chosen to meet a tolerance: explicit while that is cheap, and implicit beyond."""

import math
from functools import cached_property

from mpi4py import MPI

import numpy as np

from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.schedule import step_count
from lvfem.runtime.parallel import reduce
from lvfem.schemes.adaptive.ark4 import Ark4
from lvfem.schemes.adaptive.lookahead import ForcingLookahead
from lvfem.schemes.adaptive.packed import PackedReaction
from lvfem.schemes.adaptive.rock4 import ERROR_CONSTANT, Rock4
from lvfem.schemes.base import History

_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.9, 8.0, 0.1
_MOST_TRIES = 40
_IMPLICIT_FROM = 6
"""An implicit step costs about as much as this many of the longest explicit ones."""
_FIRST_TRIAL, _MANY_STAGES = 64, 20
_SMALLEST_PEAK = 1e-280


class Adaptive:
    """The error is each species' largest at any node, relative to that species' largest density."""

    order = 4

    def __init__(self, operators: Operators) -> None:
        self._operators, self._method = operators, operators.method
        self._reaction, self._foresight = PackedReaction(operators), ForcingLookahead(operators)
        self._explicit = Rock4(operators, self._reaction) if operators.space.lumped else None
        self.history: History = {"step": np.array(0.0)}
        self.rejected, self._accuracy = 0, 1.0

    def advance(self, state: State, stop: float) -> None:
        time, explicit = state.time, self._explicit
        packed = (
            explicit.load(state.densities) if explicit else self._reaction.pack(state.densities)
        )
        growth, radius = self._reaction.bounds(packed, time)
        is_present = reduce(state.space.comm, state.densities.max(axis=1, initial=0.0), MPI.MAX) > 0
        fastest = float(growth[is_present].max(initial=0.0))
        # A population that is rare in one place has no weight in the error, and must still grow on time.
        constant = ERROR_CONSTANT * self._accuracy
        longest = (self._method.tolerance / constant) ** 0.25 / fastest if fastest else math.inf
        longest = min(longest, self._method.step or math.inf, self._foresight.longest_step)
        wanted = float(self.history["step"]) or self._first_step(time, radius + fastest, stop)
        trial = self._implicit_trial(state.steps, time, wanted, min(longest, stop - time))
        if trial and self._try(state, stop, trial, radius)[1] <= 1:
            self.history["step"] = np.array(trial)
            return
        for tries in range(_MOST_TRIES):
            wanted = min(wanted, longest)
            if not time + wanted / 8 > time:
                break
            dt, error = self._try(state, stop, wanted, radius)
            factor = _SAFETY * error**-0.25 if error else math.inf
            if error <= 1:
                self.history["step"] = np.array(
                    min(dt * factor, dt if tries else max(_MOST_GROWTH * dt, wanted))
                )
                return
            self.rejected += 1
            wanted = dt * max(factor, _MOST_SHRINKING)
        peaks = state.extremes()[1]
        worst = int(np.where(is_present, growth, -np.inf).argmax())
        raise RunError(
            f'no step meets method.tolerance at t = {time:.10g}, where "{state.names[worst]}" has reached '
            f"{peaks[worst]:.3g} and grows at a rate of {growth[worst]:.3g}. See that competition limits every "
            "species (mutualists can grow without bound), and that no coefficient runs off to infinity."
        )

    def _try(
        self, state: State, stop: float, wanted: float, reaction_radius: float
    ) -> tuple[float, float]:
        """The step's length, and its error over the tolerance. A good step is taken."""
        time, explicit = state.time, self._explicit
        dt = self._foresight.smooth_span(time, min(wanted, stop - time))
        spread = (
            max(explicit.spread.radius(time + part * dt) for part in (0, 0.5, 1))
            if explicit
            else 0.0
        )
        stepper: Rock4 | Ark4
        if explicit and spread * dt <= _IMPLICIT_FROM * explicit.longest_interval:
            stepper, explicit.radius = explicit, spread + reaction_radius
            dt = min(dt, explicit.longest_interval / explicit.radius) if explicit.radius else dt
        else:
            stepper = self._implicit
        count = step_count(stop - time, dt)
        end = stop if count == 1 else time + (stop - time) / count
        densities, sizes = stepper.attempt(state, end - time)
        self._accuracy = stepper.accuracy
        errors, peaks = reduce(state.space.comm, np.where(np.isnan(sizes), np.inf, sizes), MPI.MAX)
        error = float((errors / np.maximum(peaks, _SMALLEST_PEAK)).max()) / self._method.tolerance
        error = error if np.isfinite(peaks).all() and end > time else math.inf
        if error <= 1:
            state.densities[:], state.time = densities, end
        return end - time, error

    def _implicit_trial(self, steps: int, time: float, wanted: float, longest: float) -> float:
        """Now and then, a step long enough to be implicit. Rough forcing can hold explicit steps far shorter."""
        if not self._explicit or steps < _FIRST_TRIAL or steps % 2 ** (steps.bit_length() - 2):
            return 0.0
        spread = self._explicit.spread.radius(time)
        shortest = 1.5 * _IMPLICIT_FROM * self._explicit.longest_interval
        return (
            shortest / spread
            if _MANY_STAGES < spread * wanted < shortest < spread * longest
            else 0.0
        )

    @cached_property
    def _implicit(self) -> Ark4:
        return Ark4(self._operators, self._reaction)

    def _first_step(self, time: float, reaction_rate: float, stop: float) -> float:
        """Short enough for the fastest mode, since the start may be abrupt."""
        operators, diagonal = self._operators, self._operators.sparsity.diagonal
        masses = operators.space.weights if operators.space.lumped else operators.mass[diagonal]
        rates = [
            D * np.abs(K[diagonal] / masses).max(initial=0.0)
            for D, K in (one.at(time) for one in operators.transport)
        ]
        rate = operators.space.comm.allreduce(float(max(rates)), op=MPI.MAX) + reaction_rate
        return max(0.2 / rate, 1e-12 * time) if rate else stop - time
