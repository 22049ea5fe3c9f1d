"""Meshing an outline."""

from dataclasses import replace

import numpy as np
import shapely

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.geo.simplify import Necks, simplify
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.habitat.meshing.gmsh_child import LINE, QUADRANGLE, TRIANGLE, Ring, mesh_polygons
from lvfem.habitat.meshing.porosity import porosity_of
from lvfem.habitat.meshing.quadrilaterals import subdivide


def mesh_outline(
    land: shapely.Geometry, cell_size: float, cell_type: str, notes: list[str]
) -> MeshArrays:
    """A mesh of the land, simplified to suit the cells, with the boundaries "coast" and "lakes".

    For quadrilaterals, gmsh meshes at twice the size. Cutting each cell at its centre then leaves
    no triangle.
    """
    wants_quads = cell_type == "quadrilateral"
    edge = 2 * cell_size if wants_quads else cell_size
    origin = np.array(land.bounds[:2])
    lakes = _lakes(land)
    necks = Necks()
    islands = simplify(land, edge, notes, necks)
    polygons = [_rings(island, lakes, origin, edge) for island in islands]
    mesh = mesh_polygons(polygons, recombine=wants_quads)

    points = origin + edge * mesh.points[:, :2]
    boundaries = {group.name: group.elements.get(LINE, _none_of(2)) for group in mesh.groups}
    triangles = mesh.elements[2].get(TRIANGLE, _none_of(3))
    quads = mesh.elements[2].get(QUADRANGLE, _none_of(4))
    if len(np.union1d(triangles, quads)) < len(points):
        raise InputError(
            "gmsh left a part of it unmeshed. Try a slightly different habitat.cell_size."
        )
    if wants_quads:
        cells = subdivide(points, triangles, quads, boundaries)
    else:
        cells = MeshArrays("triangle", points, triangles, named_facets=boundaries)
    if not necks.widened:
        return cells
    return replace(cells, porosity=porosity_of(cells, necks, edge, notes))


def _lakes(land: shapely.Geometry) -> shapely.Geometry:
    holes = []
    for island in shapely.get_parts(land):
        holes += [shapely.Polygon(ring) for ring in island.interiors]
    return shapely.union_all(holes)


def _rings(
    island: shapely.Polygon, lakes: shapely.Geometry, origin: Floats, edge: float
) -> list[Ring]:
    """The island's named rings, measured from `origin` in units of `edge`."""

    def scaled(ring: shapely.LinearRing) -> Floats:
        return (shapely.get_coordinates(ring)[:-1] - origin) / edge

    rings = [Ring("coast", scaled(island.exterior))]
    for hole in island.interiors:
        # Simplifying can close a bay, whose shore is still coast.
        is_lake = shapely.Polygon(hole).intersects(lakes)
        rings.append(Ring("lakes" if is_lake else "coast", scaled(hole)))
    return rings


def _none_of(vertices: int) -> Indices:
    """An empty array of elements with this many vertices."""
    return np.zeros((0, vertices), dtype=np.int64)
