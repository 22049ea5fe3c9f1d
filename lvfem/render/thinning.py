"""A scene of bounded size for a run of any size: one node from each box of a regular grid."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.render.scene import Scene
from lvfem.store.record import RunRecord

MOST_NODES_DRAWN = 2_000_000
"""About as many as a picture has pixels. More would cost memory and time, and show little more."""
_POINTS_AT_ONCE = 1_000_000
_BOX_OVER_SPACING = 1.5
"""A box is wider than the nodes lie apart, so that none inside the habitat is empty."""
_BOX_TYPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}
_CORNERS = np.array(
    [(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0, 0, 1), (1, 0, 1), (1, 1, 1), (0, 1, 1)]
)
"""A box's corners in VTK's order."""


def is_thinned(node_count: int) -> bool:
    """Whether a run is drawn from a sample of its nodes."""
    return node_count > MOST_NODES_DRAWN


def make_scene(record: RunRecord, points: Any, read_cells: Callable[[], Indices]) -> Scene:
    """The scene of a run: all of its nodes, or of a huge run a regular sample.

    `points` has a node to a row. It may be an HDF5 dataset, and is read a part at a time.
    """
    extent = np.array(record.extent)
    dimension = len(extent)
    if not is_thinned(len(points)):
        return Scene.of(record, points[:, :dimension].T, read_cells())

    sides = np.ptp(extent, axis=1)
    affordable_width = (sides.prod() / MOST_NODES_DRAWN) ** (1 / dimension)
    node_spacing = record.cell_size / record.degree
    width = max(affordable_width, _BOX_OVER_SPACING * node_spacing)
    counts = np.maximum((sides / width).astype(int), 2)

    nodes = node_of_each_box(points, extent, counts)
    is_used = nodes >= 0
    drawn_at = extent[:, 0] + sides * np.argwhere(is_used) / (counts - 1)
    scene = Scene.of(record, drawn_at.T, _cells_between(is_used))
    return replace(scene, cell_type=_BOX_TYPES[dimension], nodes=nodes[is_used])


def node_of_each_box(points: Any, extent: Floats, counts: Indices) -> Indices:
    """The node nearest to where each box is drawn, or -1 for an empty box.

    With any other choice, the order of the nodes would shift the picture.
    """
    nodes = np.full(counts, -1)
    nearest = np.full(counts, np.inf)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        part = points[first : first + _POINTS_AT_ONCE][:, : len(extent)]
        places = (part - extent[:, 0]) / np.ptp(extent, axis=1) * counts
        boxes = np.minimum(places.astype(int), counts - 1)
        distances = np.linalg.norm(places - boxes * counts / (counts - 1), axis=1)
        np.minimum.at(nearest, tuple(boxes.T), distances)
        best = np.flatnonzero(distances == nearest[*boxes.T])
        nodes[*boxes[best].T] = first + best
    return nodes


def _cells_between(is_used: np.ndarray) -> Indices:
    """The cells of a grid whose corners are all used, with the used points numbered in order."""
    dimension = is_used.ndim
    cell_counts = np.array(is_used.shape) - 1
    numbers = np.full(is_used.shape, -1)
    numbers[is_used] = np.arange(is_used.sum())
    columns = []
    for corner in _CORNERS[: 2**dimension, :dimension]:
        shifted = tuple(map(slice, corner, corner + cell_counts))
        columns.append(numbers[shifted].ravel())
    cells = np.column_stack(columns)
    return cells[(cells >= 0).all(axis=1)]
