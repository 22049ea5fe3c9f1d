"""What watches a run."""

from collections.abc import Callable

from lvfem.fem.state import State


class Observer:
    """Override either method. Both are called on every rank, and an error on one stops all."""

    def on_output(self, state: State) -> None:
        """At each output time, the start and the end included."""

    def on_step(self, state: State) -> None:
        """After each step."""


class AtOutputs(Observer):
    """A plain function as an observer."""

    def __init__(self, function: Callable[[State], object]) -> None:
        self._function = function

    def on_output(self, state: State) -> None:
        self._function(state)
