"""Points on a cell's faces move just inside it, so that they see their own side of a jump."""

import numpy as np

from lvfem.arrays import Floats

LEAST_SHARE = 1e-7
"""Of the way to the cell's centre."""
_MOST_SHARE = 0.01
_CLEARANCE = 2e-9
"""Of a coordinate's size. Far from the origin, a map takes nearer points to lie on the face."""


def moved_inwards(points: Floats) -> Floats:
    """The points of some cells, which are by axis, cell and point."""
    to_centre = points.mean(axis=2, keepdims=True) - points
    distances = np.linalg.norm(to_centre, axis=0)
    clearances = _CLEARANCE * np.abs(points).max(axis=0)
    shares = np.divide(clearances, distances, out=np.zeros_like(distances), where=distances > 0)
    return points + shares.clip(LEAST_SHARE, _MOST_SHARE) * to_centre
