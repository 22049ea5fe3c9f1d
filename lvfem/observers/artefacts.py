"""Two faults of the numerics that can pass for ecology: ringing, and growth out of noise.

The constants here are judgements. Each trades missing a fault against false alarms or time.
"""

from collections import deque

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, describe_point
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.runtime.parallel import reduce

NOTICEABLE = 1e-3
"""The share of a species' highest density from which a dip or a swing is reported."""

_STATES_IN_A_SWING = 4
_FIRST_STEPS_WATCHED = 6
_STEPS_BETWEEN_SWINGS = 24
"""Ringing is looked for in the first steps, and then this seldom, since it copies the densities."""

_STEPS_BETWEEN_NOISE = 6
_LARGEST_SEED = 1e-7
"""A negative density within this share of the peak is noise. A deeper one is a dip."""
_ESTABLISHED = 0.01
"""The share of the peak from which a false population matters."""
_OUTGROWN = 100
"""A density this many times the grown noise is a true population."""
_LARGEST_EXPONENT = 50
"""It keeps the noise's growth over a long step finite."""


class Ringing:
    """Looks for a density that goes up, down and up in three steps."""

    def __init__(self) -> None:
        self.finding = ""
        self.worst = NOTICEABLE
        self._recent: deque[Floats] = deque(maxlen=_STATES_IN_A_SWING)

    def forget_steps(self) -> None:
        self._recent.clear()

    def follow(self, state: State, peaks: Floats) -> None:
        """Takes in a step. Collective."""
        is_early = state.steps <= _FIRST_STEPS_WATCHED
        if not is_early and state.steps % _STEPS_BETWEEN_SWINGS >= _STATES_IN_A_SWING:
            self.forget_steps()
            return
        self._recent.append(state.densities.copy())
        if len(self._recent) < _STATES_IN_A_SWING:
            return
        swings = [self._largest_swing(species) for species in range(len(peaks))]
        sizes = reduce(state.space.comm, swings, MPI.MAX) / np.maximum(peaks, np.finfo(float).tiny)
        if sizes.max() > self.worst:
            self.worst = sizes.max()
            self.finding = (
                f'"{state.names[sizes.argmax()]}" rang from step to step, '
                f"by {self.worst:.1%} of its peak at t = {state.time:g}"
            )

    def _largest_swing(self, species: int) -> float:
        first, second, third = np.diff([densities[species] for densities in self._recent], axis=0)
        up_down_up = np.minimum(np.minimum(first, third), -second)
        down_up_down = -np.maximum(np.maximum(first, third), -second)
        return max(up_down_up.max(initial=0.0), down_up_down.max(initial=0.0)) / 2


class Noise:
    """Looks for a population that grows out of numerical noise, ahead of any true front.

    A tiny negative density shows the size of the noise at its node. That is followed as it grows
    at the local rate. A true front soon outgrows it, since it also brings individuals in.
    """

    def __init__(self, state: State, operators: Operators) -> None:
        self._net_growth = operators.net_growth
        self.time = state.time
        self.finding = ""
        self.sizes: dict[int, Floats] = {}
        """The noise at each node, for the species that have shown any."""

    def follow(self, state: State, lowest: Floats, peaks: Floats) -> None:
        """Takes in a step. Collective."""
        if state.steps % _STEPS_BETWEEN_NOISE or self.finding:
            return
        elapsed = state.time - self.time
        self.time = state.time
        comm = state.space.comm
        for species in sorted({*self.sizes, *np.flatnonzero(lowest < 0).tolist()}):
            false_nodes = self._grow(species, state, elapsed, peaks[species])
            if comm.allreduce(len(false_nodes)):
                place = describe_point(state.points[:, false_nodes[0]]) if len(false_nodes) else ""
                self.finding = (
                    f'"{state.names[species]}" grew out of numerical noise '
                    f"at {max(comm.allgather(place))} by t = {state.time:g}, "
                    "so it may arrive there too soon"
                )
                self.sizes.clear()
                return

    def _grow(self, species: int, state: State, elapsed: float, peak: float) -> np.ndarray:
        """Moves a species' noise on in time, and gives the nodes where it is a population."""
        density = state.densities[species]
        rates = self._net_growth[species](state.densities, state.time)
        noise = self.sizes.setdefault(species, np.zeros_like(density))
        nodes = np.flatnonzero(noise)
        here = density[nodes]
        grown = noise[nodes] * np.exp(np.minimum(rates[nodes] * elapsed, _LARGEST_EXPONENT))
        bounded = np.minimum(grown, _OUTGROWN * np.abs(here))
        noise[nodes] = np.where(here < _OUTGROWN * grown, bounded, 0)
        false_nodes = nodes[(noise[nodes] > 0) & (here > _ESTABLISHED * peak)]
        np.maximum(noise, -density, out=noise, where=density > -_LARGEST_SEED * peak)
        return false_nodes
