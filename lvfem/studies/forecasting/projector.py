"""Running one member of an ensemble to the end, on this rank alone."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.errors import InputError, RunError
from lvfem.fem.locate import rows_with_entries
from lvfem.fem.state import State
from lvfem.observers.base import AtOutputs
from lvfem.observers.measurements import Measurements
from lvfem.simulation import Simulation
from lvfem.store import files
from lvfem.store.tables import TIME, totals_heading
from lvfem.studies.trials.plans import ALONE, without_records
from lvfem.studies.trials.sites import Reading, locate

_FEWEST_TIMES = 20
"""A case with no output times of its own gets this many, for the sake of the bands."""

type Column = tuple[str, str]
"""A table and a heading, such as ("totals", "hare_total")."""


@dataclass(frozen=True)
class Member:
    """One run of an ensemble. Its maps have a row for each species, and a column for each point."""

    columns: Mapping[Column, Floats] = field(default_factory=dict)
    """At the output times. They are not numbers before its start."""
    densities: Mapping[float, Floats] = field(default_factory=dict)
    """At each of the times that are mapped."""
    arrival: Floats | None = None
    """Infinite where the species has not arrived."""
    failure: str | None = None


def for_an_ensemble(fitted: Plan) -> Plan:
    """The model that the members run, which measures arrival and has no stopping rules."""
    sections = fitted.document.sections
    output = dict(sections.get("output", {}))
    if len(fitted.schedule.times) == 2:
        output["every"] = (fitted.schedule.end - fitted.schedule.start) / _FEWEST_TIMES
    measure = sections.get("measure", {}) | {"arrival": True}
    return without_records(fitted, measure=measure, output=output)


def mapped_times(plan: Plan) -> list[float]:
    """Those that `output.times` names, and the end."""
    return sorted({*plan.schedule.chosen, plan.schedule.end})


class Projector:
    """Runs the members of one plan, which all share its output times and its thresholds."""

    def __init__(self, plan: Plan, points: Points) -> None:
        self._plan = plan
        self._first = Simulation(plan, ALONE, quiet=True)
        self._first.close()
        self._count = points.shape[1]
        finite = np.flatnonzero(np.isfinite(points).all(axis=0))
        matrix = locate(self._first.state.space, points[:, finite])
        found = np.flatnonzero(rows_with_entries(matrix))
        self._inside = finite[found]
        self._matrix = matrix[found]
        self._points = points[:, self._inside]

    def run(self, values: Mapping[str, float]) -> Member:
        try:
            plan = self._plan.with_parameters(values)
            start = plan.schedule.start
            times = (start, *(time for time in self._plan.schedule.times if time > start))
            measures = replace(plan.measures, thresholds=self._plan.measures.thresholds)
            return self._follow(
                replace(plan, schedule=replace(plan.schedule, times=times), measures=measures)
            )
        except (InputError, RunError) as error:
            return Member(failure=" ".join(str(error).split()))

    def _follow(self, plan: Plan) -> Member:
        pattern = FinePattern.of(plan)
        empty = self._spread(np.zeros((len(plan.names), len(self._inside))))
        densities = dict.fromkeys(mapped_times(self._plan), empty)

        def keep(state: State) -> None:
            if state.time in densities:
                densities[state.time] = self._densities(state, pattern)

        with closing(Simulation(plan, ALONE, quiet=True, like=self._first)) as simulation:
            measurements = Measurements.of(plan, simulation.operators, simulation.state)
            simulation.run([*measurements.observers, AtOutputs(keep)])
        assert measurements.arrival, "the plan is made for an ensemble"
        at_nodes = simulation.state.space.at_unconstrained_points(measurements.arrival.times)
        arrival = self._arrival(at_nodes, densities[plan.schedule.end], plan)
        return Member(self._columns(measurements), densities, arrival)

    def _arrival(self, at_nodes: Floats, last: Floats, plan: Plan) -> Floats:
        """In a cell that is only partly reached, the last densities tell which points are."""
        end = plan.schedule.end
        is_partial = np.isnan(self._matrix @ at_nodes.T).T
        dates = (self._matrix @ np.nan_to_num(at_nodes, nan=end).T).T.clip(plan.schedule.start, end)
        is_absent = last[:, self._inside] < plan.measures.thresholds[:, None]
        return self._spread(np.where(is_partial & is_absent, np.inf, dates))

    def _columns(self, measurements: Measurements) -> dict[Column, Floats]:
        totals = [totals_heading(name, "total") for name in self._plan.names]
        columns = {}
        for series in measurements.series:
            table = series.columns
            rows = {time: row for row, time in enumerate(table[TIME].tolist())}
            wanted = [rows.get(time, -1) for time in self._plan.schedule.times]
            for heading in totals if series.name == files.TOTALS else series.header[1:]:
                column = np.append(table[heading], np.nan)[wanted]
                columns[series.name.removesuffix(".csv"), heading] = column
        return columns

    def _densities(self, state: State, pattern: FinePattern) -> Floats:
        reading = Reading.of(state, range(len(state.names)), pattern)
        rows = (self._matrix @ reading.rows.T).T
        for species in reading.species:
            if pattern.shapes(species, state.time):
                rows[species] = pattern.density(species, state.time, self._points, rows[species])
        return self._spread(rows)

    def _spread(self, rows: Floats | Sequence[Floats]) -> Floats:
        """With all the points, of which those outside have no number. Single precision will do."""
        whole = np.full((len(rows), self._count), np.nan, dtype=np.float32)
        whole[:, self._inside] = rows
        return whole  # type: ignore[return-value]
