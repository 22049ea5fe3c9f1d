"""A whole run: the simulation, its observers and its results folder."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from lvfem.case.case import Case
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.case.signature import differences
from lvfem.errors import InputError, LvfemError, describe_bytes
from lvfem.fem.state import State
from lvfem.observers.base import AtOutputs, Observer
from lvfem.observers.frames import FrameStore
from lvfem.observers.measurements import Measurements
from lvfem.observers.progress import ProgressReport
from lvfem.recording import Recording, render_command
from lvfem.result import Fields, Result
from lvfem.running.description import first_record
from lvfem.running.preparation import make_space, prepare
from lvfem.runtime.parallel import Comm, on_root
from lvfem.simulation import Simulation
from lvfem.store.folder import Destination, NewRun
from lvfem.store.numbering import Numbering
from lvfem.store.record import RunRecord, Status
from lvfem.store.run import SavedRun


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
    """Runs a case to its end. Collective.

    Args:
        case: What to run.
        out: The results folder to write. Without one, every output time stays in memory.
        overwrite: Whether to replace the results that the folder holds.
        resume: Whether to go on from the folder's checkpoint, if it has one.
        observers: Each an `Observer`, or a function to call with the state at each output time.
        progress: Whether to show how far the run has got.
        comm: The ranks that run it. By default they are a given mesh's own, or else all.

    Example:
        result = lvfem.simulate(lvfem.load_case("droplet"), out="results/droplet")
        print(result.totals)
    """
    plan, comm = prepare(case, comm)
    watching = [item if isinstance(item, Observer) else AtOutputs(item) for item in observers]
    if out is None:
        _check_needs_no_folder(plan, resume)
        with Simulation(plan, comm) as simulation:
            return _run_in_memory(simulation, watching, progress)

    if not isinstance(out, Destination):
        out = Destination.choose(Path(out), plan.name, overwrite, resume)
    # The set-up can take minutes, so a folder that will not do is refused before it.
    on_root(comm, partial(out.check, _new_run(plan)))
    with Simulation(plan, comm) as simulation:
        return _run_in_folder(simulation, out, watching, progress)


def _new_run(plan: Plan) -> NewRun:
    return NewRun(plan.tables, lambda stored: differences(stored, plan.signature))


def _run_in_memory(simulation: Simulation, watching: Sequence[Observer], progress: bool) -> Result:
    space = simulation.state.space
    measurements = Measurements.of(simulation.plan, simulation.operators, simulation.state)
    frames = FrameStore(keeps_all=True)
    simulation.observers = [*measurements.observers, frames, *watching]
    _run(simulation, progress)
    ending = {"status": Status.FINISHED, "reason": simulation.reason}
    outcome = simulation.comm.bcast(simulation.outcome())
    record = first_record(simulation.plan, space, simulation.detail.keys)
    record = record.model_copy(update=outcome | ending)
    fields = _fields(simulation, measurements, frames, Numbering(space), saved=None)
    return _result(simulation, measurements, record, fields, folder=None)


def _run_in_folder(
    simulation: Simulation, destination: Destination, watching: Sequence[Observer], progress: bool
) -> Result:
    plan = simulation.plan
    measurements = Measurements.of(plan, simulation.operators, simulation.state)
    frames = FrameStore(keeps_all=False)
    with ExitStack() as held:
        # Claimed only now, so that a case that cannot start costs no earlier results.
        claim = destination.claim(_new_run(plan))
        folder = on_root(simulation.comm, lambda: held.enter_context(claim))
        recording = Recording(folder, simulation, measurements)
        simulation.observers = [*measurements.observers, recording, frames, *watching]
        recording.take_up()
        with recording.writing():
            _run(simulation, progress, recording.after_step)
        _draw(simulation, folder)
        recording.record_finish()
        saved = recording.saved_run()
    fields = _fields(simulation, measurements, frames, recording.numbering, saved)
    return _result(simulation, measurements, saved.record, fields, folder)


def _run(
    simulation: Simulation, progress: bool, after_step: Callable[[], None] | None = None
) -> None:
    speaks = progress and simulation.comm.rank == 0
    schedule = simulation.plan.schedule
    report = ProgressReport(schedule.start, schedule.end, simulation.time, speaks)
    with report.shown():
        simulation.run([report], after_step=after_step)
    simulation.report_findings()


def _fields(
    simulation: Simulation,
    measurements: Measurements,
    frames: FrameStore,
    numbering: Numbering,
    saved: SavedRun | None,
) -> Fields:
    """What a result needs of the nodal values. It must not refer to the simulation's mesh."""
    build_space = partial(make_space, simulation.plan, simulation.comm)
    numbers = numbering.numbers
    arrival = None
    if measurements.arrival:
        arrival = simulation.state.space.at_unconstrained_points(measurements.arrival.times)
    return Fields(
        build_space=lambda: (build_space(), numbers),
        saved=saved,
        find_pattern=partial(FinePattern.of, simulation.plan),
        frames=frames.by_time,
        arrival=arrival,
        affinities=frames.affinities,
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


def _draw(simulation: Simulation, folder: Path) -> None:
    """Draws what the case asks for. A failure here is a warning, since it costs no results."""
    schedule = simulation.plan.schedule

    def attempt(what: str, as_maps: bool, command: str) -> None:
        with simulation.timed("output"):
            failure = on_root(
                simulation.comm, partial(_render, folder, simulation.plan, as_maps), slow=True
            )
        if failure:
            simulation.warn(
                f"no {what}: {failure} The results are whole. To draw them later: {command}"
            )

    if schedule.pictures:
        attempt("pictures", as_maps=False, command=render_command(folder))
    if schedule.geotiff:
        attempt("GeoTIFFs", as_maps=True, command=f"{render_command(folder)} --geotiff")


def _render(folder: Path, plan: Plan, as_maps: bool) -> str | None:
    """Draws the pictures or the GeoTIFFs, and says what went wrong, if anything."""
    try:
        from lvfem.render.renderer import Renderer

        if as_maps:
            Renderer(folder).geotiffs(FinePattern.of(plan))
        else:
            Renderer(folder).pictures()
    except LvfemError as error:
        return str(error)
    except Exception as error:
        return f"{type(error).__name__}: {error}."
    return None


def _check_needs_no_folder(plan: Plan, resume: bool) -> None:
    if resume:
        raise InputError("resume=True needs the folder to go on with. Give out=.")
    if plan.schedule.geotiff:
        raise InputError(f"{plan.source}: output.geotiff: the files need a folder. Give out=.")
    count = len(plan.schedule.times)
    needed = count * plan.size.frame_bytes
    if plan.size.memory + needed > plan.memory:
        raise InputError(
            f"{plan.source}: output.every: keeping {count:,} output times would take "
            f"{describe_bytes(needed)} of memory. Ask for fewer, or give out= to keep them on disk."
        )
