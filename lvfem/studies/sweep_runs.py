"""The runs of a sweep, and sharing them between groups of ranks."""

import itertools
import math
import time as clock
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

from lvfem.case.auto_grid import on_grid
from lvfem.case.document import Document
from lvfem.case.overrides import with_values
from lvfem.case.signature import Signature, differences
from lvfem.errors import InputError, Interrupted, LvfemError, LvfemWarning, count
from lvfem.runner import simulate, stored_grid
from lvfem.running.preparation import prepare
from lvfem.runtime.parallel import Comm, on_root, sleep_until_all_arrive
from lvfem.runtime.signals import Signals
from lvfem.store import files
from lvfem.store.record import Status, read_record
from lvfem.studies.sweep_folder import FAILURE, SweepFolder
from lvfem.studies.sweep_result import SweepRun
from lvfem.studies.values import MOST_RUNS, Choice

type Report = Callable[[str], None]
"""Shows a line of progress."""

_SECONDS_BETWEEN_TABLES = 30
"""Writing the table reads every run's folder, so doing it after each run would grow as n²."""


@dataclass(frozen=True)
class Sweep:
    """A case, and the choices for each of the keys that vary."""

    document: Document
    varied: Sequence[Sequence[Choice]]

    def __post_init__(self) -> None:
        names = [choices[0].name for choices in self.varied]
        for name in names:
            if names.count(name) > 1:
                raise InputError(f"--vary {name} is given twice. Put all its values in one list.")
        runs = math.prod(map(len, self.varied))
        if runs > MOST_RUNS:
            raise InputError(f"--vary gives {runs:,} runs. Keep to {MOST_RUNS:,}.")

    @cached_property
    def combinations(self) -> list[tuple[Choice, ...]]:
        return list(itertools.product(*self.varied))

    def case(self, choices: Sequence[Choice]) -> Document:
        """The case of one run. The sheet takes the place of its pictures."""
        values = {choice.key: choice.value for choice in choices}
        return with_values(self.document, values | {("output", "pictures"): False})

    def runs_in(self, folder: SweepFolder) -> list[SweepRun]:
        """How each run stands."""
        return [folder.read_run(choices) for choices in self.combinations]


@contextmanager
def group_of_ranks(comm: Comm, ranks_per_run: int | None, mesh_comm: Comm | None) -> Iterator[Comm]:
    """The ranks that work on a run with this one: those of a given mesh, if any. Collective."""
    if mesh_comm is not None:
        if ranks_per_run not in (None, mesh_comm.size) or mesh_comm.size > comm.size:
            raise InputError(
                f"habitat: the mesh is spread over {count(mesh_comm.size, 'rank')}, so each run "
                "takes those. Leave out ranks_per_run and comm. For a run on each rank, make "
                "the mesh on MPI.COMM_SELF."
            )
        yield mesh_comm
        return
    size = 1 if ranks_per_run is None else ranks_per_run
    if not isinstance(size, int) or size < 1 or comm.size % size:
        raise InputError(
            f"--ranks-per-run {size} does not divide the {count(comm.size, 'rank')}. "
            "Give one that does."
        )
    group = comm.Split(comm.rank // size)
    try:
        yield group  # type: ignore[misc]
    except LvfemError:
        # Any other error may have struck one rank alone, and freeing is collective.
        group.Free()
        raise
    group.Free()


def run_all(
    sweep: Sweep, folder: SweepFolder, comm: Comm, group: Comm, report: Report
) -> list[SweepRun]:
    """Does the runs that are not done, and writes the table, even if stopped. Collective."""
    signals = Signals()
    stop_signal = 0
    failure = None
    with signals.noted():
        try:
            _run_share(sweep, folder, group, signals, report, writes_table=comm.rank == 0)
        except Interrupted as interruption:
            stop_signal = interruption.args[0]
        except LvfemError as error:
            failure = error
        sleep_until_all_arrive(comm)
        stop_signal = max(stop_signal, signals.take().stop)
    failures = [error for error in comm.allgather(failure) if error]
    if failures:
        raise failures[0]

    def finish() -> list[SweepRun]:
        runs = sweep.runs_in(folder)
        folder.write_table(runs)
        folder.remove_claims()
        # Functions cannot be sent to the other ranks, which have their own.
        return [replace(run, values={}) for run in runs]

    runs = on_root(comm, finish)
    stop_signal = max(comm.allgather(stop_signal))
    if stop_signal:
        advice = f"To go on, run again with: --resume --out {folder.path}"
        raise Interrupted(stop_signal, None, advice)
    return [
        replace(run, values={choice.name: choice.value for choice in choices})
        for run, choices in zip(runs, sweep.combinations, strict=True)
    ]


def _run_share(
    sweep: Sweep,
    folder: SweepFolder,
    group: Comm,
    signals: Signals,
    report: Report,
    writes_table: bool,
) -> None:
    """Takes the next free run until none is left. Collective on the group."""
    total = len(sweep.combinations)
    claimed = filter(folder.claim, range(total))
    written_at = clock.monotonic()
    while True:
        number = on_root(group, lambda: next(claimed, None))
        if number is None:
            return
        stop_signal = max(group.allgather(signals.take().stop))
        if stop_signal:
            raise Interrupted(stop_signal, None)
        choices = sweep.combinations[number]
        outcome = _run_one(sweep, choices, folder.folder_of(choices), group)
        if group.rank == 0:
            settings = "  ".join(map(str, choices))
            report(f"{number + 1:>{len(str(total))}} of {total}  {settings}: {outcome}")
        is_due = writes_table and clock.monotonic() > written_at + _SECONDS_BETWEEN_TABLES
        if group.bcast(is_due):
            on_root(group, lambda: folder.write_table(sweep.runs_in(folder)))
            written_at = clock.monotonic()


def _run_one(sweep: Sweep, choices: Sequence[Choice], out: Path, group: Comm) -> str:
    """Does or resumes one run, and says how it ended. Collective on the group."""
    try:
        # The warnings are kept in the run's record, and the sweep sums them up.
        with warnings.catch_warnings(action="ignore", category=LvfemWarning):
            plan, _ = prepare(sweep.case(choices), group)
            on_root(group, lambda: (out / FAILURE).unlink(missing_ok=True))
            grid = on_root(group, partial(stored_grid, out, plan)) if plan.is_provisional else None
            if grid and grid.is_final:
                plan = on_grid(plan, grid)
            if on_root(group, lambda: _is_done(out, plan.signature)):
                return "done already"
            result = simulate(replace(plan, name=out.name), out, resume=True, comm=group)
            return result.reason or result.status
    except Interrupted:
        raise
    except LvfemError as error:
        message = " ".join(str(error).split())
        on_root(group, lambda: files.replace_file(out / FAILURE, message.encode()))
        return f"failed: {message}"


def _is_done(out: Path, signature: Signature) -> bool:
    if not (out / files.RECORD).exists():
        return False
    record = read_record(out)
    # A later end is no difference to a run that is resumed, but it is more to do.
    has_same_end = record.signature.get("time.end") == signature.get("time.end")
    is_same = has_same_end and not differences(record.signature, signature)
    return record.status is Status.FINISHED and is_same
