"""A line, a rectangle or a cuboid, cut into equal cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from lvfem.arrays import AXES, Floats, Indices, Points
from lvfem.geo.projection import own_projection, read_crs
from lvfem.habitat.base import (
    SAMPLE_SIZE,
    SIDES,
    Domain,
    HabitatSummary,
    Refinement,
    round_coordinates,
)
from lvfem.habitat.meshing.lattice import cells_of_unit_cube

if TYPE_CHECKING:
    from lvfem.runtime.parallel import Comm


@dataclass(frozen=True)
class Box:
    bounds: Sequence[Sequence[float]]
    """A pair (lowest, highest) per dimension."""
    cells: Sequence[int]
    """How many along each axis. With simplices, each is cut into 2 triangles or 6 tetrahedra."""
    periodic: Sequence[str] = ()
    cell_type: str | None = None
    """By default "interval", "quadrilateral" or "hexahedron"; or "triangle", "tetrahedron"."""
    crs: str | None = None
    """A projection, such as "EPSG:27700", in whose kilometres the bounds are."""

    @property
    def shape(self) -> str:
        return self.cell_type or ("interval", "quadrilateral", "hexahedron")[len(self.bounds) - 1]

    @property
    def extent(self) -> Floats:
        return np.array(self.bounds, dtype=np.float64)

    @property
    def periodic_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, name in enumerate(AXES) if name in self.periodic)

    @property
    def sides(self) -> dict[str, tuple[int, int]]:
        """Each boundary's axis, and its end of that axis: 0 or 1."""
        open_axes = [axis for axis in range(len(self.bounds)) if axis not in self.periodic_axes]
        return {SIDES[axis][end]: (axis, end) for axis in open_axes for end in (0, 1)}

    def vertices(self, lattice: Sequence[Indices]) -> Points:
        """The coordinates of lattice points, exact at both ends."""
        fractions = np.array(lattice) / np.array(self.cells)[:, None]
        lowest, highest = self.extent.T[:, :, None]
        return np.where(fractions == 1, highest, lowest + (highest - lowest) * fractions)

    def node_count(self, degree: int) -> int:
        return math.prod(
            degree * n + (axis not in self.periodic_axes) for axis, n in enumerate(self.cells)
        )

    def summary(self) -> HabitatSummary:
        extent = self.extent
        most = round(SAMPLE_SIZE ** (1 / len(extent)))
        picks = [np.linspace(0, n, min(n, most) + 1).round().astype(int) for n in self.cells]
        samples = round_coordinates(
            self.vertices([grid.ravel() for grid in np.meshgrid(*picks, indexing="ij")]), extent
        )
        sides = (np.ptp(extent, axis=1) / self.cells).tolist()
        return HabitatSummary(
            extent=extent,
            cell_type=self.shape,
            cell_count=math.prod(self.cells) * len(cells_of_unit_cube(self.shape)),
            cell_size=max(sides),
            node_count=self.node_count,
            samples=samples,
            projection=own_projection(crs) if (crs := read_crs(self.crs)) else None,
            cell_sides=(sides[0], sides[1]) if len(sides) > 1 else None,
            boundary_samples={
                name: samples[:, samples[axis] == extent[axis, end]]
                for name, (axis, end) in self.sides.items()
            },
        )

    def refined(self) -> Refinement:
        doubled = [2 * count for count in self.cells]
        return Refinement(("habitat", "cells"), doubled, larger_is_finer=True)

    def build(self, comm: Comm) -> Domain:
        from lvfem.habitat.meshing.distribute import facets_on_side, lattice_mesh

        mesh = lattice_mesh(comm, self.shape, self.cells, self.vertices)
        boundaries = {
            name: facets_on_side(mesh, self.extent, *side) for name, side in self.sides.items()
        }
        return Domain(mesh, self.extent, boundaries, self.periodic_axes)
