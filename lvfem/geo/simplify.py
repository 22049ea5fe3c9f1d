"""Simplifying an outline until it can be meshed without tiny cells, keeping each island's area.

Lengths in the constants are shares of `edge`, the length of the mesher's edges. None follows from
theory. They trade the smallest cell against the distance that a coast moves, and changing any of
them changes the mesh that a stored case gets.
"""

from dataclasses import dataclass, field

import numpy as np
import shapely
from shapely import Geometry, MultiPolygon, Polygon

from lvfem.errors import InputError, count
from lvfem.geo.outline import valid_area
from lvfem.geo.rings import with_area, without_short_edges

_SHORTEST_EDGE = 0.6
_NARROWEST_LAND = 0.5
_NARROWEST_WATER = 0.2
_SMALLEST_SIDE = 0.55
"""An island or a lake is left out if it is smaller than a square with this side."""
_AMPLE_CLEARANCE = 0.49
"""An island whose edges all keep this far apart is meshed as it is drawn."""
_LEAST_CLEARANCE = 0.25
"""How near two edges may come after simplifying."""
_PATCH_RADIUS = 0.4
"""The reach of the land that is added where they come nearer."""
_PATCH_GROWTH = 0.03
"""How much further it reaches at each new attempt."""
_ATTEMPTS = 32
_ATTEMPTS_PER_CLEARANCE = 8
"""After each so many attempts, less clearance is asked for: a half, a third, and a quarter."""


@dataclass
class Necks:
    """What simplifying has done to land that is narrower than a cell."""

    widened: list[Geometry] = field(default_factory=list)
    """Long necks and spits, as they truly are."""
    wide_land: list[Geometry] = field(default_factory=list)
    """The rest of their islands."""
    altered: list[Geometry] = field(default_factory=list)
    """Necks that were cut, or that vanished as the water beside them was filled."""


def simplify(
    land: Geometry, edge: float, notes: list[str], necks: Necks | None = None
) -> list[Polygon]:
    """The land as polygons that edges of about this length can mesh, the largest island first.

    Each island is taken alone, so none is ever joined to another. What is lost goes to `notes`.
    """
    smallest = (_SMALLEST_SIDE * edge) ** 2
    parts = sorted(shapely.get_parts(shapely.normalize(land)), key=lambda part: -part.area)
    islands = [part for part in parts if part.area >= smallest]
    islets = parts[len(islands) :]
    if not islands:
        raise InputError(
            f"all of it is smaller than a cell: its area is {land.area:.3g}. "
            "Make habitat.cell_size smaller."
        )
    if islets:
        notes.append(_note_on_islets(islets, land.area))
    lakes = [Polygon(ring) for island in islands for ring in island.interiors]
    ponds = [lake for lake in lakes if lake.area < smallest]
    if ponds:
        notes.append(f"filled in {count(len(ponds), 'lake')} too small to mesh.")

    necks = necks or Necks()
    simplified = [_simplified(island, edge, necks) for island in islands]
    if necks.altered:
        x, y = necks.altered[0].centroid.coords[0]
        notes.append(
            f"simplifying widened or cut {count(len(necks.altered), 'neck')} narrower than a "
            f"cell, as at x = {x:.6g}, y = {y:.6g}. A smaller habitat.cell_size keeps more."
        )
    severed = [pieces for pieces in simplified if len(pieces) > 1]
    if severed:
        x, y = shapely.shortest_line(*severed[0][:2]).centroid.coords[0]
        notes.append(
            f"simplifying cut through a narrow neck in {count(len(severed), 'island')}, as at "
            f"x = {x:.6g}, y = {y:.6g}. Make habitat.cell_size smaller."
        )
    return [piece for pieces in simplified for piece in pieces]


def _note_on_islets(islets: list[Polygon], whole_area: float) -> str:
    share = sum(islet.area for islet in islets) / whole_area
    x, y = islets[0].centroid.coords[0]
    return (
        f"left out {count(len(islets), 'island')} too small to mesh, with {100 * share:.2g}% of "
        f"the area; the largest is at x = {x:.6g}, y = {y:.6g}. "
        "A smaller habitat.cell_size keeps more."
    )


def _simplified(island: Polygon, edge: float, necks: Necks) -> list[Polygon]:
    """One island, simplified. It comes in several pieces only if a neck was cut."""
    smallest = (_SMALLEST_SIDE * edge) ** 2
    # This only drops points that lie on a straight line.
    shape = _without_crumbs(valid_area(shapely.simplify(island, 1e-6 * edge)), smallest)
    ample = _AMPLE_CLEARANCE * edge
    if shapely.minimum_clearance(shape) >= ample and not len(_pinches(shape, ample)):
        return list(with_area(shape, island.area).geoms)

    edge = _edge_for_width(shape, island.area, edge)
    # Detail far below an edge would only slow the offsetting down.
    shape = valid_area(shapely.simplify(shape, 0.02 * edge))
    shape = _without_slivers(shape, edge, smallest, necks)
    for attempt in range(_ATTEMPTS):
        pieces = _without_crumbs(shape, smallest).geoms
        coarse = [without_short_edges(piece, _SHORTEST_EDGE * edge) for piece in pieces]
        shape = with_area(MultiPolygon(coarse), island.area)
        clearance = _LEAST_CLEARANCE * edge / (1 + attempt // _ATTEMPTS_PER_CLEARANCE)
        pinches = _pinches(shape, clearance)
        if shape.is_valid and not len(pinches):
            return list(shape.geoms)
        # More land widens a neck and fills a crack alike.
        patches = _offset(pinches, (_PATCH_RADIUS + _PATCH_GROWTH * attempt) * edge)
        shape = shapely.union_all([valid_area(shape), *patches])
    x, y = island.centroid.coords[0]
    raise InputError(
        f"the island at ({x:.6g}, {y:.6g}) is too intricate for these cells. "
        "Make habitat.cell_size smaller."
    )


def _edge_for_width(shape: Geometry, area: float, edge: float) -> float:
    """A shorter edge for what is thin as a whole, like a river's bank, and else the same edge.

    It is 2.5 times the mean width, 2 × area / perimeter, but at least a twentieth of the edge.
    """
    perimeter = shapely.simplify(shape, 0.3 * edge).length
    return min(edge, max(5 * area / perimeter, edge / 20))


def _without_crumbs(shape: Geometry, smallest: float) -> MultiPolygon:
    """The shape less its parts and holes below an area. The largest part always stays."""
    parts = shapely.get_parts(shape)
    kept = []
    for part in parts:
        if part.area >= min(smallest, shapely.area(parts).max()):
            holes = [ring for ring in part.interiors if Polygon(ring).area >= smallest]
            kept.append(Polygon(part.exterior, holes))
    return MultiPolygon(kept)


def _offset(shape: Geometry, distance: float) -> Geometry:
    """The shape grown by a distance, or shrunk by a negative one."""
    return valid_area(shapely.buffer(shape, distance, quad_segs=3))


def _without_slivers(shape: Geometry, edge: float, smallest: float, necks: Necks) -> Geometry:
    """The shape with narrow inlets closed, narrow spits removed, and narrow necks widened."""
    water_radius = _NARROWEST_WATER * edge / 2
    land_radius = _NARROWEST_LAND * edge / 2
    filled = _offset(_offset(shape, water_radius), -water_radius)
    closed = _without_crumbs(shapely.union(shape, filled), smallest)
    opened = _offset(_offset(closed, -land_radius), land_radius)
    if opened.area < 0.5 * closed.area:
        return closed

    # The margin keeps hairlines along the shore from joining what was removed into one piece.
    removed = shapely.get_parts(shapely.difference(closed, _offset(opened, 0.05 * land_radius)))
    remaining = shapely.STRtree(shapely.get_parts(opened))
    touching, _ = remaining.query(removed, "dwithin", 0.1 * land_radius)
    is_neck = np.bincount(touching, minlength=len(removed)) > 1
    is_large = shapely.area(removed) > edge**2
    is_kept = is_neck | is_large
    if is_kept.any():
        necks.widened += list(removed[is_kept])
        necks.wide_land.append(opened)
    for piece in removed[~is_kept & (shapely.length(removed) > 2 * edge)]:
        contacts = shapely.intersection(_offset(piece, 0.1 * land_radius), opened)
        if shapely.get_num_geometries(contacts) > 1:
            necks.altered.append(piece)
    necks.altered += _drowned_necks(shape, opened, land_radius, edge)
    return shapely.union_all([opened, *_offset(removed[is_kept], land_radius)])


def _drowned_necks(shape: Geometry, opened: Geometry, radius: float, edge: float) -> list[Geometry]:
    """The narrow ways between large parts of a shape, which are now one part of `opened`."""
    cores = shapely.get_parts(_offset(shape, -radius))
    cores = cores[shapely.area(cores) > edge**2]
    cores = cores[np.argsort(-shapely.area(cores))]
    ways = [
        shapely.shortest_line(core, shapely.union_all(cores[:number]))
        for number, core in enumerate(cores)
        if number
    ]
    return [way for way in ways if opened.contains(way)]


def _pinches(shape: MultiPolygon, clearance: float) -> np.ndarray:
    """The places where two edges that do not meet come too close, as short lines."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]
    segments = [np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings]
    edges = shapely.linestrings(np.concatenate(segments))
    ring_ends = np.cumsum([len(ring) - 1 for ring in rings])
    following = np.arange(1, len(edges) + 1)
    # A ring's last edge is followed by its first.
    following[ring_ends - 1] = np.append(0, ring_ends[:-1])
    first, second = shapely.STRtree(edges).query(edges, "dwithin", clearance)
    do_not_meet = (first < second) & (following[first] != second) & (following[second] != first)
    return shapely.shortest_line(edges[first[do_not_meet]], edges[second[do_not_meet]])
