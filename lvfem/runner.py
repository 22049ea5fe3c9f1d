"""A whole run, on the case's own grid or on one that it chooses."""

import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from lvfem.accuracy.errors import Errors
from lvfem.accuracy.search import Next, Search
from lvfem.case.auto_grid import on_grid
from lvfem.case.case import Case
from lvfem.case.overrides import with_values
from lvfem.case.plan import Plan
from lvfem.errors import InputError, LvfemWarning, RunError, percent
from lvfem.fem.state import State
from lvfem.job import Job
from lvfem.model.grid import ChosenGrid
from lvfem.observers.base import AtOutputs, Observer
from lvfem.result import Result
from lvfem.running.preparation import prepare
from lvfem.runtime.parallel import Comm, on_root, raising_on_all_ranks
from lvfem.runtime.streams import say
from lvfem.store import files
from lvfem.store.folder import Destination
from lvfem.store.record import holds_a_run, read_record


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
    if out is None and resume:
        raise InputError("resume=True needs the folder to go on with. Give out=.")
    if out is not None and not isinstance(out, Destination):
        out = Destination.choose(Path(out), plan.name, overwrite, resume)
    job = Job(comm, out, progress)
    result = _search(plan, job, watching) if plan.is_provisional else job.run(plan, watching)
    assert result, "only a judge turns a run down"
    return result


def choose_grid(provisional: Plan, comm: Comm) -> ChosenGrid:
    """The grid that a run of a case with "auto" ends up with. Nothing is written. Collective."""
    plan = replace(
        provisional, document=with_values(provisional.document, {("output", "geotiff"): False})
    )
    with warnings.catch_warnings(action="ignore", category=LvfemWarning):
        grid = _search(plan, Job(comm, destination=None, progress=False), ()).grid
    assert grid, "a search records its choice"
    return grid


def stored_grid(folder: Path, plan: Plan) -> ChosenGrid | None:
    """The grid that the run in a folder chose, if it is there and can be resumed."""
    if not (holds_a_run(folder) and (folder / files.CHECKPOINT).exists()):
        return None
    grid = read_record(folder).grid
    if grid and grid.accuracy != plan.method.accuracy:
        raise InputError(
            f"{plan.source}: method.accuracy: the grid in {folder} was chosen for "
            f"{grid.accuracy:g}, so it cannot be resumed. Undo that, or choose another folder."
        )
    return grid


def _search(provisional: Plan, job: Job, observers: Sequence[Observer]) -> Result:
    """Runs on finer and finer grids until one will do. The observers see only that one."""
    comm = job.comm
    destination = job.destination
    with raising_on_all_ranks(comm):
        search = Search(provisional)
    grid = None
    if destination and destination.resume:
        grid = on_root(comm, lambda: stored_grid(destination.path, provisional))
    chosen = Next(grid or search.first())

    def say_so(line: str) -> None:
        if job.progress and comm.rank == 0:
            say(line)

    def judge(errors: Errors | None, steps: int) -> bool:
        nonlocal chosen
        following = errors and search.after(chosen.grid, errors, steps)
        if errors and following:
            say_so(f"The estimated error is {percent(errors.worst().size)}.")
            chosen = following
        elif observers:
            chosen = Next(chosen.grid.model_copy(update={"is_final": True}))
        return not (following or observers)

    while True:
        grid = chosen.grid
        try:
            with raising_on_all_ranks(comm):
                plan = on_grid(provisional, grid)
            plan = replace(plan, notes=(*filter(None, [chosen.warning]), *plan.notes))
            cells = f"cells of {grid.cell_size:g} and degree {grid.degree}"
            say_so(f"Running on {cells}: {plan.size.unknowns:,} unknowns.")
            result = job.run(plan, observers) if grid.is_final else job.run(plan, (), judge)
        except (InputError, RunError):
            # A pilot may be so coarse that it fails, or misses a site or a measured point.
            rescue = search.after_failure(grid)
            if rescue is None:
                raise
            chosen = Next(rescue)
            continue
        if result:
            return result
