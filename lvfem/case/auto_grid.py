"""The grid of a case that says "auto": what its own lengths suggest, and its plan on any choice."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lvfem.case.mistakes import Key
from lvfem.case.overrides import with_values
from lvfem.case.peclet import fastest_drift
from lvfem.case.plan import Plan, make_plan
from lvfem.case.resolution import scales_of
from lvfem.case.size import estimate_size
from lvfem.habitat.base import SIMPLICES
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import LoadedHabitat
from lvfem.model.coefficient import Coefficient
from lvfem.model.grid import ChosenGrid

_NODES_APART = 0.6
"""Of the shortest length: the distance between nodes of degree 2 that usually gives 1%."""
_HIGH_DEGREE_BELOW = 0.002
"""The accuracy below which degree 4 is the cheaper, on a smooth problem."""
_TOLERANCE = 0.01
"""Of the accuracy."""
_FEWEST_CELLS = 12
"""Along the habitat's longest side."""
_MANY_PIXELS = 20_000
_MUCH_COARSER = 2
_SPARE_MEMORY = 0.6
"""The share of the memory that a chosen grid may take, which leaves room for its twin."""


def suggested_grid(plan: Plan) -> ChosenGrid:
    """The grid that the case's own lengths suggest, if that fits in the memory."""
    accuracy = plan.method.accuracy
    degree = _degree(plan)
    given = plan.document.sections.get("method", {})
    tolerance = None
    if plan.method.traits.controls_error and "tolerance" not in given:
        tolerance = min(plan.method.tolerance, float(f"{_TOLERANCE * accuracy:.2g}"))
    spacing = _NODES_APART * shortest_length(plan) * (degree / 2) ** 0.7
    size = degree * spacing * (accuracy / 0.01) ** (1 / (degree + 2))
    size = max(min(size, plan.summary.length / _FEWEST_CELLS), smallest_that_fits(plan, degree))
    return ChosenGrid(
        cell_size=on_ladder(size), degree=degree, tolerance=tolerance, accuracy=accuracy
    )


def on_grid(plan: Plan, grid: ChosenGrid) -> Plan:
    """The provisional plan with a grid written into its case. Collective, as the plan's reading."""
    values: dict[Key, Any] = dict(plan.inputs.pinned)
    if isinstance(plan.habitat, Box):
        values["habitat", "cells"] = plan.habitat.geometry.meshed(grid.cell_size).cells
    else:
        values["habitat", "cell_size"] = grid.cell_size
    values["method", "degree"] = grid.degree
    if grid.tolerance:
        values["method", "tolerance"] = grid.tolerance
    if "estimate" not in plan.document.sections.get("method", {}):
        values["method", "estimate"] = True
    document = replace(with_values(plan.document, values), loaded=plan.inputs.loaded)
    return replace(
        make_plan(document, plan.ranks, plan.memory, plan.inputs.share), chosen_grid=grid
    )


def with_a_grid(plan: Plan) -> Plan:
    """The plan itself, or if it is provisional, the same on the grid that its lengths suggest."""
    return on_grid(plan, suggested_grid(plan)) if plan.is_provisional else plan


def coarser_cells_would_do(plan: Plan) -> list[str]:
    """A note for a large raster habitat that has a cell to each pixel only by default."""
    habitat = plan.habitat
    if not (isinstance(habitat, LoadedHabitat) and habitat.refined()) or habitat.given.cell_size:
        return []
    if plan.summary.cell_count < _MANY_PIXELS:
        return []
    size = suggested_grid(plan).cell_size
    if size < _MUCH_COARSER * plan.summary.cell_size:
        return []
    return [
        f"habitat.cell_size: each pixel is a cell, but cells of about {size:g} may do, and be far "
        'faster. They still take every pixel into account. Set cell_size = "auto".'
    ]


def on_ladder(size: float) -> float:
    """The nearest of a few round sizes, so that rounding errors cannot change a choice."""
    return float(f"{2 ** (round(6 * math.log2(size)) / 6):.2g}")


def nodes_at(plan: Plan, cell_size: float, degree: int) -> float:
    """About how many nodes the habitat has on another grid."""
    summary = plan.summary
    if isinstance(plan.habitat, Box):
        return plan.habitat.geometry.meshed(cell_size).summary().node_count(degree)
    return summary.node_count(degree) * (summary.cell_size / cell_size) ** summary.dimension


def smallest_that_fits(plan: Plan, degree: int) -> float:
    """The smallest cells for which there is memory."""
    summary = plan.summary
    method = replace(plan.method, degree=degree)
    fixed = estimate_size(summary, method, plan.community, ranks=1).memory
    growing = estimate_size(summary, method, plan.community, ranks=0).memory
    room = max(_SPARE_MEMORY * (plan.memory - fixed + growing), growing)
    return summary.cell_size * (growing / room) ** (1 / summary.dimension)


def shortest_length(plan: Plan) -> float:
    """The shortest that the density must follow: of fronts, decay, drift layers and releases."""
    schedule = plan.schedule
    summary = plan.summary
    first_output = schedule.times[1] - schedule.start
    lengths = [summary.length]
    for species, scales in zip(plan.community, scales_of(plan), strict=True):
        movement = species.movement
        usual = float(np.median(movement.diffusion(summary.samples, schedule.start)))
        lengths.append(scales.front_width or math.inf)
        if usual and scales.rate:
            # What decays into hostile land is less than what leads a front, and needs less care.
            lengths.append(2 * math.sqrt(usual / scales.rate))
        spread = math.sqrt(2 * usual * first_output)
        if species.initial.varies_in_space:
            lengths.append(math.hypot(_width_of(species.initial, plan), spread))
        drift = movement.drift
        if drift and not {*summary.boundary_samples} <= {*drift.outlets}:
            _, steepest = fastest_drift(movement, summary.samples, schedule.sample_times)
            lengths.append(4 / steepest if steepest else math.inf)
    return min(length for length in lengths if length > 0)


def _width_of(start: Coefficient, plan: Plan) -> float:
    """The radius of a peak that has the start's height and its total, as the samples show it."""
    summary = plan.summary
    values = np.asarray(start(summary.samples, start.start))
    share = values.mean() / values.max() if values.any() else 0.0
    return summary.cell_size * (share * summary.cell_count) ** (1 / summary.dimension) / 2.5


def _degree(plan: Plan) -> int:
    """The case's own, or the scheme's; or a higher one where that is cheaper."""
    method = plan.method
    if "degree" in plan.document.sections.get("method", {}):
        return method.degree
    if not isinstance(plan.habitat, Box) or plan.summary.cell_type in SIMPLICES:
        return method.degree
    coefficients = [part for species in plan.community for part in species.coefficients]
    is_smooth = not any(part.dependence.can_jump for part in coefficients)
    is_worth_it = (
        is_smooth and method.traits.controls_error and method.accuracy < _HIGH_DEGREE_BELOW
    )
    return 4 if is_worth_it else 2
