"""The true ground in each cell of a mesh that has widened some necks.

Cells in a widened neck count for only as much ground as the neck has, both in what they hold and in
what they conduct. The rest of the island makes up for that, so that its area stays the same.
"""

import numpy as np
import shapely
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lvfem.arrays import Floats
from lvfem.errors import count
from lvfem.geo.simplify import Necks
from lvfem.habitat.meshing.arrays import MeshArrays

_SHORTEST = 1.0
"""In the mesher's edges. A shorter neck has no cells of its own."""
_LEAST = 1e-6


def porosity_of(cells: MeshArrays, necks: Necks, edge: float, notes: list[str]) -> Floats | None:
    """Each cell's true ground over its size, or None if no neck has cells of its own."""
    corners = cells.points[cells.vertices]
    centres = shapely.points(corners.mean(axis=1))
    tree = shapely.STRtree(centres)
    wide_land = shapely.union_all(necks.wide_land)
    shapely.prepare(wide_land)
    porosity = np.ones(len(centres))
    too_short = []
    for neck in necks.widened:
        near = tree.query(neck, "dwithin", edge / 2)
        near = near[~shapely.contains(wide_land, centres[near])]
        if not len(near) or neck.length / 2 < _SHORTEST * edge:
            too_short.append(neck)
            continue
        meshed = shapely.union_all(shapely.convex_hull(shapely.multipoints(corners[near])))
        around = shapely.buffer(centres[near], edge, quad_segs=4)
        true = shapely.area(shapely.intersection(around, neck))
        porosity[near] = (true / shapely.area(shapely.intersection(around, meshed))).clip(_LEAST, 1)
    if too_short:
        x, y = too_short[0].representative_point().coords[0]
        notes.append(
            f"the mesh widens {count(len(too_short), 'short neck')} to about a cell, as at "
            f"x = {x:.6g}, y = {y:.6g}. A smaller habitat.cell_size keeps their true width."
        )
    is_wide = porosity == 1
    if is_wide.all():
        return None
    islands = _islands(cells)
    taken = np.bincount(islands, (1 - porosity) * cells.cell_volumes)
    wide = np.bincount(islands, is_wide * cells.cell_volumes)
    porosity[is_wide] += taken[islands[is_wide]] / wide[islands[is_wide]]
    return porosity


def _islands(cells: MeshArrays) -> np.ndarray:
    """The number of each cell's island."""
    vertices = cells.vertices
    links = (vertices[:, :1].repeat(vertices.shape[1]), vertices.ravel())
    graph = sparse.coo_array((np.ones(vertices.size), links), shape=(len(cells.points),) * 2)
    _, labels = connected_components(graph, directed=False)
    return labels[vertices[:, 0]]
