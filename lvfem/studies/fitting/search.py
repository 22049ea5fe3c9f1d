"""Finding the best fit: from several starts, then closely, and on a grid that does not bias it."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import qmc

from lvfem.arrays import Floats
from lvfem.case.auto_grid import nodes_at, on_ladder, smallest_that_fits
from lvfem.errors import InputError, RunError
from lvfem.studies.fitting.likelihood import Quadratic
from lvfem.studies.fitting.optimiser import VAGUE, Summit, climb, newton_step
from lvfem.studies.fitting.scaling import rounded
from lvfem.studies.fitting.surface import ModelSurface, Problem
from lvfem.studies.trials.workshop import FINER, Grid

Z_95 = 1.959964
FAIR_SHARE = 0.25
"""Of an interval's half-width. A bias of this size still leaves it right 92 times in 100."""

_FROM_AFAR = 0.3
_CLOSELY = 0.003
"""The gains in log-likelihood that may be left by the first climbs, and by the last."""
_SCREENED = 3
"""How many places are tried for each further start and each parameter of the model."""
_SCANNED = 6
_STEPS_ALLOWED = 20
"""Times those of the first guess."""
_FEWEST_STEPS_ALLOWED = 3000
_REST_OF_THE_BIAS = 1 / (1 - FINER**-2)
"""The whole bias over the part that the finer grid shows, at order 2."""
_REFINEMENTS = (1.5, 2.5)
_MOST_NODES = {1: 20_000, 2: 100_000}


@dataclass(frozen=True)
class Peak:
    """The best fit on one grid."""

    surface: ModelSurface
    summit: Summit
    quadratic: Quadratic

    @property
    def place(self) -> Floats:
        return self.summit.place

    @property
    def covariance(self) -> Floats:
        """A slope that presses a parameter against its bound counts as information on it."""
        pressure = np.where(np.isin(self.place, (0, 1)), self.quadratic.gradient**2, 0)
        return np.linalg.inv(self.quadratic.information + np.diag(VAGUE + pressure))

    @property
    def deviations(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))

    @property
    def correlations(self) -> Floats:
        return self.covariance / np.outer(self.deviations, self.deviations)


@dataclass(frozen=True)
class GridCheck:
    """Where the best fit would be on a finer grid, or why that is not known."""

    place: Floats | None = None
    shares: Floats | None = None
    """Each parameter's bias, over the half-width of its interval."""
    obstacle: str | None = None


def climb_from_starts(problem: Problem) -> list[Summit]:
    """The summits from the first guess and from the best of some other places, the best first."""
    stages = problem.stages
    surface = ModelSurface(problem, problem.workshop.first_grid)
    guess = problem.scale.guess
    stages.begin("Running the first guess")
    steps = problem.journal.answer("steps", lambda: surface.outcome(guess).step_count)
    problem.most_steps = max(_STEPS_ALLOWED * steps, _FEWEST_STEPS_ALLOWED)
    starts = [start for start in surface.settled([guess]) if np.isfinite(start.height)]
    wanted = problem.settings.starts
    if len(starts) < wanted and len(problem.model_axes):
        places = _spread_out(problem, _SCREENED * len(problem.model_axes) * max(wanted - 1, 2))
        stages.begin("Looking for other starts", len(places))
        others = sorted(surface.settled(places), key=lambda start: -start.height)
        starts += [start for start in others[: wanted - len(starts)] if np.isfinite(start.height)]
    if not starts:
        reason = surface.outcome(guess).failure or (
            "a formula of [observations] gives no number, or a noise that is not above 0."
        )
        raise RunError(
            f"no fit: the first guess fails, as did all else that was tried. The reason: {reason}"
        )
    summits = []
    for number, start in enumerate(starts, start=1):
        stages.begin(f"Climbing from start {number} of {len(starts)}")
        summits.append(climb(surface, start.place, problem.axes, _FROM_AFAR))
    best = max(summits, key=lambda summit: summit.height)
    if wanted > 1:
        summits += _beyond_the_valleys(problem, surface, best)
    return sorted(summits, key=lambda summit: -summit.height)


def close_in(problem: Problem, grid: Grid, start: Floats) -> Peak:
    """The best fit near a place, on frozen steps."""
    problem.stages.begin("Closing in")
    surface = ModelSurface(problem, grid, anchor=start)
    summit = climb(surface, start, problem.axes, _CLOSELY)
    if not np.isfinite(summit.height):
        raise RunError(
            f"no fit: the best values fail on this grid. {surface.outcome(start).failure}"
        )
    # One more step costs little. It also reaches a bound, which the trust region only nears.
    step, _ = newton_step(surface.quadratic(summit.place, problem.axes), summit.place, problem.axes)
    top = rounded(summit.place + step)
    if surface.height(top) > summit.height - _CLOSELY * np.isin(top, (0, 1)).any():
        summit = summit._replace(place=top, height=surface.height(top))
    return Peak(surface, summit, surface.quadratic(summit.place, problem.axes))


def on_a_fine_enough_grid(problem: Problem, peak: Peak) -> tuple[Peak, GridCheck]:
    """Checks the grid, and refines one that is "auto" until it passes or grows too large."""
    while True:
        check = _check_grid(problem, peak)
        grid = _next_grid(problem, peak.surface.grid, check)
        if grid is None:
            return peak, check
        problem.stages.begin("Moving to a finer grid")
        peak = close_in(problem, grid, peak.place)


def _beyond_the_valleys(problem: Problem, surface: ModelSurface, best: Summit) -> list[Summit]:
    """A higher summit, if changing one parameter shows one. The date of an event can have many."""
    places = [
        rounded(np.where(problem.axes == axis, (number + 0.5) / _SCANNED, best.place))
        for axis in problem.model_axes
        for number in range(_SCANNED)
    ]
    problem.stages.begin("Looking beyond the best start", len(places))
    heights = surface.heights(places)
    if max(heights, default=-np.inf) <= best.height:
        return []
    return [climb(surface, places[np.argmax(heights)], problem.axes, _FROM_AFAR)]


def _spread_out(problem: Problem, count: int) -> list[Floats]:
    axes = problem.model_axes
    points = qmc.Sobol(len(axes), rng=0).random_base2(math.ceil(math.log2(count)))[:count]
    places = np.tile(problem.scale.guess, (count, 1))
    places[:, axes] = points
    return list(rounded(places))


def _check_grid(problem: Problem, peak: Peak) -> GridCheck:
    problem.stages.begin("Checking on a finer grid", 1 + len(problem.model_axes))
    surface = ModelSurface(problem, replace(peak.surface.grid, is_finer=True), anchor=peak.place)
    try:
        if not np.isfinite(surface.height(peak.place)):
            return GridCheck(obstacle=surface.outcome(peak.place).failure or "its run failed.")
        fine = surface.quadratic(peak.place, problem.axes)
    except InputError as error:
        return GridCheck(obstacle=str(error))
    step, _ = newton_step(fine, peak.place, problem.axes)
    step -= newton_step(peak.quadratic, peak.place, problem.axes)[0]
    shares = _REST_OF_THE_BIAS * np.abs(step) / (Z_95 * peak.deviations)
    return GridCheck(rounded(peak.place + step), shares)


def _next_grid(problem: Problem, grid: Grid, check: GridCheck) -> Grid | None:
    chosen = grid.chosen
    if chosen is None or check.shares is None or check.shares.max() <= FAIR_SHARE:
        return None
    model = problem.workshop.model
    dimension = model.summary.dimension
    room = _MOST_NODES[dimension] / nodes_at(model, chosen.cell_size, chosen.degree)
    # The check of the next grid must fit in the memory too.
    for_memory = chosen.cell_size / (FINER * smallest_that_fits(model, chosen.degree))
    wanted = np.clip(1.2 * (check.shares.max() / FAIR_SHARE) ** (1 / 3), *_REFINEMENTS)
    factor = min(float(wanted), room ** (1 / dimension), for_memory)
    if factor < _REFINEMENTS[0]:
        return None
    tolerance = chosen.tolerance and float(f"{max(chosen.tolerance / factor**2, 1e-10):.1g}")
    changes = {"cell_size": on_ladder(chosen.cell_size / factor), "tolerance": tolerance}
    return Grid(chosen.model_copy(update=changes))
