"""Taking one step, which lands on the next stop and does not straddle a jump."""

from collections.abc import Callable

from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.stops import Stops
from lvfem.running.memory import StatefulScheme
from lvfem.runtime.parallel import raising_on_all_ranks
from lvfem.schemes.guard import CustomSchemeGuard


class Stepping:
    """Lets the scheme step, and holds it to its stops. Everything is collective."""

    def __init__(self, operators: Operators, stops: Stops) -> None:
        self.stops = stops
        self.scheme = StatefulScheme(operators)
        self._guard = CustomSchemeGuard(operators)
        self._is_built_in = operators.method.is_built_in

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
        return warnings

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
