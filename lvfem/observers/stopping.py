"""Who has died out, and whether a stopping rule applies."""

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.state import State
from lvfem.model.stopping import Stopping
from lvfem.runtime.parallel import reduce
from lvfem.schemes.base import History

_RARE_GROWTH_ALLOWED = 1e3
"""Times `steady`, relative to the local density: a population that is rare and growing is no steady state."""


class StoppingRules:
    """A species has died out while its largest density is below a share of the largest that it ever had."""

    def __init__(self, rules: Stopping, state: State, peaks: Floats) -> None:
        self._rules, self._names = rules, state.names
        self.history: History = {
            "died_out": np.where(peaks > 0, np.nan, 0.0),
            "reason": np.array(""),
        }
        self.go_on_from(state, peaks)

    @property
    def reason(self) -> str:
        """Which rule has applied, and when; or nothing."""
        return str(self.history["reason"])

    @property
    def died_out(self) -> dict[str, float | None]:
        return {
            name: None if np.isnan(time) else time
            for name, time in zip(self._names, self.history["died_out"].tolist(), strict=True)
        }

    def go_on_from(self, state: State, peaks: Floats) -> None:
        self._time, self._peaks = state.time, peaks
        self._before = state.densities.copy() if self._rules.steady else np.zeros(0)

    def follow(self, state: State, peaks: Floats, highest_ever: Floats) -> None:
        """Collective."""
        rules, died_out, limits = (
            self._rules,
            self.history["died_out"],
            self._rules.extinct_below * highest_ever,
        )
        is_dead = peaks <= limits
        for i in np.flatnonzero(is_dead & np.isnan(died_out)):
            part = (
                np.log(self._peaks[i] / limits[i]) / np.log(self._peaks[i] / peaks[i])
                if peaks[i] > 0
                else 1.0
            )
            died_out[i] = self._time + (state.time - self._time) * np.clip(
                np.nan_to_num(part), 0, 1
            )
        died_out[~is_dead] = np.nan
        living, reason = np.flatnonzero(~is_dead), ""
        if dead := [i for i in rules.extinct if is_dead[i]]:
            reason = (
                f'stop.extinct: "{self._names[dead[0]]}" died out at t = {died_out[dead[0]]:.6g}'
            )
        elif rules.one_left and len(living) <= 1:
            left = f'only "{self._names[living[0]]}"' if len(living) else "no species"
            reason = f"stop.one_left: {left} is left from t = {np.nanmax(died_out):.6g}"
        elif rules.steady and self._is_steady(state, peaks, is_dead, rules.steady):
            reason = f"stop.steady: a steady state at t = {state.time:.6g}"
        self.history["reason"] = np.array(reason)
        self.go_on_from(state, peaks)

    def _is_steady(self, state: State, peaks: Floats, is_dead: np.ndarray, rate: float) -> bool:
        change, allowed = state.densities - self._before, rate * (state.time - self._time)
        moves = (np.abs(change).max(axis=1, initial=0.0) > allowed * peaks) & ~is_dead
        grows = (
            (state.densities > 1e-200) & (change > _RARE_GROWTH_ALLOWED * allowed * state.densities)
        ).any(axis=1)
        return not reduce(state.space.comm, moves | grows, MPI.MAX).any()
