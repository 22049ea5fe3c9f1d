"""`lvfem sweep`."""

import sys
import time as clock
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lvfem.case.document import Document
from lvfem.case.overrides import override
from lvfem.cli.common import start_ranks
from lvfem.cli.process import stop_at_once_on_signals
from lvfem.errors import InputError, Interrupted, LvfemError, LvfemWarning, RunError, count
from lvfem.studies.values import read_varied

if TYPE_CHECKING:
    from lvfem.studies.sweep import Sweep

_SECONDS_BETWEEN_TABLES = 30


def run_sweep(
    read: Callable[[], Document], vary: Sequence[str], settings: Sequence[str], removals: Sequence[str],
    ranks_per_run: int, out: Path | None, overwrite: bool, resume: bool,
) -> None:  # fmt: skip
    world = start_ranks()
    if not vary:
        raise InputError("a sweep needs something to vary, as in --vary parameters.a=0.5,1,2")
    if world.size % ranks_per_run:
        raise InputError(
            f"--ranks-per-run {ranks_per_run} does not divide the {count(world.size, 'rank')}. Give one that does."
        )

    from mpi4py import MPI

    from lvfem.runtime.parallel import on_root, sleep_until_all_arrive
    from lvfem.runtime.signals import Signals
    from lvfem.store.folder import Destination
    from lvfem.studies import sweep as sweeps

    stop_at_once_on_signals()
    document = on_root(world, lambda: override(read(), settings, removals))
    sweep, signals = sweeps.Sweep(document, [read_varied(text) for text in vary]), Signals()
    destination = Destination.choose(out, f"{document.name}-sweep", overwrite, resume)
    sample, total, written_at = (
        sweeps.first_sound(sweep, world),
        len(sweep.combinations),
        clock.monotonic(),
    )
    on_root(world, destination.check_place)

    def report(number: int, values: tuple[str, ...], outcome: str) -> None:
        nonlocal written_at
        line = f"{number + 1:>{len(str(total))}} of {total}  {'  '.join(sweep.settings(values))}: {outcome}\n"
        print(line, end="", file=sys.__stdout__, flush=True)
        if world.rank == 0 and clock.monotonic() > written_at + _SECONDS_BETWEEN_TABLES:
            sweeps.write_table(sweep, folder)
            written_at = clock.monotonic()

    with ExitStack() as stack:
        folder = on_root(world, lambda: stack.enter_context(destination.held()))
        on_root(
            world, lambda: sweeps.open_folder(sweep, folder, destination, sample, MPI.COMM_SELF)
        )
        print(f"{document.source}: {count(total, 'run')}, {world.size // ranks_per_run} at a time")
        group, stop, failure = world.Split(world.rank // ranks_per_run), 0, None
        with signals.noted():
            try:
                stop = sweeps.run_share(sweep, folder, group, signals, report)  # type: ignore[arg-type]
            except LvfemError as error:
                failure = error
            sleep_until_all_arrive(world)
        for found in filter(None, world.allgather(failure)):
            raise found
        rows, stop = (
            on_root(world, lambda: sweeps.write_table(sweep, folder)),
            max(world.allgather(stop)),
        )
        on_root(world, lambda: sweeps.close_folder(folder))
        if stop:
            raise Interrupted(stop, None, f"To go on, run again with: --resume --out {folder}")
        on_root(world, lambda: _summarise(sweep, rows, folder), slow=True)
    if failed := sum(row["status"] != "finished" for row in rows):
        raise RunError(
            f"{failed} of {count(total, 'run')} failed. The reasons are in {folder / sweeps.TABLE}."
        )


def _summarise(sweep: "Sweep", rows: list[dict[str, Any]], folder: Path) -> None:
    from lvfem.render.figures import as_png
    from lvfem.store import files
    from lvfem.studies.contact_sheet import MOST_PANELS, draw_sheet
    from lvfem.studies.sweep import RUNS, SHEET, TABLE

    outcomes = Counter(row["survivors"] or "none" for row in rows if row["status"] == "finished")
    if outcomes:
        print(
            "Survivors: "
            + "; ".join(
                f"{names} in {count(runs, 'run')}" for names, runs in outcomes.most_common()
            )
        )
    if warned := [row["warnings"] for row in rows if row.get("warnings")]:
        warnings.warn(
            f"{count(len(warned), 'run')} had warnings, which are in {TABLE}. The first: {warned[0]}",
            LvfemWarning,
            1,
        )
    print(
        f"Results are in {folder}\n  {TABLE:<10} a row for each run\n  {RUNS + '/':<10} each run's results"
    )
    if outcomes and sweep.document.sections.get("output", {}).get("pictures", True):
        try:
            if len(rows) > MOST_PANELS:
                raise RunError(f"it holds {MOST_PANELS} pictures at most.")
            files.replace_file(folder / SHEET, as_png(draw_sheet(sweep.varied, rows, folder)))
            print(f"  {SHEET:<10} the final pictures")
        except LvfemError as error:
            warnings.warn(
                f"no sheet: {error} The results are whole, and --resume draws it again.",
                LvfemWarning,
                1,
            )
