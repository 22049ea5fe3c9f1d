"""`lvfem sweep`: every combination of some values, and a summary of who survived."""

import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from lvfem.cli.common import ReadCase, start_ranks
from lvfem.cli.printing import print_contents
from lvfem.errors import InputError, RunError, count
from lvfem.studies.sweep_result import SweepResult
from lvfem.studies.values import read_varied, seed_choices


def sweep_case(
    read: ReadCase,
    out: Path | None,
    *,
    vary: Sequence[str],
    seeds: int | None,
    ranks_per_run: int,
    overwrite: bool,
    resume: bool,
) -> None:
    comm = start_ranks()
    from lvfem.runtime.parallel import on_root
    from lvfem.store.folder import Destination
    from lvfem.studies.sweep import describe_failures, run_sweep
    from lvfem.studies.sweep_runs import Sweep

    varied = [read_varied(text) for text in vary]
    if seeds:
        varied.append(seed_choices(seeds))
    if not varied:
        raise InputError("a sweep needs something to vary, as in --vary parameters.a=0.5,1,2")
    document = on_root(comm, read)
    destination = Destination.choose(out, f"{document.name}-sweep", overwrite, resume)
    result = run_sweep(
        Sweep(document, varied), destination, comm, ranks_per_run, _print_on_any_rank
    )
    _print_summary(result)
    if result.failed:
        raise RunError(describe_failures(result))


def _print_on_any_rank(line: str) -> None:
    # In one piece, so that the lines of several ranks do not mix.
    print(f"{line}\n", end="", file=sys.__stdout__, flush=True)


def _print_summary(result: SweepResult) -> None:
    from lvfem.studies.sweep_folder import RUNS

    outcomes = Counter(run.survivors for run in result.runs if run.is_finished)
    counts = [
        f"{' + '.join(survivors) or 'none'} in {count(runs, 'run')}"
        for survivors, runs in outcomes.most_common()
    ]
    if counts:
        print(f"Survivors: {'; '.join(counts)}")
    purposes = {result.table.name: "a row for each run", f"{RUNS}/": "each run's results"}
    if result.sheet:
        purposes[result.sheet.name] = "the final pictures"
    print_contents(result.folder, {"report.html": "all of it on one page", **purposes})
