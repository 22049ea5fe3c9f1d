"""What lies inside a habitat, judged from the segments of its edge. Seen from above, for a 3D one."""

from typing import Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.habitat.base import HabitatSummary


def segments_of(summary: HabitatSummary) -> Floats:
    """By segment, end and axis."""
    if summary.coast is not None:
        return summary.coast
    corners = summary.extent[[0, 1], [[0, 0], [1, 0], [1, 1], [0, 1]]]
    return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)


def covered(summary: HabitatSummary, transform: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Which pixels have their centre inside: those with an odd number of segments to their left."""
    columns, rows = np.subtract(~transform @ np.moveaxis(segments_of(summary), -1, 0), 0.5)
    first, last = np.ceil(np.sort(rows)).clip(0, shape[0]).astype(int).T
    which = np.repeat(np.arange(len(rows)), last - first)
    row = np.arange(len(which)) + (first - np.cumsum(last - first) + last - first)[which]
    along = (row - rows[which, 0]) / np.diff(rows[which]).ravel()
    column = (
        np.ceil(columns[which, 0] + along * np.diff(columns[which]).ravel())
        .clip(0, shape[1])
        .astype(int)
    )
    crossings = np.zeros((shape[0], shape[1] + 1), dtype=bool)
    np.logical_xor.at(crossings, (row, column), True)
    return np.logical_xor.accumulate(crossings, axis=1)[:, :-1]


def distance_outside(summary: HabitatSummary, x: float, y: float) -> float:
    """0 for a point inside."""
    start, end = ((segments_of(summary) - [x, y]) @ [1, 1j]).T
    crosses = (start.imag > 0) != (end.imag > 0)
    if np.count_nonzero(crosses & ((start.conj() * end).imag * (end - start).imag > 0)) % 2:
        return 0.0
    along = (-start / (end - start)).real.clip(0, 1)
    return float(np.abs(start + along * (end - start)).min())
