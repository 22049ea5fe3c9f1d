"""What a simulation hands back, or a results folder holds."""

import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Self

import dolfinx
import numpy as np
from numpy.typing import ArrayLike

from lvfem.arrays import Floats, Indices
from lvfem.case.fine_pattern import FindPattern, FinePattern
from lvfem.errors import InputError
from lvfem.fem.probe import evaluate
from lvfem.fem.space import Space
from lvfem.fem.state import species_index
from lvfem.model.grid import ChosenGrid
from lvfem.runtime.parallel import Comm, raising_on_all_ranks
from lvfem.store import files
from lvfem.store.elements import saved_domain, saved_numbers
from lvfem.store.event_log import EventRecord, read_events
from lvfem.store.record import Ending, RunRecord
from lvfem.store.run import SavedRun, index_of_time
from lvfem.store.tables import Columns, Totals

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Fields:
    """Where a result finds its values at this rank's unconstrained nodes: in memory or on disk."""

    build_space: Callable[[], tuple[Space, Indices]]
    """Gives the space, and the saved number of each of those nodes."""
    saved: SavedRun | None
    find_pattern: FindPattern
    frames: Mapping[float, Floats] = field(default_factory=dict)
    """The frames that are in memory, by their times."""
    arrival: Floats | None = None
    affinities: Mapping[float, Mapping[int, Floats]] = field(default_factory=dict)
    """For the same frames, the nodes' means of Q by species."""
    numbers: Indices | None = None
    """The saved numbers, if they are known without the space."""

    def read(self, index: int, time: float, comm: Comm) -> tuple[Floats, Mapping[int, Floats]]:
        """One frame's densities, and the means of Q of the species that have one. Collective."""
        if self.saved is None or time in self.frames:
            return self.frames[time], self.affinities[time]
        numbers = _nodes_of(self).numbers if self.numbers is None else self.numbers
        with raising_on_all_ranks(comm):
            return self.saved.frame(index, numbers), self.saved.affinities(index, numbers)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run's totals, measurements and densities, as `simulate` and `lvfem.open` give them.

    The attributes are the same on every rank. The methods are collective: call them on every rank.

    Example:
        result = lvfem.simulate(case)
        print(result.totals["invader"][-1], result.density("invader", at=(10, 10)))
    """

    times: Floats
    """The output times."""
    totals: dict[str, Floats]
    """Each species' integral over the habitat, at each of `times`."""
    minima: dict[str, Floats]
    maxima: dict[str, Floats]
    measurements: dict[str, dict[str, Floats]]
    """What [measure] asked for: by table, such as "fronts", and by column."""
    events: tuple[EventRecord, ...]
    """What each event took or added, in order."""
    died_out: dict[str, float | None]
    """When each species died out, or None."""
    error: dict[str, dict[str, float]] | None
    """By species, the estimated relative error of its "total", its "field" and each measurement."""
    field_trusted_until: float | None
    """The last output time up to which every field is within `method.accuracy`."""
    steps: int
    status: str
    reason: str | None
    warnings: tuple[str, ...]
    seconds: dict[str, float]
    folder: Path | None
    _record: RunRecord
    _fields: Fields

    @classmethod
    def of(
        cls,
        tables: Mapping[str, Columns],
        events: Sequence[EventRecord],
        record: RunRecord,
        folder: Path | None,
        fields: Fields,
    ) -> Self:
        """The result with these tables, which are by the names of their files."""
        names = record.names
        totals = Totals.of(tables[files.TOTALS], names)
        return cls(
            times=totals.times,
            totals=dict(zip(names, totals.totals, strict=True)),
            minima=dict(zip(names, totals.minima, strict=True)),
            maxima=dict(zip(names, totals.maxima, strict=True)),
            measurements={Path(name).stem: tables[name] for name in tables if name != files.TOTALS},
            events=tuple(events),
            died_out=record.died_out,
            error=record.error,
            field_trusted_until=record.field_trusted_until,
            steps=record.steps,
            status=record.status.value,
            reason=record.reason,
            warnings=tuple(record.warnings),
            seconds=record.seconds,
            folder=folder,
            _record=record,
            _fields=fields,
        )

    @property
    def names(self) -> tuple[str, ...]:
        """The species."""
        return tuple(self.totals)

    @property
    def time(self) -> float:
        """The last output time."""
        return float(self.times[-1])

    @property
    def ending(self) -> Ending | None:
        """What ended the run, or None if it was still going on."""
        return self._record.ending

    @property
    def grid(self) -> ChosenGrid | None:
        """The `cell_size`, `degree` and `tolerance` that "auto" chose, or None."""
        return self._record.grid

    @property
    def points(self) -> Floats:
        """All the nodes, one to a row. Collective."""
        nodes = _nodes_of(self._fields)
        return nodes.gathered(nodes.space.unconstrained_points).T

    def density(self, name: str, at: ArrayLike | None = None, time: float | None = None) -> Floats:
        """A species' density.

        Args:
            name: The species.
            at: Points, one to a row, the same on every rank. By default they are `points`, each
                with the mean over its share of the ground.
            time: An output time. By default it is the last.
        """
        nodes = _nodes_of(self._fields)
        if at is None:
            return nodes.gathered(self._frame(time)[species_index(name, self.names)])
        species = species_index(name, self.names)
        moment = float(self.times[self._index(time)])
        frame, affinities = self._read(time)
        affinity = affinities.get(species)
        if affinity is None or moment == self.times[0]:
            return evaluate(nodes.space, self.function(name, time), at)
        smooth = self._function(frame[species] / affinity, name)
        to_density = functools.partial(self._fields.find_pattern().density, species, moment)
        return evaluate(nodes.space, smooth, at, to_density)

    def arrival(self, name: str) -> Floats:
        """When a species first reached its threshold at each of `points`, or else not a number."""
        nodes = _nodes_of(self._fields)
        times = self._fields.arrival
        if times is None and self._fields.saved and self._record.arrival:
            times = self._fields.saved.arrival(nodes.numbers)
        if times is None:
            raise InputError(
                "arrival times were not measured to the end. "
                'Give the case measure={"arrival": True}.'
            )
        return nodes.gathered(times[species_index(name, self.names)])

    def function(self, name: str, time: float | None = None) -> dolfinx.fem.Function:
        """A species' density as a DOLFINx function, at an output time or else at the last."""
        return self._function(self._frame(time)[species_index(name, self.names)], name)

    def plot(
        self,
        file: str | os.PathLike[str] | None = None,
        time: float | Sequence[float] | None = None,
    ) -> "Figure | None":
        """Draws the densities. Rank 0 gets the figure, and the others None.

        Args:
            file: Where to save it. Otherwise it shows in a notebook, or in a window.
            time: One or more output times. By default it is the last.
        """
        from lvfem.render.plot import plot_frames

        times = [self.time] if time is None else np.atleast_1d(time).tolist()
        frames = [(moment, self._frame(moment)) for moment in times]
        space = _nodes_of(self._fields).space
        return plot_frames(space, self._record, self.maxima.values(), frames, file)

    def __repr__(self) -> str:
        totals = ", ".join(f"{name} {series[-1]:.6g}" for name, series in self.totals.items())
        return f"<Result at t = {self.time:g} after {self.steps} steps; totals: {totals}>"

    def _repr_html_(self) -> str:
        """What a notebook shows: the totals with their errors, the warnings, and a chart."""
        from lvfem.render.report.run import summary_of

        return summary_of(self._record, self.times, self.totals, self.events)

    def _function(self, values: Floats, name: str) -> dolfinx.fem.Function:
        function = dolfinx.fem.Function(_nodes_of(self._fields).space.unconstrained, name=name)
        function.x.array[: len(values)] = values
        function.x.scatter_forward()
        return function

    def _index(self, time: float | None) -> int:
        wanted = self.time if time is None else time
        return index_of_time(self.times, wanted, f"Give the case times=[{wanted:g}], or every=...")

    def _frame(self, time: float | None) -> Floats:
        return self._read(time)[0]

    def _read(self, time: float | None) -> tuple[Floats, Mapping[int, Floats]]:
        index = self._index(time)
        return self._fields.read(index, self.times[index], _nodes_of(self._fields).space.comm)


def open_results(folder: str | os.PathLike[str]) -> Result:
    """The result in a results folder, finished or not, on this process alone.

    Args:
        folder: The folder, or its solution.xdmf or run.json.

    Example:
        print(lvfem.open("results/droplet").totals)
    """
    run = SavedRun.open(Path(folder).expanduser().absolute())

    def build_space() -> tuple[Space, Indices]:
        domain, nodes = saved_domain(run)
        space = Space(domain, run.record.degree, run.record.lumped)
        return space, saved_numbers(space.unconstrained, nodes)

    measured = [name for name in files.MEASUREMENTS if name in run.record.tables]
    tables = {name: run.table(name) for name in [files.TOTALS, *measured]}
    events = read_events(run.folder, run.record.time) if files.EVENTS in run.record.tables else []
    fields = Fields(build_space, run, functools.cache(lambda: FinePattern.of_saved(run)))
    with files.reading(run.folder / files.TOTALS, InputError):
        return Result.of(tables, events, run.record, run.folder, fields)


class _Nodes:
    """A result's space, built again."""

    def __init__(self, space: Space, numbers: Indices) -> None:
        self.space = space
        self.numbers = numbers

    def gathered(self, own: Floats) -> Floats:
        """All the ranks' values, in the order of the saved frames. Collective."""
        comm = self.space.comm
        order = np.argsort(np.concatenate(comm.allgather(self.numbers)))
        return np.concatenate(comm.allgather(own), axis=-1)[..., order]


@functools.lru_cache(maxsize=2)
def _nodes_of(fields: Fields) -> _Nodes:
    """Only the latest are kept, since each mesh holds MPI communicators, which can run out."""
    return _Nodes(*fields.build_space())
