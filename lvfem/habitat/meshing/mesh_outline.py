"""Meshing an outline."""

from typing import Any

import numpy as np
import shapely
from scipy import sparse

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.geo.simplify import simplify
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.habitat.meshing.gmsh_child import in_gmsh, mesh_polygons

_LINE, _TRIANGLE, _QUADRANGLE = 1, 2, 3
_WIDEST_ANGLE = np.radians(150)
_SMOOTHING_PASSES = 12


def mesh_outline(
    land: shapely.Geometry, cell_size: float, cell_type: str, notes: list[str]
) -> MeshArrays:
    """For quadrilaterals, gmsh meshes at twice the size. Cutting each cell at its centre then leaves no triangle."""
    wants_quads = cell_type == "quadrilateral"
    edge, origin = cell_size * (1 + wants_quads), np.array(land.bounds[:2])
    lakes = shapely.union_all(
        [shapely.Polygon(ring) for part in shapely.get_parts(land) for ring in part.interiors]
    )
    # Simplifying can close a bay, whose shore is still coast.
    polygons = [
        [
            (
                "lakes" if k and shapely.Polygon(ring).intersects(lakes) else "coast",
                (shapely.get_coordinates(ring)[:-1] - origin) / edge,
            )
            for k, ring in enumerate(shapely.get_rings(polygon))
        ]
        for polygon in simplify(land, edge, notes)
    ]
    found = in_gmsh(mesh_polygons, polygons, wants_quads)
    order = np.argsort(found["tags"])

    def numbered(elements: dict[int, Any], kind: int) -> Indices:
        tags = elements[kind] if kind in elements else np.zeros((0, kind + 1), dtype=np.uint64)
        return np.searchsorted(found["tags"][order], tags)

    points = origin + edge * found["points"][order, :2]
    shores = {name: numbered(elements, _LINE) for _, name, _, elements in found["groups"]}
    triangles, quads = (numbered(found["elements"][2], kind) for kind in (_TRIANGLE, _QUADRANGLE))
    if len(np.union1d(triangles, quads)) < len(points):
        raise InputError(
            "gmsh left a part of it unmeshed. Try a slightly different habitat.cell_size."
        )
    if not wants_quads:
        return MeshArrays("triangle", points, triangles, named_facets=shores)
    points, quads, shores = _quartered(
        points, *_without_flat_corners(points, triangles, quads), shores
    )
    points = _smoothed(points, quads, np.concatenate(list(shores.values())))
    return MeshArrays("quadrilateral", points, quads[:, [0, 1, 3, 2]], named_facets=shores)


def _corners(points: Floats, quads: Indices) -> np.ndarray:
    """Of each corner, the product of its edges' lengths times exp(i × its angle)."""
    around = (points @ [1, 1j])[quads]
    corners = (np.roll(around, -1, axis=1) - around).conj() * (np.roll(around, 1, axis=1) - around)
    return np.where(corners.imag.sum(axis=1, keepdims=True) < 0, corners.conj(), corners)


def _without_flat_corners(
    points: Floats, triangles: Indices, quads: Indices
) -> tuple[Indices, Indices]:
    """A nearly flat corner would give its node next to no mass. Its cell is cut in two there."""
    angles = np.angle(_corners(points, quads)) % (2 * np.pi)
    is_flat = angles.max(axis=1, initial=0) > _WIDEST_ANGLE
    turned = np.take_along_axis(quads, (angles.argmax(axis=1)[:, None] + np.arange(4)) % 4, axis=1)[
        is_flat
    ]
    return np.vstack([triangles, turned[:, :3], turned[:, [0, 2, 3]]]), quads[~is_flat]


def _quartered(
    points: Floats, triangles: Indices, quads: Indices, shores: dict[str, Indices]
) -> tuple[Floats, Indices, dict[str, Indices]]:
    def key(first: Indices, second: Indices) -> Indices:
        return np.minimum(first, second) * len(points) + np.maximum(first, second)

    edges = np.unique(
        np.concatenate(
            [key(cells, np.roll(cells, -1, axis=1)).ravel() for cells in (triangles, quads)]
        )
    )

    def midpoint(first: Indices, second: Indices) -> Indices:
        return len(points) + np.searchsorted(edges, key(first, second))

    new_points, pieces = [points, points[np.array(np.divmod(edges, len(points)))].mean(axis=0)], []
    for cells in (triangles, quads):
        centres = np.broadcast_to(
            sum(map(len, new_points)) + np.arange(len(cells))[:, None], cells.shape
        )
        ahead, behind = (midpoint(cells, np.roll(cells, shift, axis=1)) for shift in (-1, 1))
        pieces.append(np.stack([cells, ahead, centres, behind], axis=-1).reshape(-1, 4))
        new_points.append(points[cells].mean(axis=1))
    halved = {
        name: np.column_stack([ends.ravel(), midpoint(*ends.T).repeat(2)])
        for name, ends in shores.items()
    }
    return np.vstack(new_points), np.vstack(pieces), halved


def _smoothed(points: Floats, quads: Indices, shore: Indices) -> Floats:
    """Vertices move towards their cells' centres, weighted by area, which swells the small cells that slow a run.

    A move that would flatten a corner is taken back.
    """
    cells_of = sparse.csr_array(
        (np.ones(quads.size), (quads.ravel(), np.arange(len(quads)).repeat(4)))
    )
    for _ in range(_SMOOTHING_PASSES):
        corners = _corners(points, quads)
        areas, allowed = (
            corners.imag.mean(axis=1),
            np.minimum(np.sin(np.angle(corners)).min(axis=1), 0.6),
        )
        moved = (
            cells_of @ (areas[:, None] * points[quads].mean(axis=1)) / (cells_of @ areas)[:, None]
        )
        moved[shore] = points[shore]
        while (worse := np.sin(np.angle(_corners(moved, quads))).min(axis=1) < allowed).any():
            moved[quads[worse]] = points[quads[worse]]
        points = moved
    return points
