"""`lvfem run`: one run of a case, and a summary of it. `lvfem demo` is the same, for a demo."""

import time as clock
from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.cli.common import ReadCase, describe_size, print_habitat, read_on_all_ranks, start_ranks
from lvfem.cli.printing import print_contents, print_table
from lvfem.errors import count, percent
from lvfem.store import files

if TYPE_CHECKING:
    from lvfem.result import Result

_MOST_MEASUREMENTS = 12
_PURPOSES = {
    files.REPORT: "all of it on one page",
    files.OVERVIEW: "the pictures, side by side",
    files.SOLUTION: f"for ParaView, where {files.VIEW} opens it in colour",
    files.TOTALS: "totals over time",
    files.EVENTS: "what each event took or added",
    files.MAPS: "GeoTIFFs",
    **dict.fromkeys([*files.MEASUREMENTS, files.ARRIVAL_TABLE], "measurements"),
}


def run_case(read: ReadCase, out: Path | None, *, overwrite: bool, resume: bool) -> None:
    started = clock.perf_counter()
    comm = start_ranks()
    from lvfem.runner import simulate
    from lvfem.store.folder import Destination

    _, plan = read_on_all_ranks(read, comm)
    destination = Destination.choose(out, plan.name, overwrite, resume)
    size = "it chooses its own grid" if plan.is_provisional else describe_size(plan)
    print(f"{plan.source}: {size}, {count(comm.size, 'rank')}")
    if not plan.is_provisional:
        print_habitat(plan)
    result = simulate(plan, destination, progress=True, comm=comm)
    _print_outcome(result, clock.perf_counter() - started)
    assert result.folder, "a run with a destination has one"
    print_contents(result.folder, _PURPOSES)


def _print_outcome(result: "Result", seconds: float) -> None:
    from lvfem.observers.progress import describe_seconds
    from lvfem.store.record import Ending

    steps = count(result.steps, "step")
    in_all = describe_seconds(seconds)
    stepping = describe_seconds(result.seconds["stepping"])
    print(f"Reached t = {result.time:g} in {steps} and {in_all} ({stepping} stepping).")
    if result.ending is Ending.STOPPING_RULE:
        print(f"Stopped by {result.reason}.")
    rows = [
        [name, f"{totals[0]:.6g}", f"{totals[-1]:.6g}"] for name, totals in result.totals.items()
    ]
    header = ["species", "total at start", "at end"]
    if result.error is None:
        print_table(header, rows)
        print("The error was not estimated. To have that, set method.estimate = true.")
        return
    measured: dict[str, float] = {}
    for row, errors in zip(rows, result.error.values(), strict=True):
        row += [percent(errors["total"]), percent(errors["field"])]
        measured |= {name: size for name, size in errors.items() if name not in ("total", "field")}
    print_table([*header, "error of total", "of field"], rows)
    if measured:
        worst = sorted(measured, key=measured.__getitem__, reverse=True)[:_MOST_MEASUREMENTS]
        print_table(["measurement", "error"], [[name, percent(measured[name])] for name in worst])
    rest = f" {files.RECORD} has them all." if len(measured) > _MOST_MEASUREMENTS else ""
    print(f"The errors are estimates of the largest at any output time.{rest}")
