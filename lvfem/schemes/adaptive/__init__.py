"""The default scheme: fourth order, with steps chosen to meet a tolerance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lvfem.model.method import Traits
from lvfem.model.stateful import History
from lvfem.schemes.control import StepController

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State


class Adaptive:
    """Steps under error control, which are explicit while that is cheap, and implicit beyond."""

    traits = Traits(
        order=4,
        controls_error=True,
        lumping="preferred",
        default_degree=2,
        dips_die_away=True,
        takes_sources=True,
        is_estimated=True,
    )

    def __init__(self, operators: Operators) -> None:
        from lvfem.schemes.adaptive.switching import SwitchingStepper

        self.stepper = SwitchingStepper(operators)
        self.controller = StepController(
            operators,
            self.stepper.attempt,
            error_order=4,
            stable_step=self.stepper.stable_step,
        )
        self.history: History = self.controller.history
        self.history["short_steps"] = np.array(0.0)

    def advance(self, state: State, stop: float) -> None:
        """Takes one step. Collective."""
        short_steps = int(self.history["short_steps"])
        self._step(state, stop, short_steps)
        self.history["short_steps"] = np.array(0.0 if self.stepper.was_long else short_steps + 1.0)

    def restore(self, state: State, history: History) -> None:
        """Goes on from a checkpoint."""
        self.controller.restore(state, history)

    def restart(self, state: State) -> None:
        """Starts again from a short step, after the densities were changed from outside."""
        self.stepper.restart()
        self.controller.restart(state)
        self.history["short_steps"] = np.array(0.0)

    def _step(self, state: State, stop: float, short_steps: int) -> None:
        stepper = self.stepper
        controller = self.controller
        stepper.start_from(state)
        if not controller.next_step:
            controller.next_step = controller.first_step(state, stop, stepper.reaction_rate)
        longest = min(stepper.longest_for_growth, controller.longest_step)
        room = min(longest, stop - state.time)
        leap = stepper.implicit_leap(state, controller.next_step, room, short_steps)
        if leap and controller.try_leap(state, stop, leap):
            return
        wanted = min(controller.next_step, stepper.longest_for_growth)
        if wanted < min(controller.longest_step, stop - state.time):
            longest = stepper.held(state.time, wanted)
        controller.advance(state, stop, longest)
