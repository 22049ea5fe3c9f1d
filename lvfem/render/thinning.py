"""A scene of bounded size for a run of any size: one node from each box of a regular grid."""

from dataclasses import replace
from typing import Any

import numpy as np

from lvfem.render.scene import Scene
from lvfem.store.record import RunRecord

_POINTS_AT_ONCE = 1_000_000
_CORNERS = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)
"""In VTK's order."""


def thinned_scene(record: RunRecord, points: Any, most: int) -> Scene:
    """`points` is read a part at a time. A box is wider than the nodes lie apart, so none inside is empty."""
    lowest, highest = np.array(record.extent).T
    sides, dimension = highest - lowest, len(lowest)
    width = max((sides.prod() / most) ** (1 / dimension), 1.5 * record.cell_size / record.degree)
    counts = np.maximum((sides / width).astype(int), 2)
    chosen, nearest = np.full(counts, -1), np.full(counts, np.inf)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        places = (points[first : first + _POINTS_AT_ONCE][:, :dimension] - lowest) / sides * counts
        boxes = np.minimum(places.astype(int), counts - 1)
        # Each box keeps the node nearest to where it is drawn, so the nodes' order does not shift the picture.
        distances = np.linalg.norm(places - boxes * counts / (counts - 1), axis=1)
        np.minimum.at(nearest, tuple(boxes.T), distances)
        best = np.flatnonzero(distances == nearest[*boxes.T])
        chosen[*boxes[best].T] = first + best
    is_used = chosen >= 0
    numbers = np.where(is_used, np.cumsum(is_used).reshape(counts) - 1, -1)
    corners = _CORNERS[: 2**dimension, :dimension]
    cells = np.column_stack(
        [numbers[*map(slice, corner, corner + counts - 1)].ravel() for corner in corners]
    )
    grid = (lowest + sides * np.argwhere(is_used) / (counts - 1)).T
    scene = Scene.of(record, grid, cells[(cells >= 0).all(axis=1)])
    return replace(
        scene,
        cell_type=("interval", "quadrilateral", "hexahedron")[dimension - 1],
        nodes=chosen[is_used],
    )
