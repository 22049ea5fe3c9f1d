"""Names for the arrays that pass between modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer[Any]]
type Points = NDArray[np.float64]
"""Coordinates in rows, one point to a column: `points[0]` is x. There is a row per dimension."""

AXES = ("x", "y", "z")


def describe_point(point: Floats) -> str:
    """A point as messages give it: "x = 1, y = 2.5"."""
    return ", ".join(f"{axis} = {value:.6g}" for axis, value in zip(AXES, point, strict=False))
