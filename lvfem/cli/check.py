"""`lvfem check`."""

import itertools
import warnings
from collections.abc import Sequence
from pathlib import Path

from lvfem.case.loading import find_document
from lvfem.case.plan import Plan
from lvfem.case.resolution import advise, judge_step, longest_step, scales_of
from lvfem.cli.common import describe_size, print_habitat, read_on_all_ranks
from lvfem.cli.printing import print_table
from lvfem.errors import LvfemWarning, RunError, count, describe_bytes
from lvfem.habitat.from_file import LoadedHabitat
from lvfem.model.schedule import step_count
from lvfem.store import files


def check_case(case: str, settings: Sequence[str], removals: Sequence[str]) -> None:
    _, plan, comm = read_on_all_ranks(lambda: find_document(case), settings, removals)

    from lvfem.observers.measurements import locate_points
    from lvfem.running.preparation import check_every_node, make_space
    from lvfem.runtime.parallel import on_root

    space = make_space(plan, comm)
    check_every_node(plan, space)
    locate_points(plan, space)
    times = plan.schedule.times
    print(f"{plan.source}: no mistakes.")
    print_habitat(plan)
    print(f"  size    {describe_size(plan)} at {plan.size.nodes:,} nodes")
    needed, present = describe_bytes(plan.size.memory), describe_bytes(plan.memory)
    print(f"  memory  about {needed} on {count(comm.size, 'rank')}, of {present}")
    print(
        f"  output  {count(len(times), 'frame')}, {describe_bytes(len(times) * plan.size.frame_bytes)}"
    )
    if isinstance(plan.habitat, LoadedHabitat):
        print(f"  picture {on_root(comm, lambda: _draw(plan), slow=True)}")
    _print_scales(plan)
    for warning in advise(plan):
        warnings.warn(warning, LvfemWarning, stacklevel=1)


def _draw(plan: Plan) -> str:
    from lvfem.render.figures import as_png
    from lvfem.render.habitat import draw_habitat

    landscape, path = plan.habitat, Path("results", f"{plan.name}-habitat.png")
    assert isinstance(landscape, LoadedHabitat) and landscape.cells, "rank 0 has the cells"
    try:
        files.replace_file(
            path,
            as_png(draw_habitat(landscape.cells, landscape.outline, bool(plan.summary.projection))),
        )
    except RunError:
        return f"none: {path} cannot be written"
    return str(path)


def _print_scales(plan: Plan) -> None:
    scales, step, method = scales_of(plan), longest_step(plan), plan.method
    is_adaptive = method.traits.controls_error
    if is_adaptive:
        print(
            f"  scheme  {method.scheme_name}: it chooses each step, to a tolerance of {method.tolerance:g}"
        )
    else:
        steps = sum(
            step_count(b - a, method.step or b - a)
            for a, b in itertools.pairwise(plan.schedule.times)
        )
        verdict = judge_step(plan, scales)
        print(
            f"  scheme  {method.scheme_name}, {count(steps, 'step')} of up to {step:g}: the step {verdict}"
        )
    rows = [
        [one.name]
        + [f"{value:.3g}" if value else "-" for value in (one.front_width, one.cells_per_front)]
        + [f"{one.rate if is_adaptive else one.rate * step:.3g}"]
        for one in scales
    ]
    print()
    last = "fastest rate" if is_adaptive else "rate × step"
    print_table(["species", "front width √(D/r)", "cells per front width", last], rows)
