"""The search for a grid that meets method.accuracy: run, estimate, and refine if need be."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from lvfem.accuracy.errors import Errors
from lvfem.accuracy.warning import needed_refinement
from lvfem.case.auto_grid import nodes_at, on_ladder, smallest_that_fits, suggested_grid
from lvfem.case.plan import Plan
from lvfem.errors import percent
from lvfem.model.grid import ChosenGrid

_PILOT = 1.7
"""A pilot's cells over those suggested. It is cheap beside a run on those, yet shows the error."""
_FREE_NODES = 4000
"""A grid with no more takes no longer than a coarser one."""
_CHEAP_NODES = 20_000
_SURELY_MET = 0.05
"""Of the accuracy: an error that is believed even on cells far larger than those suggested."""
_LEAST_REFINEMENT = 1.25
_MOST_REFINEMENT = 4.0
_STALLED = 0.6
"""The order below which errors fall too slowly for any grid to meet the accuracy."""
_PATIENCE = 3
"""The refinements over which that is judged, since errors also go up and down with the cells."""
_MOST_NODES_FOR_A_JUMP = 100_000
_MOST_WORK = 2e10
"""Unknowns × steps, which is some hours on one core."""


@dataclass(frozen=True)
class Next:
    """The grid to run on next."""

    grid: ChosenGrid
    warning: str | None = None
    """Why it will not meet the accuracy, if that is known."""


class Search:
    """Chooses each grid from the last one alone, so that a resumed search goes the same way."""

    def __init__(self, provisional: Plan) -> None:
        self._plan = provisional
        self._suggested = suggested_grid(provisional)

    def first(self) -> ChosenGrid:
        """A pilot; or the suggested grid itself if that is cheap, or no estimate will check it."""
        suggested = self._suggested
        if self._plan.document.sections.get("method", {}).get("estimate") is False:
            return suggested.model_copy(update={"is_final": True})
        size = suggested.cell_size
        if self._nodes(size) <= _FREE_NODES:
            return suggested
        size *= _PILOT
        # The lengths can be far too short, as if a species never reaches the ground that has them.
        while self._nodes(size) > 64 * _FREE_NODES:
            size *= 4
        return suggested.model_copy(update={"cell_size": on_ladder(size)})

    def after(self, grid: ChosenGrid, errors: Errors, steps: int) -> Next | None:
        """The next grid, or None if the one that has these errors is the last."""
        plan = self._plan
        # At a jump, the error falls only as the square root of the cells' size.
        for_jumps = grid.cell_size * min(grid.accuracy / (errors.worst().size or 1), 1) ** 2
        if self._nodes(for_jumps) > _MOST_NODES_FOR_A_JUMP:
            errors = errors.away_from_jumps()
        is_chaotic = errors.is_chaotic(plan.schedule.start)
        error = errors.worst("total").size if is_chaotic else errors.worst().size
        is_plausible = grid.cell_size <= 1.2 * _PILOT * self._suggested.cell_size
        is_met = error <= grid.accuracy * (1 if is_plausible else _SURELY_MET)
        tried = (*grid.earlier, (grid.cell_size, error))
        # Chaos and a fixed step each leave an error that no grid removes.
        patience = 1 if is_chaotic or not plan.method.traits.controls_error else _PATIENCE
        is_worth_more = patience > 1 and self._nodes(grid.cell_size) < _CHEAP_NODES
        has_stalled = errors.is_resolved and not is_worth_more and _has_stalled(tried, patience)
        if grid.is_final or is_met or has_stalled:
            return None
        factor = max(needed_refinement(error, grid.accuracy, errors.order), _LEAST_REFINEMENT)
        wanted = grid.cell_size / factor
        size = max(wanted, grid.cell_size / _MOST_REFINEMENT)
        limit, reason = self._limit(grid, steps)
        changes: dict[str, Any] = {"earlier": tried, "cell_size": on_ladder(max(size, limit))}
        if grid.tolerance and grid.earlier:
            changes["tolerance"] = float(f"{max(grid.tolerance / factor**2, 1e-12):.1g}")
        if size >= limit:
            return Next(grid.model_copy(update=changes))
        if limit * _LEAST_REFINEMENT > grid.cell_size:
            return None
        reachable = error * (limit / grid.cell_size) ** errors.order
        warning = (
            f"method.accuracy: {percent(grid.accuracy)} needs cells of about {wanted:.2g}, which "
            f"{reason}. The run takes cells of {changes['cell_size']:g}, with which about "
            f"{percent(reachable)} is within reach. To go further, give the grid yourself."
        )
        return Next(grid.model_copy(update=changes | {"is_final": True}), warning)

    def after_failure(self, grid: ChosenGrid) -> ChosenGrid | None:
        """The next grid after one that could not be run, if it was a pilot."""
        if grid.is_final or grid.cell_size <= self._suggested.cell_size:
            return None
        size = max(on_ladder(grid.cell_size / _PILOT), self._suggested.cell_size)
        return grid.model_copy(update={"cell_size": size})

    def _limit(self, grid: ChosenGrid, steps: int) -> tuple[float, str]:
        """The smallest cells that may be chosen, and why no smaller ones may."""
        work = self._nodes(grid.cell_size) * len(self._plan.names) * steps
        # Smaller cells take more stages to a step, too.
        for_time = grid.cell_size * (work / _MOST_WORK) ** (1 / (self._plan.summary.dimension + 1))
        for_memory = smallest_that_fits(self._plan, grid.degree)
        if for_memory > for_time:
            return for_memory, "would not fit in the memory"
        return for_time, "would take many hours"

    def _nodes(self, cell_size: float) -> float:
        return nodes_at(self._plan, cell_size, self._suggested.degree)


def _has_stalled(tried: Sequence[tuple[float, float]], patience: int) -> bool:
    if len(tried) <= patience:
        return False
    first_size, first_error = tried[-1 - patience]
    size, error = tried[-1]
    return error > first_error * (size / first_size) ** _STALLED
