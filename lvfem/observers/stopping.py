"""Who has died out, and whether a stopping rule applies."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.plan import Plan
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.events import last_event, last_releases
from lvfem.model.stateful import History
from lvfem.observers.diagnostics import Diagnostics
from lvfem.runtime.parallel import reduce

_RARE_GROWTH_ALLOWED = 1e3
"""A population that is rare and growing is no steady state. This times `steady` is the growth per
head that still counts as none: less would take a tail's rounding for growth, and more miss it."""
_SLOW_GROWTH = 3.0
"""The same factor, for growth that the reaction accounts for."""
_LEAST_DENSITY = 1e-200
"""Growth from below this is ignored, since such values are close to underflow."""


class StoppingRules:
    """Follows which species have died out, and says when the run may end.

    A species has died out while its peak is below a share of the highest that it ever had, and no
    source would bring it back. One that has never been present has not. The rules wait for a
    species that is yet to be released, and a run with events to come is not steady. The
    diagnostics must see each state first.
    """

    def __init__(
        self, plan: Plan, state: State, diagnostics: Diagnostics, operators: Operators
    ) -> None:
        self._reaction = operators.reaction
        self._made = [*filter(self._reaction.model.has_source, range(len(state.names)))]
        self._duration = plan.schedule.end - plan.schedule.start
        self._rules = plan.stopping
        self._last_event = last_event(plan.events)
        self._last_releases = last_releases(plan.community, plan.events)
        self._names = state.names
        self._diagnostics = diagnostics
        self._died_at = np.full(len(state.names), np.nan)
        self.reason = ""
        """Which rule has applied, and when; or nothing."""
        self._remember(state)

    @property
    def died_out(self) -> dict[str, float | None]:
        """When each species died out, or None."""
        times = [None if np.isnan(time) else time for time in self._died_at.tolist()]
        return dict(zip(self._names, times, strict=True))

    @property
    def history(self) -> History:
        return {"died_out": self._died_at, "reason": np.array(self.reason)}

    def restore(self, state: State, history: History) -> None:
        self._died_at = history["died_out"]
        self.reason = str(history["reason"])
        self._remember(state)

    def restart(self, state: State) -> None:
        """Dates an extinction at once. The rules wait for a step, as more changes may follow."""
        self._date_extinctions(state)
        self._remember(state)

    def follow(self, state: State) -> None:
        """Takes in a step. Collective."""
        self._date_extinctions(state)
        self.reason = self._extinction_that_applies(state.time)
        steady = self._rules.steady
        may_be_steady = not self.reason and state.time > self._last_event
        if steady and may_be_steady and self._is_steady(state, steady):
            self.reason = f"stop.steady: a steady state at t = {state.time:.6g}"
        self._remember(state)

    def judge_again(self) -> None:
        """Applies the rules anew, once all the events of one time have been applied."""
        self.reason = self._extinction_that_applies(self._time)

    def _remember(self, state: State) -> None:
        self._time = state.time
        self._peaks_before = self._diagnostics.peaks
        self._before = state.densities.copy() if self._rules.steady else np.zeros(0)

    def _date_extinctions(self, state: State) -> None:
        time = state.time
        peaks = self._diagnostics.peaks
        limits = self._rules.extinct_below * self._diagnostics.highest
        is_dead = (self._diagnostics.highest > 0) & (peaks <= limits)
        if is_dead[self._made].any():
            is_dead &= ~self._will_return(state, limits)
        for species in np.flatnonzero(is_dead & np.isnan(self._died_at)):
            part = _part_of_decay(self._peaks_before[species], peaks[species], limits[species])
            self._died_at[species] = self._time + (time - self._time) * part
        self._died_at[~is_dead] = np.nan

    def _will_return(self, state: State, limits: Floats) -> np.ndarray:
        """Which species their sources would lift above the limits, if need be through others."""
        densities = np.maximum(state.densities, 0)
        gains = np.zeros_like(densities)
        for _ in self._made:
            for species in self._made:
                source = self._reaction.source(species, densities, state.time)
                gains[species] = np.nan_to_num(self._duration * source).clip(min=0)
                is_gone = densities[species] <= limits[species]
                densities[species, is_gone] = np.minimum(
                    gains[species, is_gone], self._diagnostics.highest[species]
                )
        return reduce(state.space.comm, gains.max(axis=1, initial=0.0), MPI.MAX) > limits

    def _extinction_that_applies(self, time: float) -> str:
        rules = self._rules
        is_dead = ~np.isnan(self._died_at) & (self._last_releases <= time)
        for species in rules.extinct:
            if is_dead[species]:
                name = self._names[species]
                return f'stop.extinct: "{name}" died out at t = {self._died_at[species]:.6g}'
        if rules.one_left and is_dead.any() and (self._diagnostics.highest > 0).all():
            living = [self._names[species] for species in np.flatnonzero(~is_dead)]
            if len(living) <= 1:
                since = np.nanmax(self._died_at)
                return f"stop.one_left: {_describe(living)} is left from t = {since:.6g}"
        return ""

    def _is_steady(self, state: State, rate: float) -> bool:
        is_dead = ~np.isnan(self._died_at)
        densities = state.densities
        change = densities - self._before
        allowed = rate * (state.time - self._time)
        largest_change = np.abs(change).max(axis=1, initial=0.0)
        moves = (largest_change > allowed * self._diagnostics.peaks) & ~is_dead
        grows = (densities > _LEAST_DENSITY) & (change > _RARE_GROWTH_ALLOWED * allowed * densities)
        if reduce(state.space.comm, moves | grows.any(axis=1), MPI.MAX).any():
            return False
        # Slower growth counts too, where the reaction shows that it is no rounding error.
        rates = np.empty_like(densities)
        for species, density in enumerate(densities):
            rates[species], source = self._reaction.split(species, densities, state.time)
            if source is not None:
                rates[species] += source / np.maximum(density, _LEAST_DENSITY)
        expected = rates * (state.time - self._time) * densities
        breeds = (
            (densities > _LEAST_DENSITY) & (rates > _SLOW_GROWTH * rate) & (change > expected / 2)
        )
        return not state.space.comm.allreduce(bool(breeds.any()), op=MPI.LOR)


def _part_of_decay(before: float, after: float, limit: float) -> float:
    """How far through a step an exponential decay passes the limit."""
    if after <= 0:
        return 1.0
    if before <= limit:
        return 0.0
    return float(np.log(before / limit) / np.log(before / after))


def _describe(living: Sequence[str]) -> str:
    return f'only "{living[0]}"' if living else "no species"
