"""The errors that one run shows by itself, whatever a twin says."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lvfem.accuracy.averaging import averaging_error
from lvfem.accuracy.decay import Decay
from lvfem.accuracy.snapshots import Located, Snapshot
from lvfem.arrays import Floats
from lvfem.render.frames import evenly_spread
from lvfem.simulation import Simulation

_MOST_LOOKS = 12
_MOST_LOOKS_AT_MAPS = 3


class Found(NamedTuple):
    """By species, the least error that each signal shows, with its place."""

    unresolved: Located
    averaged: Located
    highest_parts: Floats
    """The share of its peak in any cell's highest polynomials, at a typical time."""


class Signals:
    """Looks at some of a run's snapshots. Everything is collective."""

    def __init__(self, simulation: Simulation, times: Sequence[float]) -> None:
        self._simulation = simulation
        self._decay = Decay(simulation.operators)
        latest_first = times[:0:-1]
        self._times = set(evenly_spread(latest_first, _MOST_LOOKS))
        self._times_for_maps = set(evenly_spread(latest_first, _MOST_LOOKS_AT_MAPS))
        self._highest: list[Located] = []
        self._averaged: list[Located] = []

    def add(self, snapshot: Snapshot) -> None:
        simulation = self._simulation
        if snapshot.time in self._times:
            self._highest.append(self._decay.of(snapshot))
        if snapshot.time in self._times_for_maps:
            self._averaged.append(averaging_error(simulation.plan, simulation.operators, snapshot))

    def found(self, died_out: np.ndarray) -> Found:
        """A species that has died out shows nothing, nor do the edges of one that never moves."""
        plan = self._simulation.plan
        moves = np.array([species.movement.may_move for species in plan.community])
        # A sharp start or a cull leaves much in the highest polynomials, but only for a while.
        highest, places = _at_rank(self._highest, len(self._highest) // 2)
        highest = highest * moves * ~died_out
        unresolved = _error_of(highest, plan.method.degree)
        averaged, where = _at_rank(self._averaged, -1)
        return Found(Located(unresolved, places), Located(averaged * ~died_out, where), highest)


def _error_of(highest: Floats, degree: int) -> Floats:
    return np.minimum((highest / {1: 0.9, 2: 0.4}.get(degree, 0.25)) ** 3, 1)


def _at_rank(looks: Sequence[Located], rank: int) -> Located:
    """For each species, the look that has this place among its looks in order of size."""
    sizes, places = map(np.array, zip(*looks, strict=True))
    chosen = (np.argsort(sizes, axis=0)[rank], np.arange(sizes.shape[1]))
    return Located(sizes[chosen], places[chosen])
