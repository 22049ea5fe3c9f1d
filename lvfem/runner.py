"""A whole run: the simulation, its observers and its results folder."""

import os
import shlex
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

import numpy as np

from lvfem.case.case import Case
from lvfem.case.plan import Plan
from lvfem.errors import InputError, Interrupted, LvfemError, describe_bytes
from lvfem.fem.state import State
from lvfem.output import files
from lvfem.output.folder import Destination
from lvfem.output.frames import Frames
from lvfem.output.observer import AtOutputs, Observer
from lvfem.output.progress import ProgressReport
from lvfem.output.record import Record
from lvfem.output.totals import Totals
from lvfem.output.xdmf import XdmfWriter
from lvfem.parallel import Comm, on_root, together
from lvfem.result import Result
from lvfem.simulation import Simulation, prepare

REACHED_END = "reached the end time"


def simulate(
    case: Case | Plan,
    out: str | os.PathLike[str] | Destination | None = None,
    *,
    overwrite: bool = False,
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
        else Destination.choose(Path(out), plan.name, overwrite)
    )
    if destination is None:
        _check_frames_fit_in_memory(plan)
    else:
        on_root(comm, destination.check)
    watching = [one if isinstance(one, Observer) else AtOutputs(one) for one in observers]
    report = ProgressReport(plan.schedule.end, speaks=comm.rank == 0)
    with Simulation(plan, comm) as simulation, ExitStack() as stack:
        # Claimed only now, so that a case that cannot start costs no earlier results.
        folder = on_root(comm, lambda: stack.enter_context(destination.claim()) if destination else None)
        totals, frames = Totals(folder), Frames(folder, simulation.state)
        with _recorded(simulation, folder) as writers:
            with report.shown() if progress else nullcontext():
                simulation.run([*writers, totals, frames, *([report] if progress else []), *watching])
            simulation.report_findings()
    total, lowest, highest = (
        dict(zip(plan.names, series, strict=True)) for series in np.transpose(totals.rows)
    )
    return Result(
        np.array(totals.times), total, lowest, highest, simulation.state.steps, "finished", REACHED_END,
        tuple(simulation.warnings), comm.bcast(simulation.seconds), folder, plan, comm, frames,
    )  # fmt: skip


@contextmanager
def _recorded(simulation: Simulation, folder: Path | None) -> Iterator[list[Observer]]:
    """The observers that fill the folder. However the block ends, run.json says so before any drawing."""
    if folder is None:
        yield []
        return
    state, plan, comm = simulation.state, simulation.plan, simulation.comm
    record = Record(folder, plan, simulation.warnings, simulation.seconds)
    try:
        with together(comm):
            record.write(state, "running", None)
            for name, content in plan.files.items() if comm.rank == 0 else ():
                files.replace_file(folder / name, content)
        needed = len(plan.schedule.times) * plan.size.frame_bytes
        if needed > (free := on_root(comm, lambda: shutil.disk_usage(folder).free)):
            simulation.warn(
                f"the frames will take {describe_bytes(needed)}, and {folder} has {describe_bytes(free)} free. "
                "Make output.every longer, or choose another folder."
            )
        with simulation.timed("output"):
            writer = XdmfWriter(folder, state)
        yield [writer, record]
    except BaseException as error:
        status = "interrupted" if isinstance(error, Interrupted | KeyboardInterrupt) else "failed"
        with suppress(LvfemError):
            record.write(state, status, str(error) or type(error).__name__)
        if isinstance(error, LvfemError) and (folder / files.SOLUTION).exists():
            error.add_note(f"The output up to then is in {folder}. To draw it: {_render_command(folder)}")
        raise
    with together(comm):
        record.write(state, "finished", REACHED_END)
    if plan.schedule.pictures:
        _draw(simulation, folder)
        with together(comm):
            record.write(state, "finished", REACHED_END)


def _draw(simulation: Simulation, folder: Path) -> None:
    def draw() -> str | None:
        try:
            from lvfem.output.pictures import draw_pictures

            draw_pictures(folder)
        except Exception as error:
            return str(error) if isinstance(error, LvfemError) else f"{type(error).__name__}: {error}."
        return None

    with simulation.timed("output"):
        failure = on_root(simulation.comm, draw, slow=True)
    if failure:
        simulation.warn(
            f"no pictures: {failure} The results are whole. To draw them later: {_render_command(folder)}"
        )


def _render_command(folder: Path) -> str:
    return shlex.join(["lvfem", "render", f"./{folder}" if str(folder).startswith("-") else str(folder)])


def _check_frames_fit_in_memory(plan: Plan) -> None:
    needed = len(plan.schedule.times) * plan.size.frame_bytes
    if plan.size.memory + needed > plan.memory:
        raise InputError(
            f"{plan.source}: output.every: keeping {len(plan.schedule.times):,} output times would take "
            f"{describe_bytes(needed)} of memory. Ask for fewer, or give out= to keep them on disk."
        )
