"""Estimated bounds for what can only be sampled, such as a Python function."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.formulas.bounds import Bounds, Hulls

_STRIDES = (1, 5, 3)
_INNER_POINTS = 13
"""Besides a hull's corners. Each costs one more evaluation for every cell."""
_HALVINGS = 16
_LEAST_JUMP = 0.15
"""A change is gradual once halving its segment has left less than this share of it."""
_ROUNDING = 1e-9


def sampled_bounds(values_at: Callable[[Points], Floats], hulls: Hulls) -> Bounds:
    """The extremes at some points of each hull, and whether there is a jump between those."""
    rows, corners, count = hulls.shape
    points = _mixtures(corners) @ hulls
    values = np.reshape(values_at(points.reshape(rows, -1)), points.shape[1:])
    each = np.arange(count)
    ends = np.array([values.argmin(axis=0), values.argmax(axis=0)])
    lowest, highest = values[ends, each]
    may_jump = _has_jump(values_at, points[:, ends, each], values[ends, each])
    return Bounds(lowest, highest, may_jump)


@cache
def _mixtures(corners: int) -> Floats:
    """The corners' weights in each point, a row to a point."""
    # A rank-one lattice, which is evenly spread along every axis of a cube.
    places = (np.outer(np.arange(_INNER_POINTS), _STRIDES) % _INNER_POINTS + 0.5) / _INNER_POINTS
    if corners == 3:
        inner = np.diff(np.sort(places[:, :2], axis=1), axis=1, prepend=0, append=1)
    else:
        is_high = (np.arange(corners)[:, None] >> np.arange(len(_STRIDES))) % 2 == 1
        used = is_high.any(axis=0)
        inner = np.where(is_high, places[:, None], 1 - places[:, None])[..., used].prod(axis=2)
    return np.vstack([np.eye(corners), inner / inner.sum(axis=1, keepdims=True)])


def _has_jump(values_at: Callable[[Points], Floats], ends: Floats, at_ends: Floats) -> np.ndarray:
    """Follows the steeper half of each segment. Across a jump, its change does not shrink."""
    has_jump = np.zeros(at_ends.shape[1], dtype=bool)
    first_change = np.abs(at_ends[1] - at_ends[0])
    followed = np.flatnonzero(first_change > _ROUNDING * np.abs(at_ends).max(axis=0))
    for _ in range(_HALVINGS):
        if not len(followed):
            break
        middles = ends[:, :, followed].mean(axis=1)
        at_middles = values_at(middles)
        changes = np.abs(at_ends[:, followed] - at_middles)
        replaced = changes.argmin(axis=0)
        ends[:, replaced, followed] = middles
        at_ends[replaced, followed] = at_middles
        followed = followed[changes.max(axis=0) > _LEAST_JUMP * first_change[followed]]
    has_jump[followed] = True
    return has_jump
