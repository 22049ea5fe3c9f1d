"""Watching every step for densities that cannot be right."""

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.model.stateful import History
from lvfem.observers.artefacts import NOTICEABLE, Noise, Ringing
from lvfem.schemes import KEEPS_BOUNDS

RUNAWAY = 0.5
"""A dip below zero of this share of the species' highest density ends the run as unstable."""
_NOTICEABLE_IF_HARMLESS = 0.02
"""As `NOTICEABLE`, for a scheme whose dips die away. Less would warn of most sharp starts."""


class Diagnostics:
    """Follows each species' extremes, and what only the numerics can have made. Collective."""

    def __init__(self, state: State, operators: Operators) -> None:
        traits = operators.method.traits
        self._names = state.names
        self._reaction = operators.reaction
        self._duration = operators.method.end - operators.method.start
        self.lowest, self.highest = state.extremes()
        """Each species' extremes over all the steps so far."""
        self.peaks = self.highest
        """Each species' highest density now."""
        self._lowest_at = np.full(len(state.names), state.time)
        self._noticeable_dip = _NOTICEABLE_IF_HARMLESS if traits.dips_die_away else NOTICEABLE
        self._may_ring = traits.may_ring
        self._ringing = Ringing()
        if self._may_ring:
            self._ringing.follow(state, self.highest)
        self._noise = Noise(state, operators)
        step = "" if traits.controls_error else "a shorter time.step and "
        self.remedy = (
            f"Use {step}more habitat.cells, smooth the start, "
            f'or set method.scheme = "{KEEPS_BOUNDS}".'
        )

    @property
    def history(self) -> History:
        history = {
            "extremes": np.concatenate([self.lowest, self.highest, self._lowest_at]),
            "findings": np.array([self._ringing.finding, self._noise.finding]),
            "ringing": np.array(self._ringing.worst),
        }
        for species, sizes in self._noise.sizes.items():
            history[f"noise{species}"] = sizes[None]
        return history

    def restore(self, state: State, history: History) -> None:
        self.lowest, self.highest, self._lowest_at = history["extremes"].reshape(3, -1)
        _, self.peaks = state.extremes()
        self._ringing.finding, self._noise.finding = history["findings"].tolist()
        self._ringing.worst = float(history["ringing"])
        self._ringing.forget_steps()
        self._noise.time = state.time
        for species in range(len(self._names)):
            if f"noise{species}" in history:
                self._noise.sizes[species] = history[f"noise{species}"][0]

    def restart(self, state: State) -> None:
        self._follow_extremes(state)
        self._ringing.forget_steps()

    def follow(self, state: State) -> None:
        """Takes in a step, and raises RunError if the run cannot go on."""
        lowest = self._follow_extremes(state)
        if self._may_ring:
            self._ringing.follow(state, self.highest)
        self._noise.follow(state, lowest, self.highest)

    @property
    def has_noise(self) -> bool:
        """Whether a population has grown out of numerical noise."""
        return bool(self._noise.finding)

    def findings(self) -> str:
        """A sentence on what was seen that matters, with its size; or nothing."""
        seen = list(filter(None, [self._dip(), self._ringing.finding, self._noise.finding]))
        return f"In this run, {'; '.join(seen)}." if seen else ""

    def _dip(self) -> str:
        depths = -self.lowest / np.maximum(self.highest, np.finfo(float).tiny)
        worst = int(depths.argmax())
        if depths[worst] <= self._noticeable_dip:
            return ""
        return (
            f'"{self._names[worst]}" dipped below zero, to {self.lowest[worst]:.2g} '
            f"({depths[worst]:.1%} of its peak) at t = {self._lowest_at[worst]:g}"
        )

    def _follow_extremes(self, state: State) -> Floats:
        """Takes in the state's extremes, and gives each species' lowest density now."""
        lowest, highest = state.extremes()
        is_finite = np.isfinite(lowest) & np.isfinite(highest)
        if not is_finite.all():
            raise RunError(
                f'the density of "{self._names[is_finite.argmin()]}" is no longer finite '
                f"at t = {state.time:g}. Use a shorter time.step, and see that competition "
                "limits every species: mutualists can grow without bound."
            )
        self.peaks = highest
        self._lowest_at[lowest < self.lowest] = state.time
        self.lowest = np.minimum(lowest, self.lowest)
        self.highest = np.maximum(highest, self.highest)
        for species in np.flatnonzero(lowest < -NOTICEABLE * self.highest).tolist():
            if self._reaction.model.has_source(species):
                self._check_is_undershoot(species, state, lowest[species])
        runs_away = lowest < -RUNAWAY * self.highest
        if runs_away.any():
            species = int(runs_away.argmax())
            raise RunError(
                f'the density of "{self._names[species]}" fell to {lowest[species]:.3g} '
                f"at t = {state.time:g}, so the scheme has become unstable. {self.remedy}"
            )
        return lowest

    def _check_is_undershoot(self, species: int, state: State, lowest: float) -> None:
        """Refuses a dip that the formula itself makes, by taking from an empty population."""
        is_deep = state.densities[species] < lowest / 2
        slack = np.where(is_deep, -NOTICEABLE * lowest / self._duration, np.inf)
        self._reaction.check_gives(species, state.densities, state.time, slack)
