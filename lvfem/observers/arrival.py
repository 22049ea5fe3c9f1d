"""The time at which each species first reaches its threshold, at every node."""

from pathlib import Path

import numpy as np

from lvfem.arrays import AXES, Floats
from lvfem.case.plan import Plan
from lvfem.fem.state import State
from lvfem.geo.projection import LON_LAT
from lvfem.observers.base import Observer
from lvfem.observers.time_series import blank_if_missing
from lvfem.runtime.parallel import on_root, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.hdf5 import Layout
from lvfem.store.numbering import Numbering


class Arrival(Observer):
    def __init__(self, plan: Plan, state: State) -> None:
        self._frame, self._thresholds = plan.summary.projection, plan.measures.thresholds
        self.times = np.where(state.densities >= self._thresholds[:, None], 0.0, np.nan)
        """Not a number where it has not arrived."""
        self.go_on_from(state)

    def go_on_from(self, state: State) -> None:
        self._before, self._time = state.densities.copy(), state.time

    def on_step(self, state: State) -> None:
        new = np.isnan(self.times) & (state.densities >= self._thresholds[:, None])
        before, after, level = (
            self._before[new],
            state.densities[new],
            self._thresholds[np.nonzero(new)[0]],
        )
        self.times[new] = self._time + (state.time - self._time) * (
            (level - before) / (after - before)
        ).clip(0, 1)
        self.go_on_from(state)

    def write(self, folder: Path, state: State, numbering: Numbering) -> None:
        """Collective. The ranks append their rows in turn."""
        comm, times, path = (
            state.space.comm,
            numbering.in_order(self.times),
            folder / files.ARRIVAL_TABLE,
        )
        datasets = {f"species{k}": row for k, row in enumerate(times)}
        Layout.like(datasets, comm).write(folder / files.ARRIVAL, datasets)
        places, header = state.points, list(AXES[: len(state.points)])
        if self._frame:
            places, header = (
                np.vstack([places, self._frame.to_crs(LON_LAT, *places[:2])]),
                [*header, "lon", "lat"],
            )
        rows: Floats = np.vstack([places, self.times]).T
        on_root(
            comm,
            lambda: files.replace_file(
                path, files.csv_lines([[*header, *(f"{name}_arrival" for name in state.names)]])
            ),
        )
        for turn in range(comm.size):
            with raising_on_all_ranks(comm):
                if turn == comm.rank:
                    files.append(path, files.csv_lines(map(blank_if_missing, rows.tolist())))
