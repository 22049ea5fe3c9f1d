"""Quantities that are measured at each output time."""

from collections.abc import Callable, Sequence

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.observers.base import Observer
from lvfem.store import files
from lvfem.store.tables import STATISTICS, TIME, Columns, as_columns, totals_heading


class TimeSeries(Observer):
    """A table that gains a row at each output time. `name` is that of its file."""

    def __init__(
        self,
        name: str,
        headings: Sequence[str],
        measure: Callable[[State], Floats],
        per_species: int = 1,
    ) -> None:
        """`per_species` columns in a row are of one species, unless it is 0 and each is of all."""
        self.name = name
        self.header = [TIME, *headings]
        self.rows: list[list[float]] = []
        self._measure = measure
        self._per_species = per_species

    @property
    def columns(self) -> Columns:
        return as_columns(self.header, self.rows)

    def species_of(self, column: int, count: int) -> list[int]:
        """Which of so many species a column is about, counted without the time's."""
        return [column // self._per_species % count] if self._per_species else [*range(count)]

    def on_output(self, state: State) -> None:
        self.rows.append([float(state.time), *np.ravel(self._measure(state)).tolist()])


def totals_series(names: Sequence[str]) -> TimeSeries:
    """Each species' total, and its lowest and highest density."""

    def measure(state: State) -> Floats:
        return np.column_stack([list(state.totals().values()), *state.extremes()])

    headings = [totals_heading(name, statistic) for name in names for statistic in STATISTICS]
    return TimeSeries(files.TOTALS, headings, measure, len(STATISTICS))
