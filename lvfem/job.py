"""One run on one grid: the simulation, its observers, its estimate and its results folder."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from lvfem.accuracy.errors import Errors
from lvfem.accuracy.estimate import FinishedRun
from lvfem.accuracy.snapshots import Snapshot
from lvfem.accuracy.verdict import pass_verdict, try_to_estimate
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.case.signature import differences
from lvfem.drawing import draw
from lvfem.errors import InputError, describe_bytes
from lvfem.observers.base import Observer
from lvfem.observers.frames import FrameStore
from lvfem.observers.measurements import Measurements
from lvfem.observers.progress import ProgressReport
from lvfem.recording import Recording
from lvfem.result import Fields, Result
from lvfem.running.description import first_record
from lvfem.running.preparation import make_space
from lvfem.runtime.parallel import Comm, on_root
from lvfem.simulation import Simulation
from lvfem.store.folder import Destination, NewRun
from lvfem.store.numbering import Numbering
from lvfem.store.record import RunRecord, Status

type Judge = Callable[[Errors | None, int], bool]
"""Says whether a run with these errors and steps is the one to keep."""


@dataclass
class Job:
    """Runs plans into one place. Everything is collective."""

    comm: Comm
    destination: Destination | None
    """Once a run has claimed a folder, later ones replace that run."""
    progress: bool

    def run(
        self, plan: Plan, observers: Sequence[Observer], judge: Judge | None = None
    ) -> Result | None:
        """The result, unless the `judge` turns it down. Until that has spoken, nothing warns."""
        if self.destination is None:
            _check_needs_no_folder(plan)
        else:
            # The set-up can take minutes, so a folder that will not do is refused before it.
            on_root(self.comm, partial(self.destination.check, _new_run(plan)))
        is_quiet = judge is not None
        awaits = plan.method.estimate
        with Simulation(plan, self.comm, quiet=is_quiet, awaits_estimate=awaits) as simulation:
            measurements = Measurements.of(plan, simulation.operators, simulation.state)
            if self.destination is None:
                return self._in_memory(simulation, measurements, observers, judge)
            return self._in_folder(simulation, measurements, self.destination, observers, judge)

    def _in_memory(
        self,
        simulation: Simulation,
        measurements: Measurements,
        observers: Sequence[Observer],
        judge: Judge | None,
    ) -> Result | None:
        space = simulation.state.space
        frames = FrameStore(keeps_all=True)
        simulation.observers = [*measurements.observers, frames, *observers]
        self._step_to_the_end(simulation)
        fields = _fields(simulation, measurements, frames, Numbering(space))
        verdict = self._verdict(simulation, measurements, fields, judge)
        if verdict is None:
            return None
        ending = {"status": Status.FINISHED, "reason": simulation.reason}
        outcome = simulation.comm.bcast(simulation.outcome())
        record = first_record(simulation.plan, space, simulation.detail.keys)
        record = record.model_copy(update=outcome | ending | verdict)
        return _result(simulation, measurements, record, fields, folder=None)

    def _in_folder(
        self,
        simulation: Simulation,
        measurements: Measurements,
        destination: Destination,
        observers: Sequence[Observer],
        judge: Judge | None,
    ) -> Result | None:
        frames = FrameStore(keeps_all=False)
        with ExitStack() as held:
            # Claimed only now, so that a case that cannot start costs no earlier results.
            claim = destination.claim(_new_run(simulation.plan))
            folder = on_root(self.comm, lambda: held.enter_context(claim))
            self.destination = Destination(folder, overwrite=True)
            recording = Recording(folder, simulation, measurements)
            simulation.observers = [*measurements.observers, recording, frames, *observers]
            recording.take_up()
            with recording.writing():
                self._step_to_the_end(simulation, recording.after_step)
            fields = _fields(simulation, measurements, frames, recording.numbering)
            saved_so_far = replace(fields, saved=recording.saved_run())
            verdict = self._verdict(simulation, measurements, saved_so_far, judge)
            if verdict is None:
                return None
            recording.note(**verdict)
            recording.record_finish()
            draw(simulation, folder, recording.record_finish)
            recording.record_finish()
            saved = recording.saved_run()
        return _result(simulation, measurements, saved.record, replace(fields, saved=saved), folder)

    def _step_to_the_end(
        self, simulation: Simulation, after_step: Callable[[], None] | None = None
    ) -> None:
        speaks = self.progress and self.comm.rank == 0
        schedule = simulation.plan.schedule
        report = ProgressReport(schedule.start, schedule.end, simulation.time, speaks)
        with report.shown():
            simulation.run([report], after_step=after_step)
        simulation.report_findings()

    def _verdict(
        self,
        simulation: Simulation,
        measurements: Measurements,
        fields: Fields,
        judge: Judge | None,
    ) -> dict[str, Any] | None:
        """The record's fields on the run's errors, or None if the judge turns it down."""
        space = simulation.state.space
        times = [row[0] for row in measurements.series[0].rows]

        def snapshot(index: int) -> Snapshot:
            frame, affinities = fields.read(index, times[index], self.comm)
            own = {
                row: space.from_unconstrained_points(means[None])[0]
                for row, means in affinities.items()
            }
            return Snapshot.of(times[index], space.from_unconstrained_points(frame), own)

        errors = try_to_estimate(FinishedRun(simulation, measurements, snapshot), self.progress)
        if judge and not judge(errors, simulation.state.steps):
            return None
        simulation.notes.speak_up()
        return pass_verdict(simulation, errors)


def _new_run(plan: Plan) -> NewRun:
    return NewRun(plan.tables, lambda stored: differences(stored, plan.signature))


def _fields(
    simulation: Simulation, measurements: Measurements, frames: FrameStore, numbering: Numbering
) -> Fields:
    """What a result needs of the nodal values. It must not refer to the simulation's mesh."""
    build_space = partial(make_space, simulation.plan, simulation.comm)
    numbers = numbering.numbers
    arrival = None
    if measurements.arrival:
        arrival = simulation.state.space.at_unconstrained_points(measurements.arrival.times)
    return Fields(
        build_space=lambda: (build_space(), numbers),
        saved=None,
        find_pattern=partial(FinePattern.of, simulation.plan),
        frames=frames.by_time,
        arrival=arrival,
        affinities=frames.affinities,
        numbers=numbers,
    )


def _result(
    simulation: Simulation,
    measurements: Measurements,
    record: RunRecord,
    fields: Fields,
    folder: Path | None,
) -> Result:
    tables = {series.name: series.columns for series in measurements.series}
    return Result.of(tables, simulation.events.records, record, folder, fields)


def _check_needs_no_folder(plan: Plan) -> None:
    if plan.schedule.geotiff:
        raise InputError(f"{plan.source}: output.geotiff: the files need a folder. Give out=.")
    count = len(plan.schedule.times)
    needed = count * plan.size.frame_bytes
    if plan.size.memory + needed > plan.memory:
        raise InputError(
            f"{plan.source}: output.every: keeping {count:,} output times would take "
            f"{describe_bytes(needed)} of memory. Ask for fewer, or give out= to keep them on disk."
        )
