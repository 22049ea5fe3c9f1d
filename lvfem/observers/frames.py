"""This rank's part of the densities at each output time, for a result to look back on."""

from pathlib import Path

from lvfem.arrays import Floats, Indices
from lvfem.fem.state import State
from lvfem.observers.base import Observer
from lvfem.store.run import SavedRun


class FrameStore(Observer):
    """At the plain points. What a results folder holds is read back from it; only the last stays in memory."""

    def __init__(self, folder: Path | None, species: int, numbers: Indices, count: int = 0) -> None:
        self._folder, self._species, self._count = folder and folder.absolute(), species, count
        self.numbers = numbers
        """The saved number of each of this rank's plain nodes."""
        self.arrival: Floats | None = None
        """The times of arrival, if they were measured."""
        self._kept: dict[int, Floats] = {}

    def on_output(self, state: State) -> None:
        if self._folder is not None:
            self._kept.clear()
        self._kept[self._count] = state.space.at_unconstrained_points(state.densities).copy()
        self._count += 1

    def __getitem__(self, index: int) -> Floats:
        if index in self._kept or self._folder is None:
            return self._kept[index]
        return SavedRun.open(self._folder).frame(index, self.numbers)
