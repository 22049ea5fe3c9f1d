"""This rank's part of the densities at each output time, for a result to look back on."""

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.observers.base import Observer


class FrameStore(Observer):
    """Keeps frames in memory, at the unconstrained points: all of them, or only the last."""

    def __init__(self, keeps_all: bool) -> None:
        self._keeps_all = keeps_all
        self.by_time: dict[float, Floats] = {}
        self.affinities: dict[float, dict[int, Floats]] = {}
        """By time and species, the nodes' means of Q."""

    def on_output(self, state: State) -> None:
        if not self._keeps_all:
            self.by_time.clear()
            self.affinities.clear()
        self.by_time[state.time] = state.space.at_unconstrained_points(state.densities).copy()
        self.affinities[state.time] = {
            species: state.space.at_unconstrained_points(means[None])[0]
            for species, means in state.mean_affinities().items()
        }
