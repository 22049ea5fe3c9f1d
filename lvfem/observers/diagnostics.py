"""Watching every step for densities that cannot be right."""

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, describe_point
from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.runtime.parallel import reduce
from lvfem.schemes.base import History

RUNAWAY = 0.5
NOTICEABLE, NOTICEABLE_IF_HARMLESS = 1e-3, 0.02
"""All are relative to the highest density that the species has reached. The adaptive scheme's dips die away."""


class Diagnostics:
    """Every method that takes a state is collective."""

    def __init__(self, state: State, operators: Operators) -> None:
        self.names = state.names
        self._traits = operators.method.traits
        self.lowest, self.highest = state.extremes()
        """Over all steps so far."""
        self.peaks = self.highest
        """Now."""
        self._lowest_at = np.zeros(len(self.names))
        self._ringing = _Ringing(state) if self._traits.may_ring else None
        self._noise = _Noise(state, operators)
        step = "" if self._traits.controls_error else "a shorter time.step and "
        self.remedy = (
            f'Use {step}more habitat.cells, smooth the start, or set method.scheme = "positive".'
        )

    def check(self, state: State) -> None:
        lowest = self._check_extremes(state)
        if self._ringing:
            self._ringing.follow(state, self.highest)
        self._noise.follow(state, lowest, self.highest)

    def restart(self, state: State) -> None:
        """After the densities were changed from outside."""
        self._check_extremes(state)
        if self._ringing:
            self._ringing.recent.clear()

    @property
    def history(self) -> History:
        sizes = self._noise.sizes
        return {
            "extremes": np.concatenate([self.lowest, self.highest, self._lowest_at]),
            "findings": np.array(
                [self._ringing.finding if self._ringing else "", self._noise.finding]
            ),
            "ringing": np.array(self._ringing.worst if self._ringing else 0.0),
            **{f"noise{i}": noise[None] for i, noise in sizes.items()},
        }

    def restore(self, state: State, history: History) -> None:
        self.lowest, self.highest, self._lowest_at = history["extremes"].reshape(3, -1)
        ringing, self._noise.finding = history["findings"].tolist()
        self._noise.time, self.peaks = state.time, state.extremes()[1]
        self._noise.sizes = {
            i: history[f"noise{i}"][0] for i in range(len(self.names)) if f"noise{i}" in history
        }
        if self._ringing:
            self._ringing.recent, self._ringing.finding, self._ringing.worst = (
                [],
                ringing,
                float(history["ringing"]),
            )

    def findings(self) -> str:
        """What was seen that matters, with its size."""
        depth = -self.lowest / np.maximum(self.highest, np.finfo(float).tiny)
        worst, seen = int(depth.argmax()), []
        if depth[worst] > (NOTICEABLE_IF_HARMLESS if self._traits.dips_die_away else NOTICEABLE):
            seen.append(
                f'"{self.names[worst]}" dipped below zero, to {self.lowest[worst]:.2g} '
                f"({depth[worst]:.1%} of its peak) at t = {self._lowest_at[worst]:g}"
            )
        seen += filter(None, [self._ringing.finding if self._ringing else "", self._noise.finding])
        return f"In this run, {'; '.join(seen)}." if seen else ""

    def _check_extremes(self, state: State) -> Floats:
        lowest, highest = state.extremes()
        for i in np.flatnonzero(~np.isfinite(lowest) | ~np.isfinite(highest)):
            raise RunError(
                f'the density of "{self.names[i]}" is no longer finite at t = {state.time:g}. Use a shorter '
                "time.step, and see that competition limits every species: mutualists can grow without bound."
            )
        self._lowest_at[lowest < self.lowest], self.peaks = state.time, highest
        self.lowest, self.highest = (
            np.minimum(lowest, self.lowest),
            np.maximum(highest, self.highest),
        )
        for i in np.flatnonzero(lowest < -RUNAWAY * self.highest):
            raise RunError(
                f'the density of "{self.names[i]}" fell to {lowest[i]:.3g} at t = {state.time:g}, '
                f"so the scheme has become unstable. {self.remedy}"
            )
        return lowest


class _Ringing:
    """A density that goes up, down and up in three steps. It is looked for at the start, and then now and again."""

    _EVERY = 24

    def __init__(self, state: State) -> None:
        self.recent, self.finding, self.worst = [state.densities.copy()], "", NOTICEABLE

    def follow(self, state: State, peaks: Floats) -> None:
        if state.steps > 6 and state.steps % self._EVERY > 3:
            self.recent.clear()
            return
        self.recent = [*self.recent[-3:], state.densities.copy()]
        if len(self.recent) < 4:
            return
        swings = []
        for i in range(len(peaks)):
            first, second, third = np.diff([densities[i] for densities in self.recent], axis=0)
            up, down = (
                np.minimum(np.minimum(first, third), -second),
                np.maximum(np.maximum(first, third), -second),
            )
            swings.append(max(up.max(initial=0.0), -down.min(initial=0.0)) / 2)
        sizes = reduce(state.space.comm, swings, MPI.MAX) / np.maximum(peaks, np.finfo(float).tiny)
        if sizes.max() > self.worst:
            self.worst, name = sizes.max(), state.names[sizes.argmax()]
            self.finding = f'"{name}" rang from step to step, by {self.worst:.1%} of its peak at t = {state.time:g}'


class _Noise:
    """A population that grows out of numerical noise, ahead of any true front.

    A tiny negative density shows the size of the noise at its node. That is followed as it grows at the local rate.
    A true front soon outgrows it, since it also brings individuals in.
    """

    _EVERY, _LARGEST_SEED, _ESTABLISHED, _OUTGROWN = 6, 1e-7, 0.01, 100

    def __init__(self, state: State, operators: Operators) -> None:
        self._net_growth, self.time, self.finding = operators.net_growth, state.time, ""
        self.sizes: dict[int, Floats] = {}

    def follow(self, state: State, lowest: Floats, peaks: Floats) -> None:
        if state.steps % self._EVERY or self.finding:
            return
        elapsed, self.time = state.time - self.time, state.time
        for i in sorted({*self.sizes, *np.flatnonzero(lowest < 0).tolist()}):
            density, f = state.densities[i], self._net_growth[i](state.densities, state.time)
            noise = self.sizes.setdefault(i, np.zeros_like(density))
            nodes = np.flatnonzero(noise)
            here, grown = density[nodes], noise[nodes] * np.exp(np.minimum(f[nodes] * elapsed, 50))
            noise[nodes] = np.where(
                here < self._OUTGROWN * grown, np.minimum(grown, self._OUTGROWN * np.abs(here)), 0
            )
            false = nodes[(noise[nodes] > 0) & (here > self._ESTABLISHED * peaks[i])]
            np.maximum(noise, -density, out=noise, where=density > -self._LARGEST_SEED * peaks[i])
            if state.space.comm.allreduce(len(false)):
                places = state.space.comm.allgather(
                    describe_point(state.points[:, false[0]]) if len(false) else ""
                )
                self.finding = (
                    f'"{state.names[i]}" grew out of numerical noise at {max(places)} by t = {state.time:g}, '
                    "so it may arrive there too soon"
                )
                self.sizes.clear()
                return
