"""Finding parts of a mesh that touch or overlap, but share no nodes."""

import numpy as np
import shapely

from lvfem.arrays import Floats
from lvfem.habitat.meshing.arrays import FACETS, MeshArrays

_TOUCHING = 1e-6
"""The share of a cell's size within which a point counts as in it."""
_FACETS_AT_ONCE = 20_000


def unjoined_places(mesh: MeshArrays) -> Floats:
    """The midpoints of the boundary's facets that lie in or on a cell other than their own."""
    outer = mesh.outer_facets
    corners = mesh.points[mesh.vertices]
    slack = _TOUCHING * np.ptp(corners, axis=1).max(axis=1, keepdims=True)
    lowest = corners.min(axis=1) - slack
    highest = corners.max(axis=1) + slack
    tree = shapely.STRtree(shapely.box(*_from_above(lowest).T, *_from_above(highest).T))
    midpoints = mesh.points[outer.vertices].mean(axis=1)
    is_unjoined = np.zeros(len(midpoints), dtype=bool)
    for start in range(0, len(midpoints), _FACETS_AT_ONCE):
        some = midpoints[start : start + _FACETS_AT_ONCE]
        facets, cells = tree.query(shapely.points(_from_above(some)))
        points = some[facets]
        is_near = ((lowest[cells] <= points) & (points <= highest[cells])).all(axis=1)
        is_near &= cells != outer.cells[start + facets]
        facets, cells = np.array([facets, cells])[:, is_near]
        is_in = _holds(mesh.cell_type, corners[cells], some[facets], slack[cells, 0])
        is_unjoined[start + facets[is_in]] = True
    return midpoints[is_unjoined]


def _from_above(points: Floats) -> Floats:
    return np.pad(points, [(0, 0), (0, 1)])[:, :2]


def _holds(cell_type: str, corners: Floats, points: Floats, slack: Floats) -> np.ndarray:
    """Whether each straight cell holds its point."""
    is_in = np.ones(len(points), dtype=bool)
    for facet in FACETS[cell_type]:
        ends = corners[:, facet]
        if corners.shape[2] == 1:
            normals = np.ones((len(points), 1))
        elif corners.shape[2] == 2:
            normals = (ends[:, 1] - ends[:, 0])[:, ::-1] * [1, -1]
        else:
            normals = np.cross(ends[:, -1] - ends[:, 0], ends[:, 2] - ends[:, 1])
        middles = ends.mean(axis=1)
        outwards = np.sign(np.vecdot(normals, middles - corners.mean(axis=1)))
        is_in &= outwards * np.vecdot(normals, points - middles) <= slack * np.linalg.norm(
            normals, axis=1
        )
    return is_in
