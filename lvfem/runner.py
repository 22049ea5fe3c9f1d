"""A whole run: the simulation, its observers and its results folder."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path

from lvfem.case.case import Case
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.plan import Plan
from lvfem.errors import InputError, LvfemError, describe_bytes
from lvfem.fem.state import State
from lvfem.observers.arrival import Arrival
from lvfem.observers.base import AtOutputs, Observer
from lvfem.observers.frames import FrameStore
from lvfem.observers.measurements import measurement_tables
from lvfem.observers.progress import ProgressReport
from lvfem.observers.record import Record
from lvfem.observers.time_series import totals_table
from lvfem.recording import Recording, render_command
from lvfem.result import Result
from lvfem.runtime.parallel import Comm, on_root
from lvfem.simulation import Simulation, make_space, prepare
from lvfem.store.folder import Destination
from lvfem.store.numbering import Numbering
from lvfem.store.record import RunRecord


def simulate(
    case: Case | Plan,
    out: str | os.PathLike[str] | Destination | None = None,
    *,
    overwrite: bool = False,
    resume: bool = False,
    observers: Sequence[Observer | Callable[[State], object]] = (),
    progress: bool = False,
    comm: Comm | None = None,
) -> Result:
    """Collective. Runs a case to its end, and writes a results folder if `out` names one.

    A plain function among `observers` is called with the state at each output time.
    """
    plan, comm = prepare(case, comm)
    destination = (
        out
        if out is None or isinstance(out, Destination)
        else Destination.choose(Path(out), plan.name, overwrite, resume)
    )
    if destination is None:
        _check_needs_no_folder(plan, resume)
    else:
        on_root(comm, lambda: destination.check(plan))
    watching = [one if isinstance(one, Observer) else AtOutputs(one) for one in observers]
    with Simulation(plan, comm) as simulation, ExitStack() as stack:
        tables = [totals_table(plan.names), *measurement_tables(plan, simulation.operators)]
        arrival = Arrival(plan, simulation.state) if plan.measures.arrival else None
        # Claimed only now, so that a case that cannot start costs no earlier results.
        folder = on_root(
            comm, lambda: stack.enter_context(destination.claim(plan)) if destination else None
        )
        recording = Recording(folder, simulation, tables, arrival) if folder else None
        numbering = recording.numbering if recording else Numbering(simulation.state.space)
        frames = FrameStore(
            folder, len(plan.names), numbering.numbers, len(recording.times) if recording else 0
        )
        if simulation.time and PYTHON_ONLY in plan.signature.values():
            simulation.warn(
                "what the case gives as Python objects cannot be compared with the first run's."
            )
        report = ProgressReport(
            simulation.time, plan.schedule.end, speaks=progress and comm.rank == 0
        )
        with recording.writing() if recording else nullcontext(tables) as writers:
            with report.shown():
                simulation.run(
                    [*writers, *filter(None, [frames, arrival, report, *watching, recording])]
                )
            simulation.report_findings()
        if folder and recording:
            _draw(simulation, folder)
            recording.finish()
    record = RunRecord.model_validate(
        Record(Path(), plan, simulation.state.space, simulation.outcome).constants
        | comm.bcast(simulation.outcome())
        | {"status": "finished", "reason": simulation.reason}
    )
    measured = {table.name: (table.header, table.rows) for table in tables}
    frames.arrival = (
        simulation.state.space.at_unconstrained_points(arrival.times) if arrival else None
    )
    return Result.of(measured, record, folder, partial(make_space, plan, comm), frames)


def _draw(simulation: Simulation, folder: Path) -> None:
    """A failure here costs no results."""
    schedule = simulation.plan.schedule

    def attempt(what: str) -> str | None:
        try:
            from lvfem.render.renderer import Renderer

            (Renderer.pictures if what == "pictures" else Renderer.geotiffs)(Renderer(folder))
        except Exception as error:
            return (
                str(error) if isinstance(error, LvfemError) else f"{type(error).__name__}: {error}."
            )
        return None

    for what, is_wanted, flag in (
        ("pictures", schedule.pictures, ""),
        ("GeoTIFFs", schedule.geotiff, " --geotiff"),
    ):
        with simulation.timed("output"):
            failure = is_wanted and on_root(simulation.comm, partial(attempt, what), slow=True)
        if failure:
            simulation.warn(
                f"no {what}: {failure} The results are whole. To draw them later: {render_command(folder)}{flag}"
            )


def _check_needs_no_folder(plan: Plan, resume: bool) -> None:
    if resume:
        raise InputError("resume=True needs the folder to go on with. Give out=.")
    if plan.schedule.geotiff:
        raise InputError(f"{plan.source}: output.geotiff: the files need a folder. Give out=.")
    needed = len(plan.schedule.times) * plan.size.frame_bytes
    if plan.size.memory + needed > plan.memory:
        raise InputError(
            f"{plan.source}: output.every: keeping {len(plan.schedule.times):,} output times would take "
            f"{describe_bytes(needed)} of memory. Ask for fewer, or give out= to keep them on disk."
        )
