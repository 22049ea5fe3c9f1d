"""What watches a run."""

from collections.abc import Callable

from lvfem.fem.state import State


class Observer:
    """Watches a run. Override any of the methods, which are called on every rank.

    An error on one rank stops them all. To have its memory kept in checkpoints, an observer also
    has `history`, a dict of arrays, and `restore(state, history)`, which takes that up again.

    Example:
        class Peak(lvfem.Observer):
            highest = 0.0

            def on_step(self, state):
                self.highest = max(self.highest, state.densities.max())

        lvfem.simulate(case, observers=[Peak()])
    """

    def on_start(self, state: State) -> None:
        """Called once before all else, with the start or with the state that is resumed."""

    def on_output(self, state: State) -> None:
        """Called at each output time, the start and the end included."""

    def on_step(self, state: State) -> None:
        """Called after each step."""

    def on_finish(self, state: State) -> None:
        """Called once when the run has finished, but not if it fails or is interrupted."""

    def before_events(self, state: State) -> None:
        """Called with the state that events are about to change. The others see it afterwards."""

    def restart(self, state: State) -> None:
        """Called when the densities were changed from outside, by events or by `set_density`."""

    def checkpoint_prefix(self) -> str:
        """What the names of its history start with in a checkpoint."""
        return f"observer.{type(self).__name__}."


class AtOutputs(Observer):
    """A plain function as an observer."""

    def __init__(self, function: Callable[[State], object]) -> None:
        self._function = function

    def on_output(self, state: State) -> None:
        self._function(state)
