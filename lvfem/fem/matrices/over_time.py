"""A matrix that depends on changing maps, and is too dear to be built at every stage."""

import math
from collections.abc import Callable

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.linalg.sparsity import Sparsity
from lvfem.model.coefficient import Coefficient
from lvfem.model.timing.schedule import time_slack

_CLOSE_ENOUGH = 0.004
"""Of a row's diagonal: the misfit, midway along a span, at which its halves count as straight."""
_MOST_HALVINGS = 6
_ANYWHERE = np.zeros((3, 1))


class SeriesMatrix:
    """Builds a matrix that is proportional to a coefficient, as seldom as it can. Collective.

    Under maps that are held, it is built once in an epoch, if all other change is by a factor.
    Under maps that are interpolated, it is itself interpolated between enough times.
    """

    def __init__(
        self, build: Callable[[float], Floats], coefficient: Coefficient, sparsity: Sparsity
    ) -> None:
        self._build = build
        self._coefficient = coefficient
        self._sparsity = sparsity
        self._epoch: tuple[int, ...] | None = None
        self._season: Coefficient | None = None
        self._reference: tuple[float, Floats] | None = None
        """The season's value at some time of this epoch, and the matrix then."""
        self._built: dict[float, Floats] = {}
        """By time."""
        self._is_straight: dict[tuple[float, float], bool] = {}

    def at(self, time: float) -> Floats:
        coefficient = self._coefficient
        epoch = coefficient.epoch(time)
        if epoch != self._epoch:
            self._epoch = epoch
            self._season = coefficient.during(time).season
            self._reference = None
            self._is_straight = {}
        if self._season:
            return self._scaled(time, float(self._season.unchecked(_ANYWHERE, time)))
        return self._build(time) if coefficient.clocks else self._interpolated(time)

    def _scaled(self, time: float, factor: float) -> Floats:
        if self._reference:
            known, matrix = self._reference
            if 0 <= factor / known < math.inf:
                return matrix if factor == known else factor / known * matrix
        matrix = self._build(time)
        self._reference = (factor, matrix) if factor else None
        return matrix

    def _interpolated(self, time: float) -> Floats:
        timelines = [series.timeline for series in self._coefficient.series]
        epochs = [timeline.epoch(timeline.number_at(time)) for timeline in timelines]
        start = max(epoch.start for epoch in epochs)
        end = min(epoch.end for epoch in epochs)
        if any(timeline.is_held for timeline in timelines):
            end -= time_slack(start, end)
        used: dict[float, Floats] = {}
        for halvings in range(1, _MOST_HALVINGS + 1):
            middle = (start + end) / 2
            used |= {known: self._known(known) for known in (start, middle, end)}
            is_last = halvings == _MOST_HALVINGS or self._straight(start, middle, end)
            start, end = (start, middle) if time < middle else (middle, end)
            if is_last:
                break
        # The span before stays too, since the stages of one step may lie in both.
        self._built = dict(list(self._built.items())[-len(used) - 2 :]) | used
        share = (time - start) / (end - start)
        return (1 - share) * used[start] + share * used[end]

    def _known(self, time: float) -> Floats:
        if time not in self._built:
            self._built[time] = self._build(time)
        return self._built[time]

    def _straight(self, start: float, middle: float, end: float) -> bool:
        if (start, end) not in self._is_straight:
            diagonal = self._sparsity.diagonal
            first, second, third = (self._known(time)[diagonal] for time in (start, middle, end))
            misfits = np.abs(second - (first + third) / 2) > _CLOSE_ENOUGH * np.abs(second)
            is_bent = self._sparsity.comm.allreduce(bool(misfits.any()), op=MPI.LOR)
            self._is_straight[start, end] = not is_bent
        return self._is_straight[start, end]
