"""The control of the step, for any way of stepping that estimates its own error."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.model.stateful import History
from lvfem.model.timing.schedule import step_count
from lvfem.schemes.base import largest_over_ranks
from lvfem.schemes.lookahead import ForcingLookahead

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State

# The usual controller (Hairer, Nørsett and Wanner, Solving ODEs I, II.4). It aims a little under
# the tolerance, since a rejected step is wasted, and it trusts one estimate only so far.
_SAFETY = 0.9
_MOST_GROWTH = 8.0
_MOST_SHRINKING = 0.1
_MOST_TRIES = 40
"""Enough to shrink any step to rounding error."""
_FIRST_STEP = 0.2
"""The fastest rate × the first step. A shorter one costs a step or two, a longer one a retry."""
_FIRST_MOMENT = 1e-6
"""Of the run. In a step this short, the error of a species that has just appeared is let pass."""
_APPEARING = 100
"""The factor by which the peak of such a species grows in that step."""
_SMALLEST_PEAK = 1e-280
"""Stands in for the peak of a species that is absent, and leaves room to divide by it."""


class Attempt(NamedTuple):
    """A step that has been tried, but not yet taken. Each array has a row per species."""

    densities: Floats
    errors: Floats
    """The estimate at this rank's nodes. Only each row's largest magnitude counts."""
    peaks: Floats | None = None
    """Each row's largest magnitude in `densities`, from a stepper that has it at hand."""


class StepController:
    """Chooses steps that meet `method.tolerance`, for any stepper that estimates its error.

    The error is each species' largest at any node, over that species' largest density. Steps land
    on each stop, keep within `time.step` if there is one, and are cut back where a coefficient
    jumps in time. Every method that takes a state is collective.

    Args:
        operators: What the scheme was made from.
        attempt: A function of `(state, dt)` that leaves the state alone. It returns the densities
            after the step and an estimate of their error, both shaped like `state.densities`.
        error_order: The power of the step with which that estimate shrinks.
        stable_step: A function of `(time, dt)`, called before each attempt. It returns `dt`, or a
            shorter step if the stepper would be unstable.

    Attributes:
        history: What a checkpoint must keep. A scheme can use it as its own `history`.
        step_ends: The time at the end of each step that this controller has taken.
        rejected: The number of attempts that missed the tolerance.
        largest_error: The largest error of any step taken, over the tolerance. It can exceed 1
            only in a replay.

    Example:
        self.controller = lvfem.StepController(operators, self.attempt, error_order=2)
        self.history = self.controller.history
        self.advance = self.controller.advance
    """

    def __init__(
        self,
        operators: Operators,
        attempt: Callable[[State, float], tuple[Floats, Floats] | Attempt],
        error_order: int,
        stable_step: Callable[[float, float], float] | None = None,
    ) -> None:
        self._operators = operators
        self._attempt = attempt
        self._error_order = error_order
        self._stable_step = stable_step
        self._lookahead = ForcingLookahead(operators)
        self._replayed: list[float] | None = None
        reaction = operators.reaction.model
        self._has_source = np.array([*map(reaction.has_source, range(reaction.species_count))])
        self.longest_step = min(operators.method.step or math.inf, self._lookahead.longest_step)
        self.history: History = {"step": np.array(0.0)}
        self.step_ends: list[float] = []
        self.rejected = 0
        self.largest_error = 0.0

    @property
    def next_step(self) -> float:
        """The step that will be tried next, or 0 before the first."""
        return float(self.history["step"])

    @next_step.setter
    def next_step(self, step: float) -> None:
        self.history["step"] = np.array(step)

    def advance(self, state: State, stop: float, longest: float = math.inf) -> None:
        """Takes one step, of `longest` at most, that ends at `stop` or before."""
        if self._replayed is not None:
            self._replay_step(state, stop, self._replayed)
            return
        wanted = self.next_step or self.first_step(state, stop)
        for tries in range(_MOST_TRIES):
            wanted = min(wanted, longest, self.longest_step)
            is_above_rounding = state.time + wanted / 8 > state.time
            if not is_above_rounding:
                break
            dt, error = self._try(state, stop, wanted)
            factor = _SAFETY * error ** (-1 / self._error_order) if error else math.inf
            if error <= 1:
                # A step that a stop cut short says nothing against the one that was wanted.
                ceiling = dt if tries else max(_MOST_GROWTH * dt, wanted)
                self.next_step = min(dt * factor, ceiling)
                return
            self.rejected += 1
            wanted = dt * max(factor, _MOST_SHRINKING)
        raise self._failure(state)

    def try_leap(self, state: State, stop: float, step: float) -> bool:
        """Tries a step that the errors so far do not suggest, and says whether it was taken."""
        if self._replayed is not None:
            return False
        _, error = self._try(state, stop, step)
        if error <= 1:
            self.next_step = step
        return error <= 1

    def first_step(self, state: State, stop: float, reaction_rate: float | None = None) -> float:
        """A step short enough for the fastest mode, since the start may be abrupt."""
        if reaction_rate is None:
            rates = np.abs(self._net_growth(state)).max(initial=0.0)
            reaction_rate = float(largest_over_ranks(state.space.comm, rates))
        rate = self._transport_rate(state.time) + reaction_rate
        if not rate:
            return stop - state.time
        return max(_FIRST_STEP / rate, 1e-12 * abs(state.time))

    def replay(self, step_ends: Iterable[float]) -> None:
        """From now on, ends the steps at these times, whatever their errors.

        With the `step_ends` of an earlier run, a small change of a parameter changes no step.
        """
        self._replayed = sorted(step_ends)

    def restore(self, state: State, history: History) -> None:
        """Goes on from a checkpoint."""
        self.history.update(history)

    def restart(self, state: State) -> None:
        """Starts again from a short step, after the densities were changed from outside."""
        self.next_step = 0.0
        self._lookahead.restart()

    def _try(self, state: State, stop: float, wanted: float) -> tuple[float, float]:
        """A step's length, and its error over the tolerance. The step is taken if it is good."""
        time = state.time
        dt = self._lookahead.smooth_span(time, min(wanted, stop - time))
        if self._stable_step:
            dt = self._stable_step(time, dt)
        # Equal steps to the stop leave no sliver before it.
        count = step_count(stop - time, dt)
        end = stop if count == 1 else time + (stop - time) / count
        densities, error = self._attempt_until(state, end)
        if error <= 1:
            self._accept(state, densities, end, error)
        return end - time, error

    def _replay_step(self, state: State, stop: float, step_ends: list[float]) -> None:
        index = bisect.bisect_right(step_ends, state.time)
        if index == len(step_ends):
            raise RunError(
                f"the replayed steps run out at t = {state.time:g}. Record them to the end."
            )
        end = min(step_ends[index], stop)
        if self._stable_step:
            self._stable_step(state.time, end - state.time)
        densities, error = self._attempt_until(state, end)
        if not math.isfinite(error):
            raise RunError(
                f"the replayed step from t = {state.time:g} fails. Record the steps for this case."
            )
        self._accept(state, densities, end, error)

    def _attempt_until(self, state: State, end: float) -> tuple[Floats, float]:
        """The densities at `end`, and their error over the tolerance."""
        densities, errors, peaks = Attempt(*self._attempt(state, end - state.time))
        if peaks is None:
            peaks = _row_sizes(densities)
        errors, peaks = largest_over_ranks(state.space.comm, np.array([_row_sizes(errors), peaks]))
        if end <= state.time or not np.isfinite(peaks).all():
            return densities, math.inf
        relative = errors / np.maximum(peaks, _SMALLEST_PEAK)
        method = self._operators.method
        if end - state.time < _FIRST_MOMENT * (method.end - method.start):
            # A late life stage starts as a high power of t, whose relative error no step shrinks.
            before = largest_over_ranks(state.space.comm, _row_sizes(state.densities))
            relative[self._has_source & (peaks > _APPEARING * before)] = 0
        return densities, float(relative.max()) / method.tolerance

    def _accept(self, state: State, densities: Floats, end: float, error: float) -> None:
        state.densities[:] = densities
        state.time = end
        self.step_ends.append(end)
        self.largest_error = max(self.largest_error, error)

    def _transport_rate(self, time: float) -> float:
        """The fastest rate at which any node empties into its neighbours."""
        operators = self._operators
        diagonal = operators.sparsity.diagonal
        rate = 0.0
        for transport in operators.transport:
            factor, matrix = transport.at(time)
            masses = transport.weights if operators.space.lumped else operators.mass[diagonal]
            rate = max(rate, factor * np.abs(matrix[diagonal] / masses).max(initial=0.0))
        return float(largest_over_ranks(operators.space.comm, rate))

    def _net_growth(self, state: State) -> Floats:
        return np.array([f(state.densities, state.time) for f in self._operators.net_growth])

    def _failure(self, state: State) -> RunError:
        """The error for when no step will do, which names the species that grows fastest."""
        self._operators.reaction.check_is_finite(state.densities, state.time)
        _, peaks = state.extremes()
        local = self._net_growth(state).max(axis=1, initial=0.0)
        growth = largest_over_ranks(state.space.comm, local)
        worst = int(np.where(peaks > 0, growth, -np.inf).argmax())
        return RunError(
            f"no step meets method.tolerance at t = {state.time:.10g}, where "
            f'"{state.names[worst]}" has reached {peaks[worst]:.3g} and grows at a rate of '
            f"{growth[worst]:.3g}. See that competition limits every species (mutualists can grow "
            "without bound), and that no coefficient runs off to infinity."
        )


def _row_sizes(rows: Floats) -> Floats:
    return np.abs(rows).max(axis=1, initial=0.0)
