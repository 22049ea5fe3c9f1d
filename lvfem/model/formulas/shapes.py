"""Ready-made shapes for formulas: patches, sectors and noise."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats
from lvfem.model.formulas.scope import Scope, Value


def patch(place: Scope, *centre_and_radius: Value) -> Value:
    *centre, radius = centre_and_radius
    _require_positive("the radius of a patch", radius)
    return np.heaviside(radius * (1 + 1e-12) - _distance(place, centre), 1.0)


def gaussian(place: Scope, *centre_and_width: Value) -> Value:
    *centre, width = centre_and_width
    _require_positive("the width of a gaussian", width)
    return np.exp(-0.5 * (_distance(place, centre) / width) ** 2)


def sector(
    place: Scope,
    which: Value,
    x: Value,
    y: Value,
    degrees: Value,
    width: Value,
    sectors: Value = 3.0,
) -> Value:
    """The paper's start: smooth sectors that meet at (x, y) and add up to 1."""
    total = _whole_number("the number of sectors", sectors, 1, 256)
    index = _whole_number("a sector's number", which, 1, total) - 1
    _require_positive("the width of a sector's edge", width)
    east, north = place.points[0] - x, place.points[1] - y
    angles = [np.radians(degrees + 360 * k / total) for k in range(total)]
    reach = np.array([(east * np.cos(angle) + north * np.sin(angle)) / width for angle in angles])
    weights = np.exp(reach - reach.max(axis=0))
    return weights[index] / weights.sum(axis=0)


def noise(place: Scope, seed: Value = 0.0, size: Value | None = None) -> Value:
    """Between 0 and 1. It depends on the position alone, so it is the same on any number of ranks."""
    key = _whole_number("the seed of noise", seed, 0, 2**53)
    if size is None:
        # The offset keeps round coordinates away from the edges of the bins.
        return _hash(key, np.floor(place.points / place.length * 2**26 + 1 / math.pi))
    _require_positive("the size of noise", size)
    corner, within = np.divmod(place.points / size, 1)
    ramp = within**2 * (3 - 2 * within)
    blended = np.zeros(place.points.shape[1])
    for corner_offset in itertools.product((0, 1), repeat=len(corner)):
        offset = np.array(corner_offset)[:, None]
        blended += np.where(offset, ramp, 1 - ramp).prod(axis=0) * _hash(key, corner + offset)
    return blended


def _hash(seed: int, bins: Floats) -> Floats:
    state = _mix(np.full(bins.shape[1], seed, dtype=np.uint64))
    for row in bins:
        state = _mix(state ^ row.astype(np.int64).view(np.uint64))
    return (state >> np.uint64(11)) / 2.0**53


def _mix(state: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """One round of the SplitMix64 generator."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


def _distance(place: Scope, centre: list[Value]) -> Floats:
    return np.sqrt(
        sum((row - middle) ** 2 for row, middle in zip(place.points, centre, strict=True))
    )


def _require_positive(what: str, value: Value) -> None:
    if not np.all(np.greater(value, 0)):
        raise ValueError(f"{what} must be above 0")


def _whole_number(what: str, value: Value, lowest: int, highest: int) -> int:
    if np.ndim(value) or not lowest <= value <= highest or value != int(value):
        raise ValueError(f"{what} must be one whole number from {lowest} to {highest}")
    return int(value)
