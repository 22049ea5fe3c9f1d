"""What lies inside a habitat, judged from the segments of its edge. A 3D one is seen from above.

Distances are shapely's. Inside and outside are told by counting crossings, because shapely and
rasterio need polygons, and loose segments do not give those where pixels meet at their corners:
`shapely.build_area` takes a lake between four such pixels for land.
"""

from typing import Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.habitat.base import HabitatSummary


def covered(summary: HabitatSummary, transform: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Which pixels have their centre inside. `transform` maps (column, row) to the habitat."""
    x, y = np.moveaxis(summary.edge_segments, -1, 0)
    columns, rows = ~transform @ (x, y)
    return inside_lattice(columns - 0.5, rows - 0.5, shape)


def distance_outside(summary: HabitatSummary, x: float, y: float) -> float:
    """How far a point is from the habitat: 0 for one inside."""
    segments = summary.edge_segments
    if inside_lattice(segments[..., 0] - x, segments[..., 1] - y, shape=(1, 1)).item():
        return 0.0
    import shapely

    return float(shapely.distance(summary.edge, shapely.Point(x, y)))


def distances_to_edge(summary: HabitatSummary, points: Floats) -> Floats:
    """How far each point, one to a row, is from the habitat's edge."""
    import shapely

    return np.asarray(shapely.distance(summary.edge, shapely.points(points)))


def inside_lattice(columns: Floats, rows: Floats, shape: tuple[int, ...]) -> np.ndarray:
    """Which points of the lattice of whole numbers have an odd number of segments to their left.

    `columns` and `rows` are the segments' places in the lattice, by segment and end.
    """
    height, width = shape
    # A segment crosses the rows from its lower end up to, but not at, its upper end. So a row
    # through a vertex counts it once where the edge passes through, and evenly where it turns back.
    first_row, end_row = np.ceil(np.sort(rows)).clip(0, height).astype(int).T
    rows_crossed = end_row - first_row

    # From here on, the arrays have an entry for each crossing.
    segment = np.repeat(np.arange(len(rows)), rows_crossed)
    first_crossing = np.cumsum(rows_crossed) - rows_crossed
    row = first_row[segment] + np.arange(len(segment)) - first_crossing[segment]
    along = (row - rows[segment, 0]) / np.diff(rows[segment]).ravel()
    place = columns[segment, 0] + along * np.diff(columns[segment]).ravel()
    column = np.ceil(place).clip(0, width).astype(int)

    flips = np.zeros((height, width + 1), dtype=bool)
    np.logical_xor.at(flips, (row, column), True)
    return np.logical_xor.accumulate(flips, axis=1)[:, :-1]
