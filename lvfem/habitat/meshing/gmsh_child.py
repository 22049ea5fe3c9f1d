"""gmsh, in a process of its own.

It can crash on a bad file, and it keeps global state that may be the user's.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.runtime.child import ChildError, call_in_child

type Elements = dict[int, Indices]
"""By gmsh's element type, the nodes of each element, as rows of the mesh's points."""

# Three of gmsh's element types, and two of its algorithms.
LINE = 1
TRIANGLE = 2
QUADRANGLE = 3
_FRONTAL_DELAUNAY = 6
_FRONTAL_DELAUNAY_FOR_QUADS = 8

_EVERY_ENTITY = -1


class Ring(NamedTuple):
    """A closed part of a polygon's boundary."""

    boundary: str
    points: Floats
    """Its vertices, one to a row. The first is not repeated."""


class ElementType(NamedTuple):
    """One of gmsh's element types, as its `getElementProperties` describes it."""

    name: str
    dimension: int
    degree: int
    node_count: int
    reference_points: Floats
    vertex_count: int


class Group(NamedTuple):
    """One of gmsh's physical groups."""

    dimension: int
    tag: int
    name: str
    elements: Elements


@dataclass(frozen=True)
class GmshMesh:
    """A mesh as gmsh holds it."""

    points: Floats
    """Three coordinates to a row, in the order of gmsh's tags."""
    elements: list[Elements]
    """The elements of each dimension, from 0 to 3."""
    types: dict[int, ElementType]
    groups: list[Group]


def mesh_polygons(polygons: list[list[Ring]], recombine: bool) -> GmshMesh:
    """A mesh with edges of length 1: of triangles, or with `recombine` mostly of quadrilaterals.

    A polygon is its outer ring followed by its holes.
    """
    return _in_child(_mesh_polygons, polygons, recombine)


def open_mesh(path: str) -> GmshMesh:
    """The mesh in a file. gmsh runs a file that is not a mesh as a script, so check it first."""
    return _in_child(_open_mesh, path)


def _in_child(task: Callable[..., GmshMesh], *arguments: Any) -> GmshMesh:
    try:
        return call_in_child(task, *arguments)
    except ChildError as error:
        raise InputError(f"gmsh failed on it ({str(error).removeprefix('Exception: ')}).") from None


# The rest runs in the child.


def _start_gmsh() -> Any:
    import gmsh

    gmsh.initialize(readConfigFiles=False)
    gmsh.option.setNumber("General.Terminal", 0)
    return gmsh


def _open_mesh(path: str) -> GmshMesh:
    gmsh = _start_gmsh()
    gmsh.open(path)
    return _contents(gmsh.model)


def _mesh_polygons(polygons: list[list[Ring]], recombine: bool) -> GmshMesh:
    gmsh = _start_gmsh()
    geo = gmsh.model.geo
    boundaries: dict[str, list[int]] = defaultdict(list)
    for rings in polygons:
        loops = []
        for ring in rings:
            lines = _add_lines(geo, ring.points)
            loops.append(geo.addCurveLoop(lines))
            boundaries[ring.boundary] += lines
        geo.addPlaneSurface(loops)
    geo.synchronize()
    for name, lines in boundaries.items():
        gmsh.model.addPhysicalGroup(1, lines, name=name)
    options = {
        "MeshSizeMax": 1,
        "MeshSizeExtendFromBoundary": 0,
        "MeshSizeFromPoints": 0,
        "Smoothing": 3,
        "Algorithm": _FRONTAL_DELAUNAY_FOR_QUADS if recombine else _FRONTAL_DELAUNAY,
        "RecombineAll": int(recombine),
        "RecombinationAlgorithm": 0,  # the simple one
    }
    for name, value in options.items():
        gmsh.option.setNumber(f"Mesh.{name}", value)
    gmsh.model.mesh.generate(2)
    return _contents(gmsh.model)


def _add_lines(geo: Any, ring: Floats) -> list[int]:
    """The tags of new lines around the ring, each divided into equal edges of about length 1."""
    starts = [geo.addPoint(x, y, 0) for x, y in ring]
    ends = starts[1:] + starts[:1]
    lengths = np.hypot(*(np.roll(ring, -1, axis=0) - ring).T)
    lines = []
    for start, end, length in zip(starts, ends, lengths, strict=True):
        line = geo.addLine(start, end)
        geo.mesh.setTransfiniteCurve(line, max(round(length), 1) + 1)
        lines.append(line)
    return lines


def _contents(model: Any) -> GmshMesh:
    tags, coordinates, _ = model.mesh.getNodes()
    order = np.argsort(tags)
    sorted_tags = tags[order]

    def elements_of(dimension: int, entities: list[int]) -> Elements:
        parts = defaultdict(list)
        for entity in entities:
            found = model.mesh.getElements(dimension, entity)
            for kind, element_tags, node_tags in zip(*found, strict=True):
                nodes = np.searchsorted(sorted_tags, node_tags)
                parts[int(kind)].append(nodes.reshape(len(element_tags), -1))
        return {kind: np.concatenate(nodes) for kind, nodes in parts.items()}

    elements = [elements_of(dimension, [_EVERY_ENTITY]) for dimension in range(4)]
    types = {}
    for of_one_dimension in elements:
        for kind in of_one_dimension:
            types[kind] = ElementType(*model.mesh.getElementProperties(kind))
    groups = []
    for dimension, tag in model.getPhysicalGroups():
        members = elements_of(dimension, model.getEntitiesForPhysicalGroup(dimension, tag))
        groups.append(Group(dimension, tag, model.getPhysicalName(dimension, tag), members))
    return GmshMesh(coordinates.reshape(-1, 3)[order], elements, types, groups)
