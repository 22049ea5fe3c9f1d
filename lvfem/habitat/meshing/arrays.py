"""A whole mesh as plain arrays, as a file gives it. One rank holds it, and deals it out."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from lvfem.arrays import Floats, Indices, describe_point
from lvfem.errors import InputError
from lvfem.habitat.base import (
    DIMENSIONS,
    SAMPLE_SIZE,
    SIDES,
    SIMPLICES,
    UNNAMED,
    HabitatSummary,
    round_coordinates,
)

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


@dataclass(frozen=True)
class MeshArrays:
    cell_type: str
    points: Floats
    """One to a row. Every one is used."""
    nodes: Indices
    """Of each cell, in Basix's order: the vertices come first."""
    degree: int = 1
    named_facets: Mapping[str, Indices] = field(default_factory=dict)
    """By their vertices. Without any, the boundaries are the bounding box's sides."""
    regions: Mapping[str, Indices] = field(default_factory=dict)

    @property
    def vertices(self) -> Indices:
        return self.nodes[:, : np.max(FACETS[self.cell_type]) + 1]

    @cached_property
    def extent(self) -> Floats:
        return np.column_stack([self.points.min(axis=0), self.points.max(axis=0)])

    @cached_property
    def outer_facets(self) -> tuple[Indices, Indices]:
        """Their sorted vertices, and the cell of each."""
        each = FACETS[self.cell_type]
        facets = np.sort(self.vertices[:, each], axis=-1).reshape(-1, len(each[0]))
        order = np.lexsort(facets.T)
        repeats = (facets[order[1:]] == facets[order[:-1]]).all(axis=1)
        if (thrice := np.flatnonzero(repeats[1:] & repeats[:-1])).size:
            where = describe_point(self.points[facets[order[thrice[0]], 0]])
            raise InputError(f"cells overlap or are repeated at {where}. Mesh it again.")
        single = order[~(np.append(repeats, False) | np.append(False, repeats))]
        return facets[single], single // len(each)

    @cached_property
    def boundaries(self) -> dict[str, Indices]:
        """Rows of `outer_facets`. Together they cover all."""
        outer = self.outer_facets[0]
        named = {
            name: has_rows(outer, np.sort(facets)) for name, facets in self.named_facets.items()
        }
        if not any(chosen.any() for chosen in named.values()):
            for axis, ends in enumerate(self.extent):
                for end, name in zip(ends, SIDES[axis], strict=True):
                    named[name] = (
                        np.abs(self.points[outer, axis] - end) <= 1e-10 * np.ptp(ends)
                    ).all(axis=1)
        named[UNNAMED] = named.get(UNNAMED, False) | ~np.any(list(named.values()), axis=0)
        return {name: np.flatnonzero(chosen) for name, chosen in named.items() if chosen.any()}

    @cached_property
    def corner_volumes(self) -> Floats:
        """By cell and vertex: the signed size that the cell would have if it were all like that corner."""
        dimension, vertices = DIMENSIONS[self.cell_type], self.vertices
        if self.cell_type in SIMPLICES:
            edges = self.points[vertices[:, 1:]] - self.points[vertices[:, :1]]
            return np.linalg.det(edges)[:, None] / math.factorial(dimension)
        bits = 1 << np.arange(dimension)
        return np.column_stack(
            [
                np.linalg.det(
                    self.points[vertices[:, corner | bits]]
                    - self.points[vertices[:, corner & ~bits]]
                )
                for corner in range(2**dimension)
            ]
        )

    @property
    def size(self) -> float:
        """The length, area or volume, with curved cells taken as straight."""
        return float(np.abs(self.corner_volumes.mean(axis=1)).sum())

    def summary(self) -> HabitatSummary:
        volumes, dimension = self.corner_volumes, DIMENSIONS[self.cell_type]
        if (
            self.degree == 1
            and (folded := np.flatnonzero(volumes.min(axis=1) * volumes.max(axis=1) <= 0)).size
        ):
            where = describe_point(self.points[self.vertices[folded[0]]].mean(axis=0))
            raise InputError(
                f"the cell at {where} is flat or folded ({len(folded)} in all). "
                "Mesh it again; in gmsh, try Mesh.RecombineAll = 0 with Mesh.SubdivisionAlgorithm = 1."
            )
        # An equilateral simplex fills this share of the cube on its edge.
        filled = {"triangle": 0.433, "tetrahedron": 0.118}.get(self.cell_type, 1.0)
        cell_size = float(np.median(np.abs(volumes.mean(axis=1))) / filled) ** (1 / dimension)
        facets, owners = self.outer_facets
        some = _thinned(np.arange(len(self.nodes)))
        # Each region has a few samples of its own, however small it is.
        some = np.unique(
            np.concatenate(
                [some, *(cells[:: 1 + len(cells) // 50] for cells in self.regions.values())]
            )
        )
        return HabitatSummary(
            extent=self.extent,
            cell_type=self.cell_type,
            cell_count=len(self.nodes),
            cell_size=cell_size,
            node_count=partial(
                estimate_nodes, len(np.unique(self.vertices)), len(self.nodes), self.cell_type
            ),
            samples=self._sites(self.vertices[some], some),
            boundary_samples={
                name: self._sites(facets[_thinned(rows), :1], owners[_thinned(rows)])
                for name, rows in self.boundaries.items()
            },
            regions=tuple(self.regions),
            coast=self.points[facets] if dimension == 2 else None,
            coast_slack=cell_size,
        )

    def _sites(self, corners: Indices, cells: Indices) -> Floats:
        points = round_coordinates(self.points[corners].mean(axis=1).T, self.extent)
        return np.vstack([points, *(np.isin(cells, members) for members in self.regions.values())])


def estimate_nodes(vertices: int, cells: int, cell_type: str, degree: int) -> int:
    """Exact at degree 1. Above it, the inside grows with the volume and the rim with the surface."""
    dimension = DIMENSIONS[cell_type]
    inside = cells / {"triangle": 2, "tetrahedron": 6}.get(cell_type, 1)
    return round(inside * degree**dimension + (vertices - inside) * degree ** (dimension - 1))


def has_rows(rows: Indices, among: Indices) -> np.ndarray:
    kinds = np.unique(
        np.vstack([rows, among.reshape(-1, rows.shape[1])]), axis=0, return_inverse=True
    )[1].ravel()
    return np.isin(kinds[: len(rows)], kinds[len(rows) :])


def bisect(centres: Floats, parts: int) -> Indices:
    """The part of each cell, by halving the parts and cutting the longest side to match."""
    if parts == 1 or not len(centres):
        return np.zeros(len(centres), dtype=np.int32)
    first = (parts + 1) // 2
    order = np.argsort(centres[:, np.ptp(centres, axis=0).argmax()], kind="stable")
    low, high = np.split(order, [(2 * len(centres) * first + parts) // (2 * parts)])
    result = np.empty(len(centres), dtype=np.int32)
    result[low], result[high] = (
        bisect(centres[low], first),
        first + bisect(centres[high], parts - first),
    )
    return result


def _thinned(rows: Indices) -> Indices:
    return rows[:: 1 + len(rows) // SAMPLE_SIZE]
