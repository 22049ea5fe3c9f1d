"""Taking one step, which lands on the next stop and does not straddle a jump."""

from collections.abc import Callable

from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.reaction.formulas import FormulaReaction
from lvfem.model.timing.stops import Stops
from lvfem.running.memory import StatefulScheme
from lvfem.runtime.parallel import raising_on_all_ranks
from lvfem.schemes import KEEPS_BOUNDS
from lvfem.schemes.guard import CustomSchemeGuard

_CRAWLING = 2000
"""A run that is not half done after so many steps is told of a likely cause."""


class Stepping:
    """Lets the scheme step, and holds it to its stops. Everything is collective."""

    def __init__(self, operators: Operators, stops: Stops) -> None:
        self.stops = stops
        self.scheme = StatefulScheme(operators)
        self._guard = CustomSchemeGuard(operators)
        self._method = operators.method
        self._is_built_in = operators.method.is_built_in
        reaction = operators.reaction.model
        formulas = reaction.formulas if isinstance(reaction, FormulaReaction) else ()
        self._thresholds = [formula.key for formula in formulas if formula.may_jump]

    def step(self, state: State, limit: float, on_abort: Callable[[str], None]) -> list[str]:
        """Takes a step that ends at `limit` or before, and gives any new warnings."""
        stops = self.stops
        stop = stops.next_within(state.time, limit)
        if stops.is_jump(state.time):
            state.time += stops.gap
            if self._is_built_in:
                self.scheme.restart(state)
        last = stop - stops.gap if stops.is_jump(stop) else stop
        warnings = self._advance(state, last, on_abort) if state.time < last else []
        if state.time >= last:
            state.time = stop
        state.steps += 1
        if state.steps == _CRAWLING and self._thresholds and self._is_early(state.time):
            warnings.append(
                f"{self._thresholds[0]} jumps as a density changes, which is keeping the steps "
                "very short. Smooth the jump, as with tanh, or give time.step with "
                f'method.scheme = "{KEEPS_BOUNDS}".'
            )
        return warnings

    def _is_early(self, time: float) -> bool:
        """Whether error control has left most of the run still to do."""
        method = self._method
        return method.traits.controls_error and time - method.start < method.end - time

    def _advance(self, state: State, stop: float, on_abort: Callable[[str], None]) -> list[str]:
        before = state.time
        if self._is_built_in:
            # It fails on all ranks or on none, and is spared the cost of asking.
            self.scheme.scheme.advance(state, stop)
        else:
            with raising_on_all_ranks(state.space.comm, on_abort):
                self.scheme.scheme.advance(state, stop)
        if not before < state.time <= stop:
            raise RunError(
                f"the scheme went from t = {before:g} to {state.time:g}. "
                f"It must move on, to {stop:g} at most."
            )
        return [] if self._is_built_in else self._guard.after_step(state, before, stop)
