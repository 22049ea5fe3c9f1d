"""The time at which each species first reaches its threshold, at every node."""

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.model.stateful import History
from lvfem.observers.base import Observer


class Arrival(Observer):
    """Dates each first crossing of a threshold, by linear interpolation within the step."""

    def __init__(self, thresholds: Floats, state: State) -> None:
        self._thresholds = thresholds
        self.times = np.full(state.densities.shape, np.nan)
        """A row per species. It is not a number where the species has not arrived."""
        self.restart(state)

    def checkpoint_prefix(self) -> str:
        return ""

    @property
    def history(self) -> History:
        return {"arrival": self.times}

    def restore(self, state: State, history: History) -> None:
        self.times = history["arrival"]
        self._remember(state)

    def restart(self, state: State) -> None:
        self.times[self._newly_arrived(state)] = state.time
        self._remember(state)

    def before_events(self, state: State) -> None:
        self.on_step(state)

    def on_step(self, state: State) -> None:
        species, nodes = np.nonzero(self._newly_arrived(state))
        before = self._before[species, nodes]
        after = state.densities[species, nodes]
        part_of_step = ((self._thresholds[species] - before) / (after - before)).clip(0, 1)
        self.times[species, nodes] = self._time + (state.time - self._time) * part_of_step
        self._remember(state)

    def _newly_arrived(self, state: State) -> np.ndarray:
        return np.isnan(self.times) & (state.densities >= self._thresholds[:, None])

    def _remember(self, state: State) -> None:
        self._before = state.densities.copy()
        self._time = state.time
