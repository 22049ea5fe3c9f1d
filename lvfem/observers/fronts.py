"""Where each species' front crosses some lines, and how fast it moves along them."""

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.mistakes import dotted
from lvfem.case.plan import Plan
from lvfem.errors import InputError
from lvfem.fem.probe import Probe
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.observers.time_series import TimeSeries
from lvfem.store import files
from lvfem.store.tables import TIME

_SAMPLES_PER_NODE = 4
_MOST_SAMPLES = 200_000
"""Along a line. More samples place a front better within a cell, and take longer to locate."""


class Fronts(TimeSeries):
    """The position and the speed of each species' front along each line. Collective."""

    def __init__(self, plan: Plan, space: Space) -> None:
        self._thresholds = plan.measures.thresholds
        self._lines = [_sampled_line(name, plan, space) for name in plan.measures.fronts]
        self._fronts = [f"{line}_{name}" for line in plan.measures.fronts for name in plan.names]
        headings = [f"{front}_{kind}" for front in self._fronts for kind in ("position", "speed")]
        super().__init__(files.FRONTS, headings, self._positions_and_speeds, per_species=2)

    def _positions_and_speeds(self, state: State) -> Floats:
        densities = [state.function(name) for name in state.names]
        positions = []
        for distances, probe in self._lines:
            for density, threshold in zip(densities, self._thresholds, strict=True):
                positions.append(_last_crossing(distances, probe(density) - threshold))
        return np.column_stack([positions, self._speeds(np.array(positions), state.time)])

    def _speeds(self, positions: Floats, time: float) -> Floats:
        """The mean speeds since the row before."""
        if not self.rows:
            return np.full(len(positions), np.nan)
        before = dict(zip(self.header, self.rows[-1], strict=True))
        earlier = [before[f"{front}_position"] for front in self._fronts]
        return (positions - earlier) / (time - before[TIME])


def _sampled_line(name: str, plan: Plan, space: Space) -> tuple[Floats, Probe]:
    """The distances of some points along a line, and the probe at them."""
    start, end = plan.measures.fronts[name]
    length = float(np.linalg.norm(end - start))
    wanted = 2 + int(_SAMPLES_PER_NODE * space.degree * length / plan.summary.cell_size)
    count = min(wanted, _MOST_SAMPLES)
    probe = Probe(space, np.linspace(start, end, count))
    if not probe.inside.any():
        key = dotted(("measure", "fronts", name))
        raise InputError(f"{plan.source}: {key}: the line misses the habitat. Move it.")
    return np.linspace(0, length, count), probe


def _last_crossing(distances: Floats, excess: Floats) -> float:
    """The farthest distance at which the excess passes through 0, or not a number."""
    is_inside = ~np.isnan(np.diff(excess))
    changes_sign = (excess[:-1] >= 0) != (excess[1:] >= 0)
    crossings = np.flatnonzero(changes_sign & is_inside)
    if not len(crossings):
        return np.nan
    last = crossings[-1]
    spacing = distances[last + 1] - distances[last]
    return distances[last] + spacing * excess[last] / (excess[last] - excess[last + 1])
