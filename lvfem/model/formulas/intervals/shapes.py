"""The ranges of the ready-made shapes. Each takes the coordinates' ranges before its arguments."""

import itertools
import math

import numpy as np

from lvfem.model.formulas import shapes
from lvfem.model.formulas.intervals.interval import Interval
from lvfem.model.formulas.intervals.rules import Rule, applied
from lvfem.model.formulas.scope import Scope

_THREE_SECTORS = Interval.exactly(3.0)
_FIRST_SEED = Interval.exactly(0.0)


def _patch(place: list[Interval], *centre_and_radius: Interval) -> Interval:
    *centre, radius = centre_and_radius
    reach = applied("*", radius, Interval.exactly(1 + shapes.RIM_SLACK))
    return applied("<=", _distance(place, centre), reach)


def _gaussian(place: list[Interval], *centre_and_width: Interval) -> Interval:
    *centre, width = centre_and_width
    widths = applied("/", _distance(place, centre), width)
    return applied("exp", applied("*", Interval.exactly(-0.5), applied("*", widths, widths)))


def _sector(
    place: list[Interval],
    number: Interval,
    x: Interval,
    y: Interval,
    degrees: Interval,
    width: Interval,
    sectors: Interval = _THREE_SECTORS,
) -> Interval:
    """It is 1 / Σ exp(reach − own reach), in which each exponent is affine."""
    index, count = shapes.sector_of(number.lowest, sectors.lowest)
    offsets = [applied("-", place[0], x), applied("-", place[1], y)]
    reaches = []
    for sector in range(count):
        angle = applied("radians", applied("+", degrees, Interval.exactly(360 * sector / count)))
        east = applied("*", offsets[0], applied("/", applied("cos", angle), width))
        north = applied("*", offsets[1], applied("/", applied("sin", angle), width))
        reaches.append(applied("+", east, north))
    own = reaches.pop(index)
    one = Interval.exactly(1.0)
    others = [applied("exp", applied("-", reach, own)) for reach in reaches]
    total = applied("sum", one, *others)
    return Interval.between(1 / total.highest, 1 / total.lowest, total.may_jump)


def _noise(
    place: list[Interval], seed: Interval = _FIRST_SEED, size: Interval | None = None
) -> Interval:
    """Within a square of its lattice, noise is highest and lowest at the corners of any box."""
    if size is None:
        return Interval(np.float64(0), np.float64(1))
    scaled = [applied("/", coordinate, size) for coordinate in place]
    first = np.array([coordinate.lowest for coordinate in scaled])
    last = np.array([coordinate.highest for coordinate in scaled])
    is_small = (np.ceil(last) - np.floor(first) <= 2).all(axis=0)
    first = first[:, is_small]
    last = last[:, is_small]
    line = np.minimum(np.floor(first) + 1, last)
    values = [
        shapes.noise(Scope(np.array(corner), math.nan, {}), seed.lowest, 1.0)
        for corner in itertools.product(*zip(first, line, last, strict=True))
    ]
    lowest = np.zeros(len(is_small))
    highest = np.ones(len(is_small))
    lowest[is_small] = np.min(values, axis=0)
    highest[is_small] = np.max(values, axis=0)
    return Interval(lowest, highest, size.may_jump)


def _distance(place: list[Interval], centre: list[Interval]) -> Interval:
    offsets = [applied("-", row, middle) for row, middle in zip(place, centre, strict=True)]
    return applied("hypot", *offsets) if len(offsets) > 1 else applied("abs", *offsets)


SHAPE_RULES: dict[str, Rule] = {
    "patch": _patch,
    "gaussian": _gaussian,
    "sector": _sector,
    "noise": _noise,
}
