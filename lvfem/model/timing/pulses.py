"""Searching a formula's course in time, at one place, for its jumps and its short peaks."""

from dataclasses import dataclass, field

import numpy as np

from lvfem.arrays import AXES, Floats
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.bounds import Bounds, Hulls
from lvfem.model.formulas.intervals.enclosure import bounds_of
from lvfem.model.formulas.intervals.interval import Interval
from lvfem.model.formulas.scope import Scope
from lvfem.model.formulas.vocabulary import CONSTANTS

MOST_JUMPS = 200_000
"""In one formula. More would take that many steps, and are more likely a slip."""
NOTABLE = 0.01
"""The share of a formula's size by which a peak must stand above the ends of its span."""
PARTS = 8
_FIRST_SPANS = 1600
"""A pulse longer than one of these is seen by the sampling that each step does."""
_ROUNDING = 1e-6
"""A change over twice the gap that is below this share of a formula's size is no jump."""


@dataclass
class Jumps:
    """What is known of some coefficients' sudden changes in time."""

    times: list[float] = field(default_factory=list)
    """When one of them jumps."""
    peaks: list[float] = field(default_factory=list)
    """Times of kinks, and within smooth pulses that are too short for sampling to be sure of."""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Course:
    """A formula as a function of the time alone."""

    coefficient: Coefficient
    hull: Hulls | None = None
    """The one point at which it is taken, or the one hull over which it is bounded."""

    def values(self, times: Floats) -> Floats:
        coefficient = self.coefficient
        point = np.zeros((1, 1)) if self.hull is None else self.hull[:, 0]
        rows = dict(zip((*self._axes, *coefficient.regions), point, strict=False))
        scope = Scope(point[: coefficient.dimension], coefficient.length, CONSTANTS | rows)
        scope.values["t"] = times.ravel()
        with np.errstate(all="ignore"):
            return np.broadcast_to(coefficient.tree.evaluate(scope), times.size).reshape(
                times.shape
            )

    def bounds(self, spans: Floats) -> Bounds:
        """`spans` has a row of starts and a row of ends."""
        coefficient = self.coefficient
        if self.hull is None:
            # The time takes the place of an axis.
            return bounds_of(coefficient.tree, spans[None], ["t"], (), 0.0)
        hulls = self.hull.repeat(spans.shape[1], axis=2)
        return bounds_of(coefficient.tree, hulls, self._axes, coefficient.regions, Interval(*spans))

    @property
    def _axes(self) -> tuple[str, ...]:
        return tuple(AXES[: self.coefficient.dimension])


def search(course: Course, start: float, end: float, gap: float, found: Jumps) -> bool:
    """Narrows down the spans that may hide a jump or a peak. It says whether it saw them all."""
    ticks = np.linspace(start, end, _FIRST_SPANS + 1)
    spans = np.array([ticks[:-1], ticks[1:]])
    size = np.abs(np.nan_to_num(course.values(ticks), posinf=0, neginf=0)).max()
    while spans.size:
        if spans.shape[1] > PARTS * MOST_JUMPS:
            return False
        bounds = course.bounds(spans)
        at_ends = course.values(spans)
        margin = NOTABLE * size
        with np.errstate(invalid="ignore"):
            floors = at_ends.min(axis=0) - margin
            ceilings = at_ends.max(axis=0) + margin
            may_peak = (bounds.lowest < floors) | (bounds.highest > ceilings)
        if spans[1, 0] - spans[0, 0] < gap / 2:
            middles = spans.mean(axis=0)[bounds.may_jump]
            before, after = course.values(middles + np.array([[-gap], [gap]]))
            found.times += middles[np.abs(after - before) > _ROUNDING * size].tolist()
            return True

        goes_on = bounds.may_jump | may_peak
        ticks = np.linspace(spans[0, goes_on], spans[1, goes_on], PARTS + 1)
        values = course.values(ticks)
        stands_out = np.maximum(floors[goes_on] - values, values - ceilings[goes_on])
        is_peak = (stands_out > 0).any(axis=0) & ~bounds.may_jump[goes_on]
        highest = stands_out[:, is_peak].argmax(axis=0)
        found.peaks += ticks[highest, is_peak].tolist()
        ticks = ticks[:, ~is_peak]
        spans = np.array([ticks[:-1].ravel(), ticks[1:].ravel()])
    return True


def distinct(times: list[float], apart: float) -> list[float]:
    kept: list[float] = []
    for time in sorted(times):
        if not kept or time - kept[-1] > apart:
            kept.append(time)
    return kept
