"""The outlook under any formulas, which follows from trying them."""

import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np
import scipy

from lvfem.arrays import Floats, Points
from lvfem.model.outlook.base import Paces, mean_in_time, median_livable
from lvfem.model.reaction.formulas import RAREST, FormulaRates, FormulaReaction

_FORMULA_POINTS = 100
_LADDER = np.geomspace(1e-12, 1e12, 481)
"""The multiples of its start at which a species is tried for a capacity."""
_HALVINGS = 40
_MOST_STIRRED_STEPS = 300
_STIRRED_STATES = 16
_UNLIMITED = 10
"""A stirred population that grows by this factor in the last half of its time has no limit."""
_SHARES_OF_RANGE = np.linspace(0, 1, 9)


class FormulaOutlook:
    """Tries the formulas at the start, on the way from there if stirred, and up to capacity."""

    def __init__(
        self,
        reaction: FormulaReaction,
        samples: Points,
        times: Sequence[float],
        starts: Floats,
        seeds: Floats,
    ) -> None:
        spread = np.arange(0, samples.shape[1], 1 + samples.shape[1] // _FORMULA_POINTS)
        chosen = np.unique([*spread, *starts.argmax(axis=1), *starts.argmin(axis=1)])
        self.points = samples[:, chosen]
        self._starts = starts[:, chosen]
        self._reaction = reaction
        self._times = times
        self._seeds = seeds
        self._mean = reaction.evaluated(lambda term: mean_in_time(term, self.points, times))

    def paces(self, time: float) -> list[Paces]:
        rates = self._reaction.at(self.points, time)
        states = self._trial_states
        slopes = self._slopes(rates, states)
        jointly = np.zeros(states.shape[1:])
        if any(map(self._reaction.has_source, range(len(states)))):
            jointly[0] = np.linalg.eigvals(slopes[:, :, 0].transpose(2, 0, 1)).real.max(axis=1)
        found = []
        for species in range(len(states)):
            per_capita = np.nan_to_num(rates.per_capita(species, states), posinf=0, neginf=0)
            own_slope = slopes[species, species]
            growth = np.maximum(per_capita, own_slope)
            if self._reaction.has_source(species):
                growth = np.maximum(growth, jointly)
            found.append(
                Paces(growth.max(axis=0), -per_capita.min(), (per_capita - own_slope).max())
            )
        return found

    def invasion_growth_share(self, species: int) -> float:
        return 1.0

    def usual_density(self, species: int) -> float:
        if not self._reaction.has_source(species):
            capacity = median_livable(self._capacities(species))
            if capacity:
                return capacity
        times, path = self._stirred
        own = path[species]
        midway = own[np.searchsorted(times, times[-1] / 2, side="right") - 1]
        is_limited = own[-1] <= _UNLIMITED * own.max(axis=0, where=own <= midway, initial=0.0)
        return median_livable(own.max(axis=0)[is_limited]) or float(self._seeds[species])

    def _capacities(self, species: int) -> Floats:
        """At each point, the density nearest its start at which a species alone stops growing."""

        def grows(own: Floats) -> np.ndarray:
            alone = np.zeros((len(self._starts), *own.shape))
            return self._mean.change(species, alone, own) > 0

        ladder = _LADDER * (self._seeds[species] or 1.0)
        is_growing = grows(np.repeat(ladder[:, None], self.points.shape[1], axis=1))
        stops = is_growing[:-1] & ~is_growing[1:]
        rungs = np.where(stops, np.abs(np.log(_LADDER[1:, None])), np.inf).argmin(axis=0)
        low = ladder[rungs]
        high = ladder[rungs + 1]
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            is_below = grows(middle)
            low = np.where(is_below, middle, low)
            high = np.where(is_below, high, middle)
        return np.where(stops.any(axis=0), high, np.nan)

    @cached_property
    def _stirred(self) -> tuple[Floats, Floats]:
        """Times, and densities by species, time and point, from all the seeds without movement."""
        count, size = self._starts.shape
        solver = scipy.integrate.LSODA(
            lambda _, flat: self._mean.changes(flat.reshape(size, count).T).T.ravel(),
            0.0,
            np.tile(self._seeds, size),
            self._times[-1] - self._times[0],
            rtol=1e-3,
            atol=1e-9 * (self._seeds[self._seeds > 0].min(initial=1.0)),
            lband=count - 1,
            uband=count - 1,
        )
        times = [0.0]
        path = [solver.y.copy()]
        with warnings.catch_warnings(action="ignore"):
            while solver.status == "running" and len(path) < _MOST_STIRRED_STEPS:
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all():
                    break
                times.append(solver.t)
                path.append(solver.y.clip(min=0))
        return np.array(times), np.reshape(path, (-1, size, count)).transpose(2, 0, 1)

    @cached_property
    def _usual(self) -> Floats:
        return np.array([self.usual_density(species) for species in range(len(self._starts))])

    @cached_property
    def _trial_states(self) -> Floats:
        """By species, trial and point. The first trial is the start."""
        starts = self._starts
        _, path = self._stirred
        ceilings = np.maximum(self._usual, self._seeds)[:, None, None]
        picks = np.linspace(0, path.shape[1] - 1, _STIRRED_STATES).astype(int)
        trials = [starts[:, None], np.minimum(path[:, picks], 2 * ceilings)]
        for species, usual in enumerate(self._usual):
            least = starts[species].min()
            alone = np.repeat(starts[:, None], len(_SHARES_OF_RANGE), axis=1)
            alone[species] = (least + (usual - least) * _SHARES_OF_RANGE)[:, None]
            trials.append(alone)
        # A rate such as log(K / u) is infinite at 0, where no front is decided.
        return np.maximum(np.concatenate(trials, axis=1), 1e-6 * ceilings)

    def _slopes(self, rates: FormulaRates, states: Floats) -> Floats:
        """The Jacobian by differences: by the two species, trial and point."""
        changes = rates.changes(states)
        columns = []
        for other in range(len(states)):
            moved = states.copy()
            step = 1e-4 * states[other] + RAREST
            moved[other] += step
            nearer = rates.changes(moved)
            moved[other] += step
            # Of two steps in a row, only one can pass a jump.
            first = nearer - changes
            second = rates.changes(moved) - nearer
            columns.append(np.where(np.abs(first) < np.abs(second), first, second) / step)
        return np.nan_to_num(np.stack(columns, axis=1), posinf=0, neginf=0)
