"""This rank's part of the densities at each output time, for a result to look back on."""

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.observers.base import Observer


class FrameStore(Observer):
    """Keeps frames in memory, at the unconstrained points: all of them, or only the last."""

    def __init__(self, keeps_all: bool) -> None:
        self._keeps_all = keeps_all
        self.by_time: dict[float, Floats] = {}

    def on_output(self, state: State) -> None:
        if not self._keeps_all:
            self.by_time.clear()
        self.by_time[state.time] = state.space.at_unconstrained_points(state.densities).copy()
