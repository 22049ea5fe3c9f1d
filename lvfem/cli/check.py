"""`lvfem check`: a case's mistakes, size and scales, without a run."""

import itertools
import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from lvfem.case.auto_grid import with_a_grid
from lvfem.case.mistakes import dotted
from lvfem.case.peclet import cell_peclet
from lvfem.case.plan import Plan
from lvfem.case.resolution import judge_step, longest_step, scales_of
from lvfem.cli.common import ReadCase, describe_size, print_habitat, read_on_all_ranks, start_ranks
from lvfem.cli.printing import print_table
from lvfem.errors import LvfemWarning, RunError, count, describe_bytes
from lvfem.habitat.from_file import LoadedHabitat
from lvfem.model.timing.schedule import step_count
from lvfem.store import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lvfem.runtime.parallel import Comm


def check_case(read: ReadCase) -> None:
    comm = start_ranks()
    from lvfem.runtime.parallel import on_root, raising_on_all_ranks

    _, plan = read_on_all_ranks(read, comm)
    with raising_on_all_ranks(comm):
        plan = with_a_grid(plan)
    notes = _set_up(plan, comm)
    print(f"{plan.source}: no mistakes.")
    if plan.chosen_grid:
        print(
            f"  grid    its lengths suggest cells of {plan.chosen_grid.cell_size:g}. "
            "A run will choose them by its error."
        )
    print_habitat(plan)
    _print_size(plan, comm.size)
    for place in on_root(comm, lambda: _draw(plan), slow=True):
        print(f"  picture {place}")
    _print_scheme(plan)
    for species in plan.community:
        if species.movement.drift and species.movement.drift.compass:
            print(f"  drift   {species.name}: eastward and northward, turned to the habitat's axes")
    for event in plan.events:
        print(f"  event   {event.name}: {_describe_times(event.times)}")
    print()
    _print_scales(plan)
    for note in notes:
        warnings.warn(note, LvfemWarning, stacklevel=1)


def _set_up(plan: Plan, comm: "Comm") -> list[str]:
    """Sets a run up, and so refuses whatever it would. Gives its warnings. Collective."""
    from lvfem.observers.measurements import Measurements
    from lvfem.simulation import Simulation

    with Simulation(plan, comm, quiet=True) as simulation:
        Measurements.of(plan, simulation.operators, simulation.state)
        return list(simulation.warnings)


def _print_size(plan: Plan, ranks: int) -> None:
    needed = describe_bytes(plan.size.memory)
    frames = len(plan.schedule.times)
    print(f"  size    {describe_size(plan)} at {plan.size.nodes:,} nodes")
    print(f"  memory  about {needed} on {count(ranks, 'rank')}, of {describe_bytes(plan.memory)}")
    print(f"  output  {count(frames, 'frame')}, {describe_bytes(frames * plan.size.frame_bytes)}")


def _draw(plan: Plan) -> list[str]:
    """Draws the habitat's mesh and each map, and says where the pictures are."""
    habitat = plan.habitat
    places = []
    if isinstance(habitat, LoadedHabitat):
        from lvfem.render.maps.habitat import draw_habitat

        assert habitat.cells, "rank 0 has the cells"
        figure = draw_habitat(habitat.cells, habitat.outline, bool(plan.summary.projection))
        places.append(_save(figure, f"{plan.name}-habitat.png"))
    for number, (key, given) in enumerate(plan.inputs.maps.items(), start=1):
        from lvfem.habitat.maps import MapSeries
        from lvfem.render.maps.map_picture import draw_map

        pixel_map = given.layer_at(plan.schedule.start) if isinstance(given, MapSeries) else given
        figure = draw_map(dotted(key), pixel_map, plan.summary)
        places.append(f"{_save(figure, f'{plan.name}-map{number}.png')}, of {dotted(key)}")
    return places


def _save(figure: "Figure", name: str) -> str:
    from lvfem.render.figures import as_png

    path = Path("results", name)
    try:
        files.replace_file(path, as_png(figure))
    except RunError:
        return f"none: {path} cannot be written"
    return str(path)


def _print_scheme(plan: Plan) -> None:
    method = plan.method
    if method.traits.controls_error:
        tolerance = f"a tolerance of {method.tolerance:g}"
        print(f"  scheme  {method.scheme_name}: it chooses each step, to {tolerance}")
        return
    total = sum(
        step_count(stop - start, method.step or math.inf)
        for start, stop in itertools.pairwise(plan.landing_times)
    )
    steps = f"{count(total, 'step')} of up to {longest_step(plan):g}"
    print(f"  scheme  {method.scheme_name}, {steps}: the step {judge_step(plan, scales_of(plan))}")


def _describe_times(times: Sequence[float]) -> str:
    if len(times) > 1:
        return f"{len(times):,} times, from t = {times[0]:g} to {times[-1]:g}"
    return f"at t = {times[0]:g}" if times else "never within this run"


def _print_scales(plan: Plan) -> None:
    if plan.method.traits.controls_error:
        rate_heading = "fastest rate"
        rate_factor = 1.0
    else:
        rate_heading = "rate × step"
        rate_factor = longest_step(plan)
    rows = [
        [
            species.name,
            _number(species.front_width),
            _number(species.cells_per_front),
            f"{species.rate * rate_factor:.3g}",
        ]
        for species in scales_of(plan)
    ]
    header = ["species", "front width √(D/r)", "cells per front width", rate_heading]
    movements = [species.movement for species in plan.community]
    if any(movement.drift for movement in movements):
        header.append("cell Péclet number")
        for row, movement in zip(rows, movements, strict=True):
            row.append(_number(cell_peclet(movement, plan.summary, plan.schedule.sample_times)))
    print_table(header, rows)


def _number(value: float | None) -> str:
    return f"{value:.3g}" if value else "-"
