"""All that one rank needs for a fit's runs: the records, and a bench for each grid."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from lvfem.accuracy.twins import finer
from lvfem.case.auto_grid import nodes_at, on_grid, on_ladder, suggested_grid
from lvfem.case.mistakes import dotted
from lvfem.case.plan import Plan
from lvfem.errors import InputError, count
from lvfem.model.grid import ChosenGrid
from lvfem.model.observations.faults import sound_records
from lvfem.model.observations.records import AREA, RecordSet
from lvfem.studies.trials.bench import LOOK_AHEAD, Bench, Located, Outcome, Trial
from lvfem.studies.trials.plans import ALONE, without_records

FINER = 1.7
"""By how much the cells shrink in the check of a grid."""
_FIRST_NODES = {1: 400, 2: 4000}
"""Of an "auto" grid, by dimension. The case's own lengths mean little at a first guess."""


@dataclass(frozen=True)
class Grid:
    """Which grid to run on."""

    chosen: ChosenGrid | None
    """None for the case's own."""
    is_finer: bool = False
    """Whether it is the finer one that checks that grid."""


class Workshop:
    """Runs trials on this rank alone.

    Attributes:
        model: The case without its records. It is provisional if the grid is "auto".
        sets: The records that can be used, in the order of their times.
        notes: On records that were moved or skipped.
    """

    def __init__(self, plan: Plan) -> None:
        assert plan.fit
        self.model = _model_of(plan)
        self.first_grid = Grid(_first_choice(self.model) if plan.is_provisional else None)
        self.notes: list[str] = []
        self._until = np.inf if plan.fit.until is None else plan.fit.until
        self._grid = self.first_grid
        self._bench = self._bench_on(self._grid)
        self._whole = [self._usable(records) for records in plan.observations]
        self.sets = [located.records for located in self._whole]
        self._fitted = self._up_to_until(self._whole)

    @property
    def fitted_sets(self) -> list[RecordSet]:
        """The records up to `fit.until`, in the sets that have any."""
        return [located.records for located in self._fitted]

    def is_fitted(self, records: RecordSet) -> np.ndarray:
        return records.records.times <= self._until

    def bench(self, grid: Grid) -> Bench:
        """Only the latest is kept."""
        if grid != self._grid:
            self._bench = self._bench_on(grid)
            self._grid = grid
            self._whole = [self._bench.locate(records) for records in self.sets]
            self._fitted = self._up_to_until(self._whole)
        return self._bench

    def run(self, grid: Grid, trial: Trial) -> Outcome:
        """A run for the `fitted_sets`."""
        return self.bench(grid).run(trial, self._fitted)

    def run_for_all(self, grid: Grid, trial: Trial) -> Outcome:
        """A run for all the `sets`."""
        return self.bench(grid).run(trial, self._whole)

    def _bench_on(self, grid: Grid) -> Bench:
        plan = on_grid(self.model, grid.chosen) if grid.chosen else self.model
        if grid.is_finer:
            return Bench(finer(plan, 1 / FINER, ALONE).plan, fineness=2)
        return Bench(plan)

    def _up_to_until(self, sets: Sequence[Located]) -> list[Located]:
        parts = [located.some(self.is_fitted(located.records)) for located in sets]
        return [located for located in parts if len(located.site_of)]

    def _usable(self, given: RecordSet) -> Located:
        """The records in the habitat, with the area that each covers."""
        located = self._bench.locate(given)
        records = given.records
        gaps = located.sites.gaps[located.site_of]
        summary = self._bench.plan.summary
        slack = summary.coast_slack + 1e-5 * summary.cell_size
        faults = {"the place is outside the habitat.": gaps > slack}
        notes: list[str] = []
        key = dotted(("observations", given.name))
        try:
            is_sound = sound_records(faults, records.file, records.lines, given.may_skip, notes)
        except InputError as error:
            raise InputError(f"{self.model.source}: {key}: {error}") from None
        moved = is_sound & (gaps > 1e-5 * summary.cell_size)
        if moved.any():
            notes.append(
                f"the cells only approximate the coast, so {count(int(moved.sum()), 'record')} "
                f"just outside it were read on it, at most {gaps[moved].max():.2g} away."
            )
        self.notes += [f"{key}: {note}" for note in notes]
        columns = {AREA: located.sites.areas[located.site_of], **records.columns}
        located = located._replace(
            records=replace(given, records=replace(records, columns=columns))
        )
        sound = np.flatnonzero(is_sound)
        return located.some(sound[np.argsort(records.times[sound], kind="stable")])


def _model_of(plan: Plan) -> Plan:
    """The case with only what the records need. For arrivals it goes on past its end, if it can."""
    sections = plan.document.sections
    arrivals = [records for records in plan.observations if records.is_of_arrivals]
    measure = {}
    if any(records.threshold is None for records in arrivals):
        measure = {"arrival": True, "threshold": sections.get("measure", {}).get("threshold", {})}
    if arrivals:
        end = plan.schedule.end + LOOK_AHEAD * (plan.schedule.end - plan.schedule.start)
        with suppress(InputError):
            time = sections["time"] | {"end": end}
            return without_records(plan, measure=measure, output={}, time=time)
    return without_records(plan, measure=measure, output={})


def _first_choice(provisional: Plan) -> ChosenGrid:
    grid = suggested_grid(provisional)
    summary = provisional.summary
    excess = nodes_at(provisional, summary.cell_size, grid.degree) / _FIRST_NODES[summary.dimension]
    size = on_ladder(summary.cell_size * excess ** (1 / summary.dimension))
    return grid.model_copy(update={"cell_size": size, "is_final": True})
