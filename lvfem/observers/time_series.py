"""A table with a row for each output time, and its CSV file."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.observers.base import Observer
from lvfem.store import files
from lvfem.store.tables import read_table

STATISTICS = ("total", "min", "max")


class Table(Observer):
    def __init__(
        self, name: str, columns: Sequence[str], measure: Callable[[State], Floats]
    ) -> None:
        self.name, self.header, self._measure = name, ["time", *columns], measure
        self.rows: list[list[float]] = []
        self._path: Path | None = None

    def keep_in(self, folder: Path, rows: int, writes: bool) -> None:
        """Takes up the first rows that the file already has, and drops the rest."""
        path = folder / self.name
        self.rows = read_table(path, rows)[1].tolist() if rows else []
        self._path = path if writes else None

    def start_file(self) -> None:
        if self._path:
            files.replace_file(
                self._path, files.csv_lines([self.header, *map(blank_if_missing, self.rows)])
            )

    def on_output(self, state: State) -> None:
        self.rows.append([float(state.time), *np.ravel(self._measure(state)).tolist()])
        if self._path:
            files.append(self._path, files.csv_lines([blank_if_missing(self.rows[-1])]))


def totals_table(names: Sequence[str]) -> Table:
    columns = [f"{name}_{statistic}" for name in names for statistic in STATISTICS]
    return Table(
        files.TOTALS,
        columns,
        lambda state: np.column_stack([list(state.totals().values()), *state.extremes()]),
    )


def blank_if_missing(row: list[float]) -> list[float | str]:
    return ["" if np.isnan(value) else value for value in row]
