"""A whole mesh as plain arrays, as a file gives it. One rank holds it, and deals it out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices, Points, describe_point
from lvfem.errors import InputError
from lvfem.habitat.base import (
    DIMENSIONS,
    SAMPLE_SIZE,
    SIMPLICES,
    UNNAMED,
    HabitatSummary,
    round_coordinates,
)
from lvfem.habitat.sides import facets_by_side
from lvfem.small_matrices import determinants

FACETS = {
    "interval": [[0], [1]],
    "triangle": [[1, 2], [0, 2], [0, 1]],
    "quadrilateral": [[0, 1], [0, 2], [1, 3], [2, 3]],
    "tetrahedron": [[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]],
    "hexahedron": [
        [0, 1, 2, 3],
        [0, 1, 4, 5],
        [0, 2, 4, 6],
        [1, 3, 5, 7],
        [2, 3, 6, 7],
        [4, 5, 6, 7],
    ],
}
"""The vertices of each facet, as `basix.topology` has them. Checking a case loads no FEniCSx."""
VERTICES_PER_CELL = {shape: int(np.max(facets)) + 1 for shape, facets in FACETS.items()}
VERTICES_PER_FACET = {shape: len(facets[0]) for shape, facets in FACETS.items()}

_SIZE_AT_UNIT_EDGE = {"triangle": 0.433, "tetrahedron": 0.118}
"""The sizes of equilateral simplices: √3 / 4 and √2 / 12."""
_SIMPLICES_PER_CUBE = {"triangle": 2, "tetrahedron": 6}
_SAMPLES_PER_REGION = 50
"""Each region has up to this many samples of its own, so that a small one is not missed."""


class OuterFacets(NamedTuple):
    """The facets that belong to one cell only."""

    vertices: Indices
    """The vertices of each, sorted."""
    cells: Indices
    """The cell of each."""


@dataclass(frozen=True)
class MeshArrays:
    """A whole mesh, with its named facets and regions."""

    cell_type: str
    points: Floats
    """The nodes' coordinates, one to a row. Every one is used."""
    nodes: Indices
    """The nodes of each cell, in Basix's order: the vertices come first."""
    degree: int = 1
    """The degree of the cells' shape. Above 1 they may be curved."""
    named_facets: Mapping[str, Indices] = field(default_factory=dict)
    """Facets by their vertices. Without any, the boundaries are the bounding box's sides."""
    regions: Mapping[str, Indices] = field(default_factory=dict)
    """The cells of each region."""
    porosity: Floats | None = None
    """Each cell's true ground over its size, if any neck was widened."""

    @property
    def dimension(self) -> int:
        return DIMENSIONS[self.cell_type]

    @property
    def vertices(self) -> Indices:
        """The vertices of each cell."""
        return self.nodes[:, : VERTICES_PER_CELL[self.cell_type]]

    @cached_property
    def extent(self) -> Floats:
        return np.column_stack([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def outer_facets(self) -> OuterFacets:
        of_a_cell = FACETS[self.cell_type]
        facets = np.sort(self.vertices[:, of_a_cell], axis=-1).reshape(-1, len(of_a_cell[0]))
        order = np.lexsort(facets.T)
        equals_next = (facets[order[1:]] == facets[order[:-1]]).all(axis=1)
        in_three_cells = np.flatnonzero(equals_next[1:] & equals_next[:-1])
        if in_three_cells.size:
            vertex = facets[order[in_three_cells[0]], 0]
            where = describe_point(self.points[vertex])
            raise InputError(f"cells overlap or are repeated at {where}. Mesh it again.")
        is_shared = np.append(equals_next, False) | np.append(False, equals_next)
        outer = order[~is_shared]
        return OuterFacets(facets[outer], outer // len(of_a_cell))

    @cached_property
    def boundaries(self) -> dict[str, Indices]:
        """The rows of `outer_facets` on each named boundary. Together they cover all."""
        outer = self.outer_facets.vertices
        named = {name: is_among(outer, facets) for name, facets in self.named_facets.items()}
        if not any(chosen.any() for chosen in named.values()):
            named |= facets_by_side(self.points[outer], self.extent)
        has_no_name = ~np.any(list(named.values()), axis=0)
        named[UNNAMED] = named.get(UNNAMED, False) | has_no_name
        return {name: np.flatnonzero(chosen) for name, chosen in named.items() if chosen.any()}

    @cached_property
    def corner_volumes(self) -> Floats:
        """By cell and corner, the signed size that the cell would have if all were like that one.

        A simplex is alike at all its corners, and has one column.
        """
        vertices = self.vertices
        if self.cell_type in SIMPLICES:
            edges = self.points[vertices[:, 1:]] - self.points[vertices[:, :1]]
            return determinants(edges)[:, None] / math.factorial(self.dimension)
        # Bit k of a vertex's number says at which end of axis k it is.
        bits = 1 << np.arange(self.dimension)
        volumes = []
        for corner in range(2**self.dimension):
            ends = self.points[vertices[:, corner | bits]]
            starts = self.points[vertices[:, corner & ~bits]]
            volumes.append(determinants(ends - starts))
        return np.column_stack(volumes)

    @property
    def size(self) -> float:
        """The length, area or volume, with curved cells taken as straight."""
        return float(self.cell_volumes.sum())

    @property
    def cell_size(self) -> float:
        """The edge of an equilateral cell that is as large as the median cell."""
        at_unit_edge = _SIZE_AT_UNIT_EDGE.get(self.cell_type, 1.0)
        return float(np.median(self.cell_volumes) / at_unit_edge) ** (1 / self.dimension)

    def summary(self) -> HabitatSummary:
        """What a case is checked against. Flat, folded and overlapping cells are refused."""
        self._refuse_folded_cells()
        outer = self.outer_facets
        boundary_samples = {}
        for name, rows in self.boundaries.items():
            chosen = _thinned(rows, SAMPLE_SIZE)
            boundary_samples[name] = self._samples(outer.vertices[chosen, :1], outer.cells[chosen])
        sampled = self._sampled_cells()
        vertex_count = len(np.unique(self.vertices))
        cell_size = self.cell_size
        return HabitatSummary(
            extent=self.extent,
            cell_type=self.cell_type,
            cell_count=len(self.nodes),
            cell_size=cell_size,
            node_count=partial(estimate_nodes, vertex_count, len(self.nodes), self.cell_type),
            samples=self._samples(self.vertices[sampled], sampled),
            boundary_samples=boundary_samples,
            regions=tuple(self.regions),
            coast=self.points[outer.vertices] if self.dimension == 2 else None,
            coast_slack=cell_size,
        )

    @property
    def cell_volumes(self) -> Floats:
        return np.abs(self.corner_volumes.mean(axis=1))

    def _refuse_folded_cells(self) -> None:
        if self.degree > 1:
            # The vertices of a curved cell do not tell.
            return
        volumes = self.corner_volumes
        folded = np.flatnonzero(volumes.min(axis=1) * volumes.max(axis=1) <= 0)
        if folded.size:
            where = describe_point(self.points[self.vertices[folded[0]]].mean(axis=0))
            raise InputError(
                f"the cell at {where} is flat or folded ({len(folded)} in all). Mesh it again; "
                "in gmsh, try Mesh.RecombineAll = 0 with Mesh.SubdivisionAlgorithm = 1."
            )

    def _sampled_cells(self) -> Indices:
        overall = _thinned(np.arange(len(self.nodes)), SAMPLE_SIZE)
        in_regions = [_thinned(cells, _SAMPLES_PER_REGION) for cells in self.regions.values()]
        return np.unique(np.concatenate([overall, *in_regions]))

    def _samples(self, corners: Indices, cells: Indices) -> Points:
        """The mean of each row of `corners`, with a row for each region: is its cell in there?"""
        points = round_coordinates(self.points[corners].mean(axis=1).T, self.extent)
        in_regions = [np.isin(cells, members) for members in self.regions.values()]
        return np.vstack([points, *in_regions])


def estimate_nodes(vertices: int, cells: int, cell_type: str, degree: int) -> int:
    """About how many nodes a mesh has at a degree. It is exact at degree 1.

    Above that, the nodes inside grow with the volume, and those of the rim with the surface.
    """
    dimension = DIMENSIONS[cell_type]
    inside = cells / _SIMPLICES_PER_CUBE.get(cell_type, 1)
    rim = vertices - inside
    return round(inside * degree**dimension + rim * degree ** (dimension - 1))


def vertex_keys(vertices: Indices) -> np.ndarray:
    """One sortable value for each row of vertices, whatever their order in the row."""
    # Big-endian bytes sort as the numbers do.
    rows = np.ascontiguousarray(np.sort(vertices, axis=1), dtype=">i8")
    return rows.view(f"S{rows.shape[1] * rows.itemsize}").ravel()


def is_among(facets: Indices, others: Indices) -> np.ndarray:
    """Which facets have the same vertices as one of the others."""
    return np.isin(vertex_keys(facets), vertex_keys(others))


def _thinned(rows: Indices, most: int) -> Indices:
    return rows[:: 1 + len(rows) // most]
