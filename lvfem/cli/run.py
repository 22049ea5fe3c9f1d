"""`lvfem run` and the demos."""

import time as clock
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.case.document import Document
from lvfem.cli.common import describe_size, print_habitat, read_on_all_ranks
from lvfem.cli.printing import print_table
from lvfem.errors import count

if TYPE_CHECKING:
    from lvfem.result import Result


def run_case(
    read: Callable[[], Document],
    settings: Sequence[str],
    removals: Sequence[str],
    out: Path | None,
    overwrite: bool,
    resume: bool,
) -> None:
    started = clock.perf_counter()
    _, plan, comm = read_on_all_ranks(read, settings, removals)

    from lvfem.runner import simulate
    from lvfem.store.folder import Destination

    destination = Destination.choose(out, plan.name, overwrite, resume)
    print(f"{plan.source}: {describe_size(plan)}, {count(comm.size, 'rank')}")
    print_habitat(plan)
    result = simulate(plan, destination, progress=True, comm=comm)
    _summarise(result, clock.perf_counter() - started)


def _summarise(result: "Result", seconds: float) -> None:
    from lvfem.observers.progress import describe_seconds
    from lvfem.store import files
    from lvfem.store.record import Ending

    steps, stepping = count(result.steps, "step"), describe_seconds(result.seconds["stepping"])
    print(
        f"Reached t = {result.time:g} in {steps} and {describe_seconds(seconds)} ({stepping} stepping)."
    )
    if result.ending is Ending.STOPPING_RULE:
        print(f"Stopped by {result.reason}.")
    rows = [
        [name, f"{totals[0]:.6g}", f"{totals[-1]:.6g}"] for name, totals in result.totals.items()
    ]
    print_table(["species", "total at start", "at end"], rows)
    print(f"Results are in {result.folder}")
    contents = {
        files.OVERVIEW: "the pictures, side by side",
        files.SOLUTION: f"for ParaView, where {files.VIEW} opens it in colour",
        files.TOTALS: "totals over time",
        files.MAPS: "GeoTIFFs",
        **dict.fromkeys([*files.MEASUREMENTS, files.ARRIVAL_TABLE], "measurements"),
    }
    for name, purpose in contents.items():
        if result.folder and (result.folder / name).exists():
            print(f"  {name:<22} {purpose}")
