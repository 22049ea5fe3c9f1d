"""Simplifying an outline until it can be meshed without tiny cells, keeping each island's area."""

import heapq

import numpy as np
import shapely
from shapely import Geometry, MultiPolygon, Polygon

from lvfem.arrays import Floats
from lvfem.errors import InputError, count
from lvfem.geo.outline import valid_area

# All are relative to the mesher's edge length.
_SHORTEST_EDGE, _NARROWEST_LAND, _NARROWEST_WATER, _SMALLEST_SIDE = 0.6, 0.5, 0.2, 0.55
_CLEARANCE = 0.25
_ATTEMPTS = 32


def simplify(land: Geometry, edge: float, notes: list[str]) -> list[Polygon]:
    """Each island is taken alone, so none is ever joined to another."""
    smallest = (_SMALLEST_SIDE * edge) ** 2
    parts = sorted(shapely.get_parts(shapely.normalize(land)), key=lambda part: -part.area)
    islands, islets = (
        [part for part in parts if (part.area >= smallest) == kept] for kept in (True, False)
    )
    if not islands:
        raise InputError(
            f"all of it is smaller than a cell: its area is {land.area:.3g}. Make habitat.cell_size smaller."
        )
    if islets:
        share, (x, y) = sum(one.area for one in islets) / land.area, islets[0].centroid.coords[0]
        notes.append(
            f"left out {count(len(islets), 'island')} too small to mesh, with {100 * share:.2g}% of the area; "
            f"the largest is at x = {x:.6g}, y = {y:.6g}. A smaller habitat.cell_size keeps more."
        )
    if ponds := sum(Polygon(ring).area < smallest for one in islands for ring in one.interiors):
        notes.append(f"filled in {count(ponds, 'lake')} too small to mesh.")
    simplified = [_simplified(one, edge) for one in islands]
    if cut := sum(len(pieces) > 1 for pieces in simplified):
        notes.append(
            f"simplifying cut through a narrow neck in {count(cut, 'island')}. Make habitat.cell_size smaller."
        )
    return [piece for pieces in simplified for piece in pieces]


def _simplified(island: Polygon, edge: float) -> list[Polygon]:
    smallest = (_SMALLEST_SIDE * edge) ** 2
    shape = _without_crumbs(valid_area(shapely.simplify(island, 1e-6 * edge)), smallest)
    if shapely.minimum_clearance(shape) >= 0.49 * edge and not len(_pinches(shape, 0.49 * edge)):
        return list(_with_area(shape, island.area).geoms)
    # What is thin as a whole, like a river's bank, can only have thin cells.
    edge = min(edge, max(5 * island.area / shapely.simplify(shape, 0.3 * edge).length, edge / 20))
    shape = _without_slivers(valid_area(shapely.simplify(shape, 0.02 * edge)), edge, smallest)
    for attempt in range(_ATTEMPTS):
        pieces = _without_crumbs(shape, smallest).geoms
        shape = _with_area(
            MultiPolygon([_without_short_edges(piece, edge) for piece in pieces]), island.area
        )
        pinches, is_valid = _pinches(shape, _CLEARANCE * edge / (1 + attempt // 8)), shape.is_valid
        if is_valid and not len(pinches):
            return list(shape.geoms)
        # More land widens a neck and fills a crack alike.
        shape = shapely.union_all(
            [valid_area(shape), *_offset(pinches, (0.4 + 0.03 * attempt) * edge)]
        )
    where = ", ".join(f"{value:.6g}" for value in island.centroid.coords[0])
    raise InputError(
        f"the island at ({where}) is too intricate for these cells. Make habitat.cell_size smaller."
    )


def _without_crumbs(shape: Geometry, smallest: float) -> MultiPolygon:
    """And without ponds."""
    parts = shapely.get_parts(shape)
    return MultiPolygon(
        [
            Polygon(
                part.exterior, [ring for ring in part.interiors if Polygon(ring).area >= smallest]
            )
            for part in parts
            if part.area >= min(smallest, shapely.area(parts).max())
        ]
    )


def _offset(shape: Geometry, distance: float) -> Geometry:
    return valid_area(shapely.buffer(shape, distance, quad_segs=3))


def _without_slivers(shape: Geometry, edge: float, smallest: float) -> Geometry:
    """Closes narrow inlets and removes narrow spits. A narrow neck is widened, so that it still connects."""
    water, land = _NARROWEST_WATER * edge / 2, _NARROWEST_LAND * edge / 2
    closed = _without_crumbs(shapely.union(shape, _offset(_offset(shape, water), -water)), smallest)
    opened = _offset(_offset(closed, -land), land)
    if opened.area < 0.5 * closed.area:
        return closed
    removed = shapely.get_parts(shapely.difference(closed, _offset(opened, 0.05 * land)))
    shores = shapely.get_parts(opened)
    touches = np.bincount(
        shapely.STRtree(shores).query(removed, "dwithin", 0.1 * land)[0], minlength=len(removed)
    )
    needed = removed[(touches > 1) | (shapely.area(removed) > edge**2)]
    return shapely.union_all([opened, *_offset(needed, land)])


def _pinches(shape: MultiPolygon, clearance: float) -> np.ndarray:
    """The places where two edges that do not meet come too close, as short lines."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(shape))]
    edges = shapely.linestrings(
        np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    )
    ends = np.cumsum([len(ring) - 1 for ring in rings])
    following = np.arange(1, len(edges) + 1)
    following[ends - 1] = np.append(0, ends[:-1])
    first, second = shapely.STRtree(edges).query(edges, "dwithin", clearance)
    apart = (first < second) & (following[first] != second) & (following[second] != first)
    return shapely.shortest_line(edges[first[apart]], edges[second[apart]])


def _without_short_edges(polygon: Polygon, edge: float) -> Polygon:
    outer, *holes = (
        _collapsed(shapely.get_coordinates(ring)[:-1], edge) for ring in shapely.get_rings(polygon)
    )
    return Polygon(outer, holes)


def _collapsed(ring: Floats, edge: float) -> Floats:
    """Merges the ends of the shortest edge again and again, into a point that keeps the area if one is near."""
    points, size = (ring @ [1, 1j]).tolist(), len(ring)
    after, before = [(k + 1) % size for k in range(size)], [(k - 1) % size for k in range(size)]
    queue, gone = sorted((abs(points[after[k]] - points[k]), k) for k in range(size)), set[int]()
    while queue and queue[0][0] < _SHORTEST_EDGE * edge and size - len(gone) > 4:
        length, b = heapq.heappop(queue)
        a, c = before[b], after[b]
        if b in gone or length != abs(points[c] - points[b]):
            continue
        d = after[c]
        middle, chord = (points[b] + points[c]) / 2, points[d] - points[a]
        lost = ((points[b] - points[a]).conjugate() * (points[c] - points[a])).imag
        lost += (
            (points[c] - points[a]).conjugate() * chord - (middle - points[a]).conjugate() * chord
        ).imag
        shift = -1j * lost / chord.conjugate() if chord else 0
        points[b] = middle + (shift if abs(shift) <= length else 0)
        gone.add(c)
        after[b], before[d] = d, b
        for k in (a, b):
            heapq.heappush(queue, (abs(points[after[k]] - points[k]), k))
    kept = np.array([point for k, point in enumerate(points) if k not in gone])
    return np.column_stack([kept.real, kept.imag])


def _with_area(shape: MultiPolygon, area: float) -> MultiPolygon:
    """Moves every vertex out, or in, by the same distance."""

    def moved(ring: Geometry, distance: float) -> Floats:
        points = shapely.get_coordinates(ring)[:-1] @ [1, 1j]
        points += distance * np.sign(-1j * (np.roll(points, -1) - np.roll(points, 1)))
        return np.column_stack([points.real, points.imag])

    for _ in range(4):
        distance, parts = (area - shape.area) / shape.length, shapely.orient_polygons(shape).geoms
        if abs(area - shape.area) > 1e-12 * area:
            shape = MultiPolygon(
                [
                    (
                        moved(one.exterior, distance),
                        [moved(ring, distance) for ring in one.interiors],
                    )
                    for one in parts
                ]
            )
    return shape
