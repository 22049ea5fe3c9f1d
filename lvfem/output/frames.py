"""This rank's part of the densities at each output time, for a result to look back on."""

from pathlib import Path

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.output.observer import Observer
from lvfem.output.saved import read_frame


class Frames(Observer):
    """At the plain points. What a results folder holds is read back from it; only the last stays in memory."""

    def __init__(self, folder: Path | None, state: State) -> None:
        self._folder, self._species = folder and folder.absolute(), len(state.names)
        self._nodes = slice(*state.space.plain.dofmap.index_map.local_range)
        self._kept: dict[int, Floats] = {}
        self._count = 0

    def on_output(self, state: State) -> None:
        if self._folder is not None:
            self._kept.clear()
        self._kept[self._count] = state.space.at_plain_points(state.densities).copy()
        self._count += 1

    def __getitem__(self, index: int) -> Floats:
        if index in self._kept or self._folder is None:
            return self._kept[index]
        return read_frame(self._folder, index, self._species, self._nodes)
