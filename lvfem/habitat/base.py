"""What every kind of habitat provides.

A `Geometry` is the place alone. With a grid it is a `Habitat`, which gives a `HabitatSummary` for
checking a case, and builds a `Domain` for running it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Protocol

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.geo.projection import Projection

if TYPE_CHECKING:
    import shapely
    from dolfinx.mesh import Mesh

    from lvfem.habitat.from_file import FileGeometry
    from lvfem.runtime.parallel import Comm

DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SIMPLICES = ("triangle", "tetrahedron")
SAMPLE_SIZE = 20_000
"""About how many points a summary has. More find smaller mistakes in a case, but more slowly."""
UNNAMED = "unnamed"
"""The name of the rest of a boundary, where only parts of it have names."""
_PROVISIONAL_CELLS = {1: 1000, 2: 2500, 3: 4000}
_TRUSTED_DIGITS = 13
"""The digits of a coordinate that are kept. The other three of a double may be rounding error."""


@dataclass(frozen=True)
class HabitatSummary:
    """What is known of a habitat and its grid without DOLFINx. It is the same on every rank."""

    extent: Floats
    """The lowest and highest coordinate, a row per dimension."""
    cell_type: str
    cell_count: int
    cell_size: float
    """A typical cell's width, which is measured in one of three ways.

    - A box, a raster or a picture: the longest side of the median cell, before any cutting into
      simplices.
    - An outline or a mesh file: the edge of an equilateral cell as large as the median cell.
    - A DOLFINx mesh: the mean diameter of simplices, or else the side of a cube of that diameter.

    They agree on squares and cubes. None is the key `habitat.cell_size`, which is what was asked
    of the mesher.
    """
    node_count: Callable[[int], int]
    """The number of nodes at a degree. It is exact on boxes, and otherwise an estimate."""
    samples: Points
    """Points spread over the habitat, at which a case's coefficients are tried."""
    boundary_samples: Mapping[str, Points]
    """Points on each named boundary."""
    regions: tuple[str, ...] = ()
    """The regions' names. Each adds a row to the samples: 1 inside it, and 0 outside."""
    projection: Projection | None = None
    cell_sides: tuple[float, float] | None = None
    """A cell's lengths along x and y, if the cells are all alike."""
    coast: Floats | None = None
    """The boundary of a 2D mesh, by segment, end and axis. None for a box."""
    coast_slack: float = 0.0
    """How far meshing may have moved the boundary."""
    pixel_grid: tuple[Sequence[float], Sequence[int]] | None = None
    """The transform and shape of the whole raster, if the habitat is one."""
    description: str = ""
    """What was taken as habitat from a file, in words."""

    @property
    def dimension(self) -> int:
        return len(self.extent)

    @property
    def length(self) -> float:
        """The longest side of the bounding box."""
        return float(np.ptp(self.extent, axis=1).max())

    def with_regions(self, points: Points) -> Points:
        """Points as coefficients take them, each in the regions of the sample nearest to it."""
        if not self.regions:
            return points
        from scipy.spatial import KDTree

        _, nearest = KDTree(self.samples[: self.dimension].T).query(points.T)
        return np.vstack([points, self.samples[self.dimension :, nearest]])

    @property
    def edge_segments(self) -> Floats:
        """The edge as seen from above, by segment, end and axis: the coast, or else the extent."""
        if self.coast is not None:
            return self.coast
        (left, right), (bottom, top) = self.extent[:2]
        corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
        return np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)

    @cached_property
    def edge(self) -> shapely.MultiLineString:
        """The same edge, for shapely."""
        import shapely

        return shapely.multilinestrings(self.edge_segments)


@dataclass(frozen=True)
class TrueShore:
    """How much of the habitat's own shore each facet of a mesh's boundary stands for."""

    midpoints: Floats
    """Those of all the boundary's facets, a row to each."""
    stretches: Floats
    """Each facet's length of shore, over its own length."""
    missing: float
    """The share of the shore that no facet is near."""


@dataclass(frozen=True)
class Domain:
    """A DOLFINx mesh of a habitat, with its named parts."""

    mesh: Mesh
    extent: Floats
    boundaries: Mapping[str, Indices]
    """This rank's facets of each named boundary. Together they cover all that is not periodic."""
    periodic_axes: tuple[int, ...] = ()
    regions: Mapping[str, Indices] = field(default_factory=dict)
    """This rank's cells of each region."""
    has_pinches: bool = False
    """Whether cells that do not connect may have nodes at the same place."""
    porosity: Floats | None = None
    """For each of this rank's cells, the true ground over its size, if any neck was widened."""
    true_shore: Callable[[], TrueShore | None] | None = None
    """Measures the habitat's own shore, where the mesh only approximates it. Collective."""


@dataclass(frozen=True)
class Refinement:
    """The change to a case that halves its habitat's cells."""

    key: tuple[str, ...]
    """The path of the case's key, such as ("habitat", "cells")."""
    value: float | list[int]
    """The key's new value."""
    larger_is_finer: bool
    """True for a number of cells, and False for their size."""

    @property
    def name(self) -> str:
        """The key as messages show it, such as "habitat.cells"."""
        return ".".join(self.key)


class Habitat(Protocol):
    """A place with a grid on it."""

    def summary(self) -> HabitatSummary:
        """What a case is checked against."""

    def refined(self) -> Refinement | None:
        """What halves the cells. None for a ready-made mesh, which no key refines."""

    def build(self, comm: Comm) -> Domain:
        """The mesh. Collective. The same habitat and ranks always give the same partition."""


class Geometry(Protocol):
    """A place with no grid on it yet."""

    @property
    def extent(self) -> Floats:
        """The lowest and highest coordinate, a row per dimension."""

    @property
    def size(self) -> float:
        """The length, area or volume."""

    @property
    def projection(self) -> Projection | None:
        """Its place on the Earth, if it has one."""

    @property
    def boundaries(self) -> tuple[str, ...]:
        """The boundaries' names. A coarse grid may lose one, as when it fills in every lake."""

    def meshed(self, cell_size: float, cell_type: str | None = None) -> Habitat:
        """The place with cells of about this width."""


def provisional_size(geometry: Geometry | FileGeometry) -> float:
    """The cells on which a case is checked before a run chooses its own."""
    dimension = len(geometry.extent)
    return float(f"{(geometry.size / _PROVISIONAL_CELLS[dimension]) ** (1 / dimension):.2g}")


def round_coordinates(points: Points, extent: Floats) -> Points:
    """Coordinates less their rounding error, so that `x < 0.3` means the same on every rank."""
    rounded = np.empty_like(points)
    for axis, ends in enumerate(extent):
        decimals = _TRUSTED_DIGITS - math.ceil(math.log10(np.abs(ends).max()))
        # Adding zero turns -0.0 into 0.0.
        rounded[axis] = np.round(points[axis], decimals) + 0.0
        for end in ends:
            is_at_end = np.abs(points[axis] - end) <= 10.0**-decimals
            rounded[axis, is_at_end] = end
    return rounded
