"""Turning a mesh of triangles and quadrilaterals into one of well-shaped quadrilaterals.

Here a cell's vertices run around it, as gmsh has them. The constants were chosen by judgement, and
changing one changes the meshes, on which stored runs resume.
"""

import numpy as np
from scipy import sparse

from lvfem.arrays import Floats, Indices
from lvfem.habitat.meshing.arrays import MeshArrays

_WIDEST_ANGLE = np.radians(150)
"""A quadrilateral with a wider corner is cut in two. A lower limit makes more small cells."""
_SMOOTHING_PASSES = 12
"""More passes even out the cells' sizes further, and take longer."""
_GOOD_SINE = 0.6
"""Smoothing may worsen a cell while its corners keep this sine, from 37° to 143°."""
_TO_BASIX_ORDER = [0, 1, 3, 2]


def subdivide(
    points: Floats, triangles: Indices, quads: Indices, boundaries: dict[str, Indices]
) -> MeshArrays:
    """Quadrilaterals of half the size, one at each corner of each given cell."""
    triangles, quads = _without_flat_corners(points, triangles, quads)
    points, quads, boundaries = _cut_at_centres(points, triangles, quads, boundaries)
    points = _smoothed(points, quads, fixed=np.concatenate(list(boundaries.values())))
    return MeshArrays("quadrilateral", points, quads[:, _TO_BASIX_ORDER], named_facets=boundaries)


def _following(cells: np.ndarray) -> np.ndarray:
    """For each corner of each cell, the next one around."""
    return np.roll(cells, -1, axis=1)


def _preceding(cells: np.ndarray) -> np.ndarray:
    return np.roll(cells, 1, axis=1)


def _corners(points: Floats, quads: Indices) -> np.ndarray:
    """For each corner, the product of its edges' lengths and exp(i × its angle)."""
    around = (points @ [1, 1j])[quads]
    corners = (_following(around) - around).conj() * (_preceding(around) - around)
    is_clockwise = corners.imag.sum(axis=1, keepdims=True) < 0
    return np.where(is_clockwise, corners.conj(), corners)


def _least_sines(corners: np.ndarray) -> Floats:
    """The sine of each cell's worst corner."""
    return np.sin(np.angle(corners)).min(axis=1)


def _without_flat_corners(
    points: Floats, triangles: Indices, quads: Indices
) -> tuple[Indices, Indices]:
    """The cells, cut in two at any nearly flat corner, whose node would have next to no mass."""
    angles = np.angle(_corners(points, quads)) % (2 * np.pi)
    is_flat = angles.max(axis=1, initial=0) > _WIDEST_ANGLE
    from_widest = (angles.argmax(axis=1)[:, None] + np.arange(4)) % 4
    flat = np.take_along_axis(quads, from_widest, axis=1)[is_flat]
    return np.vstack([triangles, flat[:, [0, 1, 2]], flat[:, [0, 2, 3]]]), quads[~is_flat]


def _cut_at_centres(
    points: Floats, triangles: Indices, quads: Indices, boundaries: dict[str, Indices]
) -> tuple[Floats, Indices, dict[str, Indices]]:
    """The points, cells and boundaries after joining each cell's centre to its edges' midpoints."""

    def edge_key(first: Indices, second: Indices) -> Indices:
        return np.minimum(first, second) * len(points) + np.maximum(first, second)

    keys = [edge_key(cells, _following(cells)).ravel() for cells in (triangles, quads)]
    edges = np.unique(np.concatenate(keys))

    def midpoint(first: Indices, second: Indices) -> Indices:
        return len(points) + np.searchsorted(edges, edge_key(first, second))

    ends = np.array(np.divmod(edges, len(points)))
    all_points = np.vstack([points, points[ends].mean(axis=0)])
    pieces = []
    for cells in (triangles, quads):
        centres = np.broadcast_to(len(all_points) + np.arange(len(cells))[:, None], cells.shape)
        all_points = np.vstack([all_points, points[cells].mean(axis=1)])
        ahead = midpoint(cells, _following(cells))
        behind = midpoint(cells, _preceding(cells))
        pieces.append(np.stack([cells, ahead, centres, behind], axis=-1).reshape(-1, 4))
    halved = {
        name: np.column_stack([facets.ravel(), midpoint(*facets.T).repeat(2)])
        for name, facets in boundaries.items()
    }
    return all_points, np.vstack(pieces), halved


def _smoothed(points: Floats, quads: Indices, fixed: Indices) -> Floats:
    """The points, moved towards their cells' centres.

    The centres are weighted by area, which swells the small cells that slow a run. A move that
    would flatten a corner is taken back.
    """
    cell_of_corner = np.arange(len(quads)).repeat(4)
    sum_over_cells = sparse.csr_array((np.ones(quads.size), (quads.ravel(), cell_of_corner)))
    for _ in range(_SMOOTHING_PASSES):
        corners = _corners(points, quads)
        areas = corners.imag.mean(axis=1)
        centres = points[quads].mean(axis=1)
        moved = sum_over_cells @ (areas[:, None] * centres) / (sum_over_cells @ areas)[:, None]
        moved[fixed] = points[fixed]
        allowed = np.minimum(_least_sines(corners), _GOOD_SINE)
        while True:
            spoilt = quads[_least_sines(_corners(moved, quads)) < allowed]
            if not spoilt.size:
                break
            moved[spoilt] = points[spoilt]
        points = moved
    return points
