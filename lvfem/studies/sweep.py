"""Running every combination of some values of a case."""

import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from mpi4py import MPI

from lvfem.case.case import Case
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.loading import as_document
from lvfem.case.signature import Signature, differences
from lvfem.drawing import failure_of
from lvfem.errors import InputError, LvfemError, count
from lvfem.running.preparation import prepare
from lvfem.runtime.parallel import Comm, end_all_ranks_on_errors, on_root, raising_on_all_ranks
from lvfem.store.folder import Destination
from lvfem.studies.speaking import warn_once
from lvfem.studies.sweep_folder import SHEET, TABLE, SweepFolder, SweepRecord
from lvfem.studies.sweep_result import SweepResult, SweepRun
from lvfem.studies.sweep_runs import Report, Sweep, group_of_ranks, run_all
from lvfem.studies.values import Choice, choices_of, read_choice


def sweep(
    case: Case | str | os.PathLike[str],
    vary: Mapping[str, Iterable[Any]],
    out: str | os.PathLike[str],
    *,
    overwrite: bool = False,
    resume: bool = False,
    ranks_per_run: int | None = None,
    progress: bool = False,
    comm: Comm | None = None,
) -> SweepResult:
    """Runs a case with every combination of some values, as `lvfem sweep` does. Collective.

    A run that fails does not stop the others. It is listed in the result, with one warning.

    Args:
        case: A `Case`, the path of a case file, or a demo's name.
        vary: The values of each key. Keys are those of the case file, such as "parameters.a" or
            "habitat.cells". Values are what the file takes there, or functions. Give a list,
            or a dict of values by the names that the table shall have for them.
        out: The sweep's folder. It gets a table, a sheet of pictures, and each run's results.
        overwrite: Whether to replace a sweep that the folder holds.
        resume: Whether to go on with that sweep, skipping the runs that are done.
        ranks_per_run: How many ranks work on one run. By default 1, or those of a given mesh.
        progress: Whether to print a line as each run ends.
        comm: The ranks that share the runs. By default, all.

    Returns:
        The outcome of each run.

    Raises:
        InputError: If every combination has a mistake, or the folder is taken.
        Interrupted: After Ctrl-C or SIGTERM. `resume=True` goes on from there.

    Example:
        >>> result = lvfem.sweep(case, {"parameters.a": [0.5, 1, 2]}, out="pressure")
        >>> for run in result.runs:
        ...     print(run.values["parameters.a"], run.survivors)
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    end_all_ranks_on_errors(comm)
    with raising_on_all_ranks(comm):
        document = as_document(case)
        if not isinstance(vary, Mapping) or not vary:
            raise InputError('vary: expected values by key, as in {"parameters.a": [0.5, 1, 2]}.')
        if not isinstance(out, str | os.PathLike):
            raise InputError('out: a sweep needs a folder for its runs, as in out="pressure".')
        runs = Sweep(document, [choices_of(name, values) for name, values in vary.items()])
        destination = Destination.choose(Path(out), document.name, overwrite, resume)
    report = _print_line if progress else _say_nothing
    result = run_sweep(runs, destination, comm, ranks_per_run, report)
    if result.failed:
        first = result.failed[0].reason
        warn_once(comm, f"{describe_failures(result)} The first: {first}")
    return result


def run_sweep(
    runs: Sweep, destination: Destination, comm: Comm, ranks_per_run: int | None, report: Report
) -> SweepResult:
    """Does a sweep's runs, and writes its table and its sheet. Collective."""
    habitat = runs.document.sections.get("habitat")
    mesh_comm = getattr(getattr(habitat, "mesh", habitat), "comm", None)
    with group_of_ranks(comm, ranks_per_run, mesh_comm) as group, ExitStack() as stack:
        # A mesh can be checked only by the ranks that hold it.
        checkers = comm if mesh_comm is None else group
        with raising_on_all_ranks(comm):
            record = _record_of_first_sound_run(runs, checkers)
        on_root(comm, destination.check_place)
        folder = SweepFolder(on_root(comm, lambda: stack.enter_context(destination.held())))
        earlier = on_root(comm, lambda: folder.record_to_resume(destination))
        if earlier:
            with raising_on_all_ranks(comm):
                _check_is_same_case(runs, earlier, folder, checkers)
            if _has_python_objects(runs, record):
                warn_once(
                    comm, "Python objects in the case cannot be compared with the first sweep's."
                )
        on_root(comm, lambda: folder.start(record, destination.overwrite))

        at_a_time = comm.allreduce(1 if group.rank == 0 else 0)
        if comm.rank == 0:
            total = count(len(runs.combinations), "run")
            report(f"{runs.document.source}: {total}, {at_a_time} at a time")
        outcomes = run_all(runs, folder, comm, group, report)
        _sum_up_warnings(outcomes, comm)
        sheet = None
        if runs.document.sections.get("output", {}).get("pictures", True):
            sheet = _try_sheet(outcomes, folder, comm)
            failure = on_root(comm, partial(failure_of, folder.write_report), slow=True)
            if failure:
                warn_once(comm, f"no report: {failure} The results are whole.")
    return SweepResult(tuple(outcomes), folder.path, folder.path / TABLE, sheet)


def describe_failures(result: SweepResult) -> str:
    total = count(len(result.runs), "run")
    return f"{len(result.failed)} of {total} failed. The reasons are in {result.table}."


def _signature(runs: Sweep, choices: Sequence[Choice], comm: Comm) -> Signature:
    plan, _ = prepare(runs.case(choices), comm)
    return plan.signature


def _record_of_first_sound_run(runs: Sweep, comm: Comm) -> SweepRecord:
    """The sweep's record. A mistake in every combination is bad input, not runs that failed."""
    mistakes = []
    for choices in runs.combinations:
        try:
            signature = _signature(runs, choices, comm)
        except InputError as error:
            mistakes.append(error)
        else:
            return SweepRecord([f"{choice.name}={choice.text}" for choice in choices], signature)
    raise mistakes[0]


def _check_is_same_case(runs: Sweep, earlier: SweepRecord, folder: SweepFolder, comm: Comm) -> None:
    """Refuses a case that, with the recorded settings, is not the recorded one. Collective."""
    # One Python object has the signature of any other, so today's stand in for the recorded.
    objects = {choice.key: choice for choice in _python_choices(runs)}
    choices = []
    for recorded in map(read_choice, earlier.settings):
        if recorded.text != PYTHON_ONLY:
            choices.append(recorded)
        elif recorded.key in objects:
            choices.append(objects[recorded.key])
    changes = differences(earlier.signature, _signature(runs, choices, comm))
    if changes:
        fault = f"the case is not the one in {folder.path}, so it cannot be resumed:"
        raise InputError("\n  ".join([fault, *changes]))


def _python_choices(runs: Sweep) -> list[Choice]:
    return [choice for choices in runs.varied for choice in choices if choice.text == PYTHON_ONLY]


def _has_python_objects(runs: Sweep, record: SweepRecord) -> bool:
    return PYTHON_ONLY in record.signature.values() or bool(_python_choices(runs))


def _sum_up_warnings(outcomes: Sequence[SweepRun], comm: Comm) -> None:
    warned = [run for run in outcomes if run.warnings]
    if warned:
        first = " ".join(warned[0].warnings)
        runs = count(len(warned), "run")
        warn_once(comm, f"{runs} had warnings, which are in {TABLE}. The first: {first}")


def _try_sheet(outcomes: Sequence[SweepRun], folder: SweepFolder, comm: Comm) -> Path | None:
    """Draws the sheet. A failure here costs no results. Collective."""
    if not any(run.is_finished for run in outcomes):
        return None
    path = folder.path / SHEET

    def draw() -> None:
        from lvfem.studies.contact_sheet import write_sheet

        write_sheet(path, outcomes)

    try:
        on_root(comm, draw, slow=True)
    except LvfemError as error:
        warn_once(comm, f"no sheet: {error} The results are whole, and --resume draws it again.")
        return None
    return path


def _print_line(line: str) -> None:
    # In one piece, so that the lines of several ranks do not mix.
    sys.stdout.write(f"{line}\n")
    sys.stdout.flush()


def _say_nothing(line: str) -> None:
    """The report of a sweep without `progress`."""
