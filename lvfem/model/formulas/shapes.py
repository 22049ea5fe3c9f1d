"""Ready-made shapes for formulas: patches, sectors and noise."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats
from lvfem.model.formulas.scope import Scope, Value

RIM_SLACK = 1e-12
"""Of a patch's radius: a node on the rim is inside, whichever way its distance is rounded."""
_MOST_SECTORS = 256
"""Each takes an array of the points' size."""
_NOISE_BINS = 2**26
"""Along the habitat. A bin is far smaller than any cell, and far larger than rounding errors."""


def patch(scope: Scope, *centre_and_radius: Value) -> Value:
    """1 within a radius of a centre, and 0 beyond it."""
    *centre, radius = centre_and_radius
    _require_positive("the radius of a patch", radius)
    return np.heaviside(radius * (1 + RIM_SLACK) - _distance(scope, centre), 1.0)


def gaussian(scope: Scope, *centre_and_width: Value) -> Value:
    """A bell of height 1, whose width is its standard deviation."""
    *centre, width = centre_and_width
    _require_positive("the width of a gaussian", width)
    return np.exp(-0.5 * (_distance(scope, centre) / width) ** 2)


def sector(
    scope: Scope,
    number: Value,
    x: Value,
    y: Value,
    degrees: Value,
    width: Value,
    sectors: Value = 3.0,
) -> Value:
    """One of the paper's smooth sectors, which meet at (x, y) and add up to 1."""
    index, total = sector_of(number, sectors)
    _require_positive("the width of a sector's edge", width)
    east = scope.points[0] - x
    north = scope.points[1] - y
    angles = [np.radians(degrees + 360 * k / total) for k in range(total)]
    reach = np.array([(east * np.cos(angle) + north * np.sin(angle)) / width for angle in angles])
    weights = np.exp(reach - reach.max(axis=0))
    return weights[index] / weights.sum(axis=0)


def sector_of(number: Value, sectors: Value) -> tuple[int, int]:
    """A sector's index from 0, and the number of sectors, both checked."""
    total = _whole_number("the number of sectors", sectors, 1, _MOST_SECTORS)
    return _whole_number("a sector's number", number, 1, total) - 1, total


def noise(scope: Scope, seed: Value = 0.0, size: Value | None = None) -> Value:
    """Random values between 0 and 1, which are smooth over `size` if that is given.

    They depend on the position alone, and so are the same on any number of ranks.
    """
    key = _whole_number("the seed of noise", seed, 0, 2**53)
    if size is None:
        # The offset keeps round coordinates away from the edges of the bins.
        return _hash(key, np.floor(scope.points / scope.length * _NOISE_BINS + 1 / math.pi))
    _require_positive("the size of noise", size)
    corner, within = np.divmod(scope.points / size, 1)
    ramp = within**2 * (3 - 2 * within)
    blended = np.zeros(scope.points.shape[1])
    for corner_offset in itertools.product((0, 1), repeat=len(corner)):
        offset = np.array(corner_offset)[:, None]
        weight = np.where(offset, ramp, 1 - ramp).prod(axis=0)
        blended += weight * _hash(key, corner + offset)
    return blended


def _hash(seed: int, bins: Floats) -> Floats:
    """A number between 0 and 1 for each column of whole numbers."""
    state = mix(np.full(bins.shape[1], seed, dtype=np.uint64))
    for row in bins:
        state = mix(state ^ row.astype(np.int64).view(np.uint64))
    return (state >> np.uint64(11)) / 2.0**53


def mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One round of the SplitMix64 generator."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def _distance(scope: Scope, centre: list[Value]) -> Floats:
    offsets = [row - middle for row, middle in zip(scope.points, centre, strict=True)]
    return np.sqrt(sum(offset**2 for offset in offsets))


def _require_positive(what: str, value: Value) -> None:
    if not np.all(np.greater(value, 0)):
        raise ValueError(f"{what} must be above 0")


def _whole_number(what: str, value: Value, lowest: int, highest: int) -> int:
    if np.ndim(value) or not lowest <= value <= highest or value != int(value):
        raise ValueError(f"{what} must be one whole number from {lowest} to {highest}")
    return int(value)
