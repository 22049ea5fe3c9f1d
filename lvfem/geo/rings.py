"""Moving and merging the vertices of polygons, with an eye on their area.

Points are complex numbers here, so that multiplying by −i turns a direction to the right.
"""

import heapq

import numpy as np
import shapely
from shapely import LinearRing, MultiPolygon, Polygon

from lvfem.arrays import Floats

_FEWEST_VERTICES = 4
_AREA_TOLERANCE = 1e-12
_AREA_CORRECTIONS = 4
"""The most times that the vertices are moved. Each leaves a small share of the error before it."""


def without_short_edges(polygon: Polygon, shortest: float) -> Polygon:
    """The polygon with each edge below a length merged into a point. It may cross itself."""
    shell, *holes = [_collapsed(ring, shortest) for ring in shapely.get_rings(polygon)]
    return Polygon(shell, holes)


def with_area(shape: MultiPolygon, area: float) -> MultiPolygon:
    """The shape with every vertex moved out, or in, by the distance that gives it this area."""
    for _ in range(_AREA_CORRECTIONS):
        missing = area - shape.area
        if abs(missing) <= _AREA_TOLERANCE * area:
            break
        distance = missing / shape.length
        parts = []
        for part in shapely.orient_polygons(shape).geoms:
            holes = [_moved_right(ring, distance) for ring in part.interiors]
            parts.append((_moved_right(part.exterior, distance), holes))
        shape = MultiPolygon(parts)
    return shape


def _collapsed(ring: LinearRing, shortest: float) -> Floats:
    """The ring's vertices, after merging the ends of its shortest edge again and again."""
    points = _vertices(ring).tolist()
    size = len(points)
    after = [(vertex + 1) % size for vertex in range(size)]
    before = [(vertex - 1) % size for vertex in range(size)]
    gone: set[int] = set()

    def edge_from(vertex: int) -> tuple[float, int]:
        return abs(points[after[vertex]] - points[vertex]), vertex

    queue = sorted(edge_from(vertex) for vertex in range(size))
    while queue and queue[0][0] < shortest and size - len(gone) > _FEWEST_VERTICES:
        length, start = heapq.heappop(queue)
        is_outdated = start in gone or (length, start) != edge_from(start)
        if is_outdated:
            continue
        previous = before[start]
        end = after[start]
        following = after[end]
        points[start] = _merged(points[previous], points[start], points[end], points[following])
        gone.add(end)
        after[start] = following
        before[following] = start
        heapq.heappush(queue, edge_from(previous))
        heapq.heappush(queue, edge_from(start))
    kept = [point for vertex, point in enumerate(points) if vertex not in gone]
    return _coordinates(np.array(kept))


def _merged(a: complex, b: complex, c: complex, d: complex) -> complex:
    """The point to put for b and c in the path a, b, c, d.

    It is the one nearest to their middle that keeps the area, or the middle if that is far off.
    """
    middle = (b + c) / 2
    chord = d - a
    if not chord:
        return middle
    twice_lost_area = _cross(b - a, c - a) + (_cross(c - a, chord) - _cross(middle - a, chord))
    shift = -1j * twice_lost_area / chord.conjugate()
    return middle + shift if abs(shift) <= abs(c - b) else middle


def _cross(first: complex, second: complex) -> float:
    return (first.conjugate() * second).imag


def _moved_right(ring: LinearRing, distance: float) -> Floats:
    """The ring's vertices, each moved at right angles to the line between its neighbours."""
    points = _vertices(ring)
    along = np.roll(points, -1) - np.roll(points, 1)
    return _coordinates(points + distance * np.sign(-1j * along))


def _vertices(ring: LinearRing) -> np.ndarray:
    return shapely.get_coordinates(ring)[:-1] @ [1, 1j]


def _coordinates(points: np.ndarray) -> Floats:
    return np.column_stack([points.real, points.imag])
