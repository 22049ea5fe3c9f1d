"""Sorting the ground into a few classes, within each of which some coefficients are nearly even.

A response such as u / (1 + h(x) u) is no sum of landscapes. A node takes it once for each class,
with the mean of h in its ground of that class. On a map of a few classes that is exact.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.bounds import hull_around
from lvfem.model.formulas.tree import Node, Number, call

MOST_CLASSES = 16
_CLASSES_OF_A_GRADIENT = 8
"""For one guide with many values. The error of the mean falls with the square of this number."""


@dataclass(frozen=True)
class _Class:
    values: Floats
    """By guide and sample."""
    tests: tuple[Node, ...] = ()


def classes_of(
    coefficients: Sequence[Coefficient], samples: Points, times: Sequence[float]
) -> list[Node]:
    """For each class, a tree that is 1 on its ground. There are none if nothing jumps."""
    guides = [guide for coefficient in coefficients for guide in _guides_of(coefficient)]
    if not guides:
        return []
    values = _values_of(guides, samples, times)
    scores = np.array([_evenly_scaled(row) for row in values])
    is_gradient = len(guides) == 1 and len(np.unique(values)) > MOST_CLASSES
    known = {name for coefficient in coefficients for name, _ in coefficient.parameters}
    trees = [
        guide.formula if known.issuperset(dict(guide.parameters)) else guide.tree
        for guide in guides
    ]
    classes = [_Class(np.vstack([values, scores]))]
    while len(classes) < (_CLASSES_OF_A_GRADIENT if is_gradient else MOST_CLASSES):
        # The widest class goes first, however rare its extremes: a thin road may matter most.
        widths = [np.ptp(part.values[len(guides) :], axis=1) for part in classes]
        widest, guide = np.unravel_index(np.argmax(widths), np.shape(widths))
        if not widths[widest][guide]:
            break
        classes += _halves(classes.pop(widest), int(guide), trees)
    return [call("and", Number(1.0), *part.tests) for part in classes if part.tests]


def _guides_of(coefficient: Coefficient) -> list[Coefficient]:
    """What the classes are told apart by. Smooth coefficients need none."""
    parts = [coefficient] if coefficient.series else coefficient.static_parts
    return [
        part for part in parts if part.dependence.can_jump and not part.dependence.is_taken_at_nodes
    ]


def _values_of(guides: Sequence[Coefficient], samples: Points, times: Sequence[float]) -> Floats:
    """By guide: its values at the samples, and then its bounds, which no thin feature escapes."""
    if not any(guide.varies_in_time for guide in guides):
        times = times[:1]
    by_time = [np.array([guide.unchecked(samples, time) for guide in guides]) for time in times]
    values = np.nan_to_num(np.hstack(by_time), posinf=0, neginf=0)
    extremes = []
    for index, guide in enumerate(guides):
        bounds = guide.bounds(hull_around(samples, guide.dimension), times[0])
        for limit in filter(np.isfinite, (bounds.lowest[0], bounds.highest[0])):
            nearest = values[:, np.abs(values[index] - limit).argmin()].copy()
            nearest[index] = limit
            extremes.append(nearest)
    return np.column_stack([values, *extremes])


def _evenly_scaled(values: Floats) -> Floats:
    """Values that differ by their ratio where they are large, and by their difference near 0."""
    magnitudes = np.abs(values[values != 0])
    return np.arcsinh(values / np.quantile(magnitudes, 0.1)) if len(magnitudes) else values


def _halves(whole: _Class, guide: int, guides: Sequence[Node]) -> list[_Class]:
    scores = whole.values[len(guides) + guide]
    is_low = scores <= min((scores.min() + scores.max()) / 2, np.nextafter(scores.max(), -np.inf))
    values = whole.values[guide]
    threshold = Number(float(values[is_low].max() + values[~is_low].min()) / 2)
    return [
        _Class(whole.values[:, side], (*whole.tests, call(test, guides[guide], threshold)))
        for side, test in ((is_low, "<="), (~is_low, ">"))
    ]
