"""`lvfem verify` and `lvfem stability`."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.loading import find_document
from lvfem.cli.common import describe_size, read_on_all_ranks, start_ranks
from lvfem.cli.printing import print_table
from lvfem.errors import RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lvfem.runtime.parallel import Comm

_GOOD, _FAIR = 0.01, 0.1


class _Report:
    """A study's plot and table. Their place is settled before the work."""

    def __init__(self, name: str, out: Path | None, overwrite: bool, comm: "Comm") -> None:
        from lvfem.runtime.parallel import on_root
        from lvfem.store.folder import Destination

        self._names, self._comm = (f"{name}.png", f"{name}.csv"), comm
        self._folder = on_root(
            comm, lambda: Destination.choose(out, name, overwrite).reserve(self._names)
        )

    def save(self, figure: "Figure", header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        from lvfem.render.figures import as_png
        from lvfem.runtime.parallel import on_root
        from lvfem.store import files

        picture, table = (self._folder / name for name in self._names)
        on_root(self._comm, lambda: files.replace_file(picture, as_png(figure)))
        on_root(self._comm, lambda: files.replace_file(table, files.csv_lines([header, *rows])))
        print(f"The plot is {picture}, and the numbers are in {table.name} beside it.")


def verify_orders(out: Path | None, overwrite: bool) -> None:
    report = _Report("verify", out, overwrite, start_ranks())

    from lvfem.studies.orders import SLACK, draw_orders, measure_orders

    print("Four species with an exact solution, on the unit square. This takes about a minute.")
    results = list(measure_orders())
    for direction in ("space", "time"):
        print(f"\nOrder in {direction}")
        rows = [
            [
                one.scheme,
                one.measure,
                f"{one.errors[-1]:.1e}",
                str(one.declared),
                f"{one.observed:.2f}",
                "ok" if one.passes else "OFF",
            ]
            for one in results
            if one.direction == direction
        ]
        print_table(
            ["scheme", "", "finest error", "declared", "observed", ""], rows, left=(0, 1, 5)
        )
    print()
    numbers = [
        [one.scheme, one.direction, one.measure, one.declared, one.observed, size, error]
        for one in results
        for size, error in zip(one.sizes, one.errors, strict=True)
    ]
    header = ["scheme", "direction", "measure", "declared", "observed", "size", "error"]
    report.save(draw_orders(results), header, numbers)
    if off := [f"{one.scheme} in {one.direction}" for one in results if not one.passes]:
        raise RunError(
            f"the order is more than {SLACK} off for {', '.join(dict.fromkeys(off))}. Unset PETSC_OPTIONS if it is "
            "set. Otherwise this installation cannot be trusted: please report it, with lvfem --version."
        )
    print(f"Every order is within {SLACK} of the declared one.")


def verify_case(case: str, settings: Sequence[str], removals: Sequence[str]) -> None:
    document, plan, comm = read_on_all_ranks(lambda: find_document(case), settings, removals)

    from lvfem.studies.refinement import compare_with_finer, refinements

    print(
        f"{plan.source}: {describe_size(plan)}\nRunning it beside itself with {' and '.join(refinements(plan))}"
    )
    end = plan.schedule.end
    trust = compare_with_finer(
        document, plan, comm, lambda time: print(f"{time / end:4.0%}  t = {time:g} of {end:g}")
    )
    rows = [
        [name, f"{trust.totals[i]:.6g}", f"{trust.finer_totals[i]:.6g}"]
        + [
            text
            for errors in (trust.total_errors, trust.field_errors)
            for text in _judged(errors[:, i], trust.times)
        ]
        for i, name in enumerate(trust.names)
    ]
    print(f"\nEstimated relative errors at t = {end:g}")
    header = ["species", "total", "finer total", "error of total", "", "error of field", ""]
    print_table(header, rows, left=(0, 4, 6))
    if max(trust.total_errors[-1].max(), trust.field_errors[-1].max()) > _GOOD:
        print(
            "\nFor a better answer, run with those settings, and verify again. A chaotic pattern's field parts from "
            "any finer run in the end: judge that by its totals."
        )


def _judged(errors: Floats, times: Sequence[float]) -> list[str]:
    last = errors[-1]
    verdict = "good" if last <= _GOOD else "rough" if last <= _FAIR else "do not trust"
    first_bad = int(np.argmax(errors > _GOOD))
    if last > _GOOD and first_bad:
        verdict += f" (within {_GOOD:.0%} until t = {times[first_bad - 1]:g})"
    return [f"{100 * last:.2g}%" if last < 1 else "over 100%", verdict]


def study_stability(
    settings: Sequence[str], glider_end: float, out: Path | None, overwrite: bool
) -> None:
    comm = read_on_all_ranks(lambda: find_document("droplet"), settings, ())[2]
    report = _Report("stability", out, overwrite, comm)

    from lvfem.studies import stability

    print(f"The droplet. A usable step keeps densities within {stability.OVERSHOOT} of [0, 1].")
    print(f"  {'scheme':<24} {'step':>5} {'lowest':>8} {'highest':>8} {'error':>7} {'seconds':>8}")
    trials = []
    for one in stability.try_steps(settings):
        trials.append(one)
        error = "failed" if math.isnan(one.error) else f"{one.error:.1%}"
        verdict = "" if one.is_usable else "  not usable"
        print(
            f"  {one.scheme:<24} {one.step:5.3g} {one.lowest:8.3f} {one.highest:8.3f} "
            f"{error:>7} {one.seconds:8.1f}{verdict}"
        )
    largest = {
        name: max((one.step for one in trials if one.scheme == name and one.is_usable), default=0.0)
        for name in stability.VARIANTS
    }
    print("\nLargest usable step, of those tried. The adaptive scheme's step above is its mean.")
    print_table(["scheme", "step"], [[name, f"{step:.3g}"] for name, step in largest.items()])
    staggered, stale, imex, _ = largest.values()
    for claim, rival in (
        ("it is more stable than IMEX", imex),
        ("using each fresh stage adds stability", stale),
    ):
        verdict = "holds" if staggered > rival else "does not hold"
        print(
            f"The paper's claim that {claim} {verdict} here: {staggered:.3g} against {rival:.3g}."
        )
    print("\nThe glider on the accurate grid: mean densities")
    history = list(stability.follow_glider(glider_end))
    print_table(
        ["t", "u1", "u2", "u3"],
        [[f"{time:g}", *(f"{mean:.3g}" for mean in means)] for time, means in history],
        (),
    )
    left = sum(mean > 1e-3 for mean in history[-1][1])
    print(
        f"The paper says that one species is left. At t = {history[-1][0]:g}, {left} of the 3 are above 0.001.\n"
    )
    header = ["scheme", "step", "lowest", "highest", "error", "seconds", "usable"]
    report.save(
        stability.draw_stability(trials),
        header,
        [[*vars(one).values(), one.is_usable] for one in trials],
    )
