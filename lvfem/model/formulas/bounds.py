"""What is known of a value throughout some regions of space, without sampling them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats, Points

type Hulls = NDArray[np.float64]
"""The convex hulls of k points each, with the shape (rows, k, hulls). Rows are as for points."""


@dataclass(frozen=True)
class Bounds:
    """Limits that a value keeps to in each of some closed hulls, but for rounding.

    They may be wider than its range, and say nothing of places where it is not a number.
    """

    lowest: Floats
    highest: Floats
    may_jump: NDArray[np.bool_]
    """False where the value is certain to be continuous."""


def hull_around(samples: Points, dimension: int) -> Hulls:
    """The samples' bounding box, as one hull that touches every region."""
    ends = np.column_stack([samples.min(axis=1), samples.max(axis=1)])
    axes = np.minimum(np.arange(len(ends)), dimension - 1)
    sides = (np.arange(2**dimension) >> axes[:, None]) % 2
    return np.take_along_axis(ends, sides, axis=1)[:, :, None]
