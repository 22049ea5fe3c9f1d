"""What a finished simulation hands back."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError
from lvfem.fem.probe import evaluate
from lvfem.fem.space import Space
from lvfem.fem.state import species_index
from lvfem.observers.frames import FrameStore
from lvfem.runtime.parallel import raising_on_all_ranks
from lvfem.store import files
from lvfem.store.elements import saved_domain, saved_numbers
from lvfem.store.record import Ending, RunRecord
from lvfem.store.run import SavedRun, index_of_time
from lvfem.store.tables import read_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

type Tables = Mapping[str, tuple[list[str], Any]]
"""By file name: the header and the rows."""


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The attributes are the same on every rank. The methods are collective: call them on every rank."""

    times: Floats
    """The output times."""
    totals: dict[str, Floats]
    """Each species' integral over the habitat, at each of `times`."""
    minima: dict[str, Floats]
    maxima: dict[str, Floats]
    measurements: dict[str, dict[str, Floats]]
    """By table, such as "fronts", and by column."""
    died_out: dict[str, float | None]
    """When each species did."""
    steps: int
    status: str
    reason: str
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    folder: Path | None
    _record: RunRecord = field(repr=False)
    _make_space: Callable[[], Space] = field(repr=False)
    _frames: FrameStore = field(repr=False)

    @classmethod
    def of(
        cls,
        tables: Tables,
        record: RunRecord,
        folder: Path | None,
        make_space: Callable[[], Space],
        frames: FrameStore,
    ) -> "Result":
        names, columns = (
            record.names,
            np.transpose(tables[files.TOTALS][1]),
        )
        totals, minima, maxima = (dict(zip(names, columns[k::3], strict=True)) for k in (1, 2, 3))
        measurements = {
            name.removesuffix(".csv"): dict(zip(header, np.transpose(rows), strict=True))
            for name, (header, rows) in tables.items()
            if name != files.TOTALS
        }
        return cls(
            columns[0], totals, minima, maxima, measurements, record.died_out,
            record.steps, record.status.value, record.reason,
            tuple(record.warnings), record.seconds, folder, record, make_space, frames,
        )  # fmt: skip

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.totals)

    @property
    def ending(self) -> Ending | None:
        return self._record.ending

    @property
    def time(self) -> float:
        return float(self.times[-1])

    @property
    def points(self) -> Floats:
        """Collective. All the nodes, one to a row."""
        return self._gathered(_space_of(self).unconstrained_points).T

    def density(self, name: str, at: Any = None, time: float | None = None) -> Floats:
        """At the given points, one to a row, or else at `points`; at an output time, or else at the last."""
        if at is None:
            return self._gathered(self._frame(time)[species_index(name, self.names)])
        return evaluate(_space_of(self), self.function(name, time), at)

    def arrival(self, name: str) -> Floats:
        """When the species first reached its threshold at each of `points`; not a number if it never did."""
        _space_of(self)
        if self._frames.arrival is None:
            raise InputError(
                'arrival times were not measured to the end. Give the case measure={"arrival": True}.'
            )
        return self._gathered(self._frames.arrival[species_index(name, self.names)])

    def function(self, name: str, time: float | None = None) -> dolfinx.fem.Function:
        values = self._frame(time)[species_index(name, self.names)]
        function = dolfinx.fem.Function(_space_of(self).unconstrained, name=name)
        function.x.array[: len(values)] = values
        function.x.scatter_forward()
        return function

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        time: float | Sequence[float] | None = None,
    ) -> "Figure | None":
        """Draws one or more output times, by default the last. Rank 0 gets the figure, and the others None.

        It is saved if a file is given. Otherwise it shows in a notebook, or in a window if there can be one.
        """
        from lvfem.render.plot import plot_frames

        times = [self.time] if time is None else np.atleast_1d(time).tolist()
        frames = [(moment, self._frame(moment)) for moment in times]
        return plot_frames(_space_of(self), self._record, self.maxima.values(), frames, file)

    def __repr__(self) -> str:
        totals = ", ".join(f"{name} {series[-1]:.6g}" for name, series in self.totals.items())
        return f"<Result at t = {self.time:g} after {self.steps} steps; totals: {totals}>"

    def _frame(self, time: float | None) -> Floats:
        wanted = self.time if time is None else time
        index = index_of_time(self.times, wanted, f"Give the case times=[{wanted:g}], or every=...")
        with raising_on_all_ranks(_space_of(self).comm):
            return self._frames[index]

    def _gathered(self, mine: Points) -> Floats:
        """In the order of the saved frames."""
        comm = _space_of(self).comm
        order = np.argsort(np.concatenate(comm.allgather(self._frames.numbers)))
        return np.concatenate(comm.allgather(mine), axis=-1)[..., order]


def open_results(folder: str | os.PathLike[str]) -> Result:
    """A results folder, finished or not, on this process alone."""
    run = SavedRun.open(Path(folder).expanduser().absolute())

    def make_space() -> Space:
        domain, nodes = saved_domain(run)
        space = Space(domain, run.record.degree, run.record.lumped)
        frames.numbers = saved_numbers(space.unconstrained, nodes)
        frames.arrival = run.arrival(frames.numbers) if run.record.arrival else None
        return space

    frames = FrameStore(run.folder, len(run.names), np.zeros(0, dtype=np.int64))
    names = [
        files.TOTALS,
        *(name for name in files.MEASUREMENTS if name in run.record.tables),
    ]
    tables = {name: read_table(run.folder / name, len(run.times)) for name in names}
    return Result.of(tables, run.record, run.folder, make_space, frames)


@functools.lru_cache(maxsize=2)
def _space_of(result: Result) -> Space:
    """Built again on demand. A mesh holds MPI communicators, which run out if every result keeps one."""
    return result._make_space()
