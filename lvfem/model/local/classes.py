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
_FEWEST_SAMPLES = 4000
_RARE = 0.01
"""The share of the ground that a class's extremes count for, however rare they are."""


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
    values = _values_of(guides, _enough(samples, guides[0].dimension), times)
    scores = np.array([_evenly_scaled(row) for row in values])
    known = {name for coefficient in coefficients for name, _ in coefficient.parameters}
    trees = [
        guide.formula if known.issuperset(dict(guide.parameters)) else guide.tree
        for guide in guides
    ]
    classes = [_Class(np.vstack([values, scores]))]
    while len(classes) < MOST_CLASSES:
        widths = [_unevenness(part.values[len(guides) :], values.shape[1]) for part in classes]
        widest, guide = np.unravel_index(np.argmax(widths), np.shape(widths))
        if not widths[widest][guide]:
            break
        classes += _halves(classes.pop(widest), int(guide), trees)
    return [call("and", Number(1.0), *part.tests) for part in classes if part.tests]


def _unevenness(scores: Floats, sample_count: int) -> Floats:
    """By guide, what a class adds to the error. Its extremes count too, as a road may."""
    widths = np.ptp(scores, axis=1)
    return (widths > 0) * scores.var(axis=1) * scores.shape[
        1
    ] / sample_count + _RARE * widths**2 / 12


def _guides_of(coefficient: Coefficient) -> list[Coefficient]:
    """What the classes are told apart by. Smooth coefficients need none."""
    parts = [coefficient] if coefficient.series else coefficient.static_parts
    return [
        part for part in parts if part.dependence.can_jump and not part.dependence.is_taken_at_nodes
    ]


def _enough(samples: Points, dimension: int) -> Points:
    """The samples, and more among them if a coarse grid has too few to show a map's values."""
    random = np.random.default_rng(0)
    missing = max(_FEWEST_SAMPLES - samples.shape[1], 0)
    added = samples[:, random.integers(samples.shape[1], size=missing)]
    axes = samples[:dimension]
    added[:dimension] = random.uniform(axes.min(axis=1), axes.max(axis=1), (missing, dimension)).T
    return np.hstack([samples, added])


def _values_of(guides: Sequence[Coefficient], samples: Points, times: Sequence[float]) -> Floats:
    """By guide: its values at the samples, and then its bounds, which no thin feature escapes."""
    if not any(guide.varies_in_time for guide in guides):
        times = times[:1]
    by_time = [np.array([guide.unchecked(samples, time) for guide in guides]) for time in times]
    values = np.hstack(by_time)
    is_sound = np.isfinite(values).all(axis=0)
    values = values[:, is_sound] if is_sound.any() else np.nan_to_num(values, posinf=0, neginf=0)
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
