"""What every kind of habitat provides."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Protocol

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.geo.projection import Projection

if TYPE_CHECKING:
    from dolfinx.mesh import Mesh

    from lvfem.runtime.parallel import Comm

SIDES = (("left", "right"), ("bottom", "top"), ("back", "front"))
DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
SIMPLICES = ("triangle", "tetrahedron")
SAMPLE_SIZE = 20_000
UNNAMED = "unnamed"
"""The rest of a boundary, where only parts of it have names."""


@dataclass(frozen=True)
class HabitatSummary:
    """What can be known of a habitat before it is meshed. The same on every rank."""

    extent: Floats
    """The lowest and highest coordinate, a row per dimension."""
    cell_type: str
    cell_count: int
    cell_size: float
    """A typical cell's width. Each kind of habitat says how it measures that."""
    node_count: Callable[[int], int]
    """For a degree. Exact on boxes."""
    samples: Points
    boundary_samples: Mapping[str, Points]
    """Points on each named boundary."""
    regions: tuple[str, ...] = ()
    """Each adds a row to the samples, after the coordinates: 1 inside it, and 0 outside."""
    projection: Projection | None = None
    cell_sides: tuple[float, float] | None = None
    """Along x and y, if the cells are all alike."""
    coast: Floats | None = None
    """In 2D, the boundary by segment, end and axis. None for a box."""
    coast_slack: float = 0.0
    """How far meshing may have moved the boundary."""
    pixel_grid: tuple[Sequence[float], Sequence[int]] | None = None
    """Of a raster: its transform and shape."""
    description: str = ""
    """What was taken as habitat from a file."""

    @property
    def dimension(self) -> int:
        return len(self.extent)

    @property
    def length(self) -> float:
        return float((self.extent[:, 1] - self.extent[:, 0]).max())


@dataclass(frozen=True)
class Domain:
    mesh: Mesh
    extent: Floats
    boundaries: Mapping[str, Indices]
    """This rank's facets of each named boundary. Together they cover all that is not periodic."""
    periodic_axes: tuple[int, ...] = ()
    regions: Mapping[str, Indices] = field(default_factory=dict)
    """This rank's cells of each."""
    has_pinches: bool = False
    """Whether cells that do not connect may have nodes at the same place."""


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
    def summary(self) -> HabitatSummary: ...

    def refined(self) -> Refinement | None:
        """What halves the cells. None for a ready-made mesh, which no key refines."""

    def build(self, comm: Comm) -> Domain:
        """Collective. The same habitat and ranks always give the same partition."""


def round_coordinates(points: Points, extent: Floats) -> Points:
    """Coordinates less their rounding error, so that `x < 0.3` means the same at every node and rank."""
    tidied = np.empty_like(points)
    for axis, ends in enumerate(extent):
        decimals = 13 - math.ceil(math.log10(np.abs(ends).max()))
        tidied[axis] = np.round(points[axis], decimals) + 0.0
        for end in ends:
            tidied[axis, np.abs(points[axis] - end) <= 10.0**-decimals] = end
    return tidied
