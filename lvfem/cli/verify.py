"""`lvfem verify`: how far to trust a case's answer, or with no case, the schemes' orders."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.arrays import Floats
from lvfem.cli.common import ReadCase, describe_size, read_on_all_ranks, start_ranks
from lvfem.cli.printing import print_table
from lvfem.errors import RunError, percent

if TYPE_CHECKING:
    from lvfem.studies.orders import Convergence
    from lvfem.studies.refinement import ErrorEstimate


def verify_case(read: ReadCase) -> None:
    comm = start_ranks()
    from lvfem.studies.refinement import compare_with_finer

    _, plan = read_on_all_ranks(read, comm)
    print(plan.source if plan.is_provisional else f"{plan.source}: {describe_size(plan)}")
    estimate = compare_with_finer(plan, comm, report=print)
    rows = [
        [
            name,
            f"{estimate.totals[name][-1]:.6g}",
            f"{estimate.finer_totals[name][-1]:.6g}",
            "-" if math.isnan(estimate.orders[name]) else f"{estimate.orders[name]:.1f}",
            *_error_and_verdict(estimate, estimate.total_errors[name]),
            *_error_and_verdict(estimate, estimate.field_errors[name]),
        ]
        for name in plan.names
    ]
    print(f"\nTotals at t = {plan.schedule.end:g}, and the largest estimated errors at any time")
    header = [
        "species",
        "total",
        "finer total",
        "order",
        "error of total",
        "",
        "error of field",
        "",
    ]
    print_table(header, rows, left=(0, 5, 7))
    if estimate.verdict != "good":
        print(
            '\nFor a better answer, run with those settings or with "auto", and verify again. A '
            "chaotic pattern's field parts from any finer run in the end: judge that by its totals."
        )


def _error_and_verdict(estimate: "ErrorEstimate", errors: Floats) -> tuple[str, str]:
    from lvfem.studies.refinement import GOOD, judge

    size = percent(errors.max())
    verdict = judge(errors.max())
    good_until = estimate.good_until(errors)
    if verdict == "good" or good_until is None:
        return size, verdict
    return size, f"{verdict} (within {GOOD:.0%} until t = {good_until:g})"


def verify_orders(out: Path | None, *, overwrite: bool) -> None:
    comm = start_ranks()
    from lvfem.studies.orders import COLUMNS, SLACK, draw_orders, measure_orders
    from lvfem.studies.study_files import StudyFiles

    study_files = StudyFiles("verify", out, overwrite, comm)
    print("Four species with an exact solution, on the unit square. This takes about a minute.")
    results = measure_orders()
    for direction in ("space", "time"):
        print(f"\nOrder in {direction}")
        _print_orders([series for series in results if series.direction == direction])
    print()
    rows = [row for series in results for row in series.rows()]
    print(study_files.save(draw_orders(results), COLUMNS, rows))
    off = [f"{series.scheme} in {series.direction}" for series in results if not series.passes]
    if off:
        raise RunError(
            f"the order is more than {SLACK} off for {', '.join(dict.fromkeys(off))}. "
            "Unset PETSC_OPTIONS if it is set. Otherwise this installation cannot be trusted: "
            "please report it, with lvfem --version."
        )
    print(f"Every order is within {SLACK} of the declared one.")


def _print_orders(results: Sequence["Convergence"]) -> None:
    rows = [
        [
            series.scheme,
            series.measure,
            f"{series.errors[-1]:.1e}",
            str(series.declared),
            f"{series.observed:.2f}",
            "ok" if series.passes else "OFF",
        ]
        for series in results
    ]
    print_table(["scheme", "", "finest error", "declared", "observed", ""], rows, left=(0, 1, 5))
