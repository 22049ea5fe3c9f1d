"""Each species' total, minimum and maximum at the output times, and totals.csv."""

from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.output import files
from lvfem.output.observer import Observer

STATISTICS = ("total", "min", "max")


class Totals(Observer):
    def __init__(self, folder: Path | None) -> None:
        self.times: list[float] = []
        self.rows: list[Floats] = []
        """By species and statistic."""
        self._path = folder and folder / files.TOTALS

    def on_output(self, state: State) -> None:
        self.times.append(float(state.time))
        self.rows.append(np.column_stack([list(state.totals().values()), *state.extremes()]))
        if self._path is None or state.space.comm.rank != 0:
            return
        header = ["time", *(f"{name}_{statistic}" for name in state.names for statistic in STATISTICS)]
        row = [self.times[-1], *self.rows[-1].ravel().tolist()]
        with files.writing(self._path), self._path.open("ab") as file:
            file.write(files.csv_lines([header, row] if len(self.times) == 1 else [row]))
