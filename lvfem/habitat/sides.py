"""The sides of a bounding box: their names, and what lies on them."""

from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats, Points

_NAMES = (("left", "right"), ("bottom", "top"), ("back", "front"))


class Side(NamedTuple):
    """One side of a bounding box."""

    axis: int
    end: int
    """0 at the lowest coordinate, and 1 at the highest."""

    def holds(self, points: Points, extent: Floats) -> np.ndarray:
        """Which of the points lie on this side of the box `extent`."""
        ends = extent[self.axis]
        # The first term allows for a mesher's rounding, the second for a box far from the origin.
        slack = 1e-10 * np.ptp(ends) + 1e-15 * np.abs(ends).max()
        return np.abs(points[self.axis] - ends[self.end]) <= slack


def named_sides(dimension: int) -> dict[str, Side]:
    """All sides of a box, by their names."""
    return {_NAMES[axis][end]: Side(axis, end) for axis in range(dimension) for end in (0, 1)}


def facets_by_side(corners: Floats, extent: Floats) -> dict[str, np.ndarray]:
    """For each side, which facets lie wholly on it. `corners` is by facet, corner and axis."""
    by_axis = np.moveaxis(corners, -1, 0)
    sides = named_sides(len(extent))
    return {name: side.holds(by_axis, extent).all(axis=1) for name, side in sides.items()}
