"""The nodes' means of a travelling edge, as a smooth function of time.

A mean has a kink whenever an edge enters or leaves the node's share, which would keep steps short,
and each one is dear to work out. So means are taken at knots in time, between which an edge moves
less than from one node to the next, and are joined by a cubic B-spline, which keeps their bounds.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.model.product import Term
from lvfem.runtime.parallel import Comm, reduce

_FEWEST_SPANS = 16
_MOST_SPANS = 2**12
_MOST_HALVINGS = 12
"""Of the knots' usual distance, for times at which an edge is faster."""
_KEPT_KNOTS = 48
_LEAP = 0.5
"""The share of the term's swing by which a node's mean may change from one knot to the next."""
_BLUR = 0.1
"""The share of the term's swing by which the spline may miss the mean of a node on an edge."""
_ASTRAY = 0.02
"""As `_BLUR`, for the other nodes, and for each part of the term that depends on the time alone."""
_UNEVEN = 0.15
"""Of such a part's change across four knots: a misfit that shows a jump or a pulse among them."""
_ROUNDING = 1e-12


class Knot(NamedTuple):
    """A term for this rank's nodes at one time."""

    values: Floats
    averaged: Indices
    """The nodes that take a mean."""


class Gliding:
    """Joins a term's means at knots in time. Everything is collective.

    Args:
        knot_at: Works out the means at a time.
        times: From the run's start to its end. The knots' distance is tried at these.
    """

    def __init__(
        self, term: Term, knot_at: Callable[[float], Knot], times: Sequence[float], comm: Comm
    ) -> None:
        self._term = term
        self._knot_at = lru_cache(_KEPT_KNOTS)(knot_at)
        self._comm = comm
        self._start = times[0]
        self._length = times[-1] - times[0]
        self._ranges = np.ptp([term.time_signature(time) for time in times], axis=0)
        sampled = np.array([knot_at(time).values for time in times])
        swing, self._size = self._largest([np.ptp(sampled, axis=0), sampled])
        self._swing = swing
        """The most by which any node's value was seen to change in the run."""
        self._spans = _FEWEST_SPANS
        for time in times[1:-1:3]:
            # A little off the round times, at which a term may well jump.
            time += self._length / 777
            while swing and self._spans < _MOST_SPANS and not self._is_sharp_at(time):
                self._spans *= 2

    def at(self, time: float, at_nodes: Floats) -> Floats | None:
        """The values for the nodes, or None if no knots follow what the term does at this time."""
        for halvings in range(_MOST_HALVINGS + 1):
            times, weights = self._knots_around(time, self._spans * 2**halvings)
            if not self._follows_the_clock(time, times, weights):
                continue
            knots = [self._knot_at(knot_time) for knot_time in times]
            at_knots = np.array([knot.values for knot in knots])
            joined = weights @ at_knots
            averaged = np.concatenate([knot.averaged for knot in knots])
            values = np.array(at_nodes)
            values[averaged] = joined[averaged]
            changes = [np.ptp(at_knots, axis=0), np.diff(at_knots, axis=0), values - joined]
            swing, leap, misfit = self._largest(changes)
            swing = max(swing, self._swing)
            rounding = _ROUNDING * self._size
            if leap <= _LEAP * swing + rounding and misfit <= _ASTRAY * swing + rounding:
                return values
        return None

    def _knots_around(self, time: float, spans: int) -> tuple[list[float], Floats]:
        """The times of the knots that count at a time, and their weights."""
        place = (time - self._start) / self._length * spans
        span = min(max(math.floor(place), 0), spans - 1)
        after = place - span
        before = 1 - after
        inner = [4 - 6 * share**2 + 3 * share**3 for share in (after, before)]
        weights = np.array([before**3, *inner, after**3]) / 6
        # Beyond the run's ends the term may have no value, so the means go on in a straight line.
        if span == 0:
            weights[:3] += weights[0] * np.array([-1, 2, -1])
        if span == spans - 1:
            weights[1:] += weights[3] * np.array([-1, 2, -1])
        numbers = np.clip(span + np.arange(-1, 3), 0, spans)
        return (self._start + self._length * numbers / spans).tolist(), weights

    def _follows_the_clock(self, time: float, times: list[float], weights: Floats) -> bool:
        """Whether the spline also gives the parts of the term that depend on the time alone."""
        at_knots = np.array([self._term.time_signature(knot_time) for knot_time in times])
        misfits = np.abs(weights @ at_knots - self._term.time_signature(time))
        allowed = np.minimum(_UNEVEN * np.ptp(at_knots, axis=0), _ASTRAY * self._ranges)
        return bool((misfits <= allowed + _ROUNDING * np.abs(at_knots).max(axis=0)).all())

    def _is_sharp_at(self, time: float) -> bool:
        """Whether the spline is near the true means, at a few times from this one on."""
        for fraction in (0, 1 / 3, 2 / 3):
            later = time + fraction * self._length / self._spans
            times, weights = self._knots_around(later, self._spans)
            joined = weights @ [self._knot_at(knot_time).values for knot_time in times]
            (misfit,) = self._largest([self._knot_at(later).values - joined])
            if misfit > _BLUR * self._swing:
                return False
        return True

    def _largest(self, arrays: Sequence[Floats]) -> list[float]:
        own = [np.abs(array).max(initial=0.0) for array in arrays]
        return reduce(self._comm, own, MPI.MAX).tolist()
