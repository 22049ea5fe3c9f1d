"""A line, a rectangle or a cuboid, cut into equal cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from lvfem.arrays import AXES, Floats, Indices, Points
from lvfem.geo.projection import Projection, own_projection, read_crs
from lvfem.habitat.base import (
    DIMENSIONS,
    SAMPLE_SIZE,
    Domain,
    HabitatSummary,
    Refinement,
    round_coordinates,
)
from lvfem.habitat.meshing.lattice import cells_of_unit_cube
from lvfem.habitat.sides import Side, named_sides
from lvfem.keys import AUTO, CRS, Finite, Kind, case_key

if TYPE_CHECKING:
    from lvfem.runtime.parallel import Comm

_DEFAULT_CELL_TYPES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}

_Pair = Annotated[list[Finite], Field(min_length=2, max_length=2)]
_Count = Annotated[int, Field(gt=0, lt=2**53)]
_ONE_FOR_EACH_AXIS = Field(min_length=1, max_length=3)
_BOUNDS = Kind(
    Annotated[list[_Pair], _ONE_FOR_EACH_AXIS],
    "1, 2 or 3 pairs of numbers, such as [[0, 300], [0, 100]]",
)
_CELLS = Kind(
    Annotated[list[_Count], _ONE_FOR_EACH_AXIS] | Literal["auto"],
    'a whole number above 0 for each dimension, such as [150, 50], or "auto"',
)
_DIRECTIONS = Kind(list[Literal["x", "y", "z"]], 'a list of directions, such as ["x", "y"]')
_CELL_TYPE = Kind(str, f"one of {', '.join(DIMENSIONS)}")


@dataclass(frozen=True)
class BoxGeometry:
    """A line, a rectangle or a cuboid, with no grid. The fields are those of `Box`."""

    bounds: Sequence[Sequence[float]]
    periodic: Sequence[str] = ()
    crs: str | None = None

    @property
    def extent(self) -> Floats:
        return np.array(self.bounds, dtype=np.float64)

    @property
    def lengths(self) -> Floats:
        """Its length along each axis."""
        return np.ptp(self.extent, axis=1)

    @property
    def size(self) -> float:
        return float(self.lengths.prod())

    @property
    def projection(self) -> Projection | None:
        crs = read_crs(self.crs)
        return own_projection(crs) if crs else None

    @property
    def periodic_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, name in enumerate(AXES) if name in self.periodic)

    @property
    def sides(self) -> dict[str, Side]:
        """The sides that are boundaries: those that are not periodic."""
        sides = named_sides(len(self.bounds))
        return {name: side for name, side in sides.items() if side.axis not in self.periodic_axes}

    @property
    def boundaries(self) -> tuple[str, ...]:
        return tuple(self.sides)

    def meshed(self, cell_size: float, cell_type: str | None = None) -> Box:
        """The box with the fewest cells whose sides are no longer than `cell_size`."""
        # The factor keeps a rounding error from adding a cell where the size divides a length.
        cells = [math.ceil(length / cell_size * (1 - 1e-12)) for length in self.lengths]
        return Box(self.bounds, cells, self.periodic, cell_type, self.crs)


@dataclass(frozen=True)
class Box:
    """A habitat that is a line, a rectangle or a cuboid, cut into equal cells.

    Its boundaries are "left" and "right" (x), "bottom" and "top" (y), and "back" and "front" (z).

    Args:
        bounds: A pair (lowest, highest) for each of 1, 2 or 3 dimensions.
        cells: The number of cells along each axis. With simplices, each is cut into 2 triangles or
            6 tetrahedra. With "auto", the default, a run chooses them to meet its accuracy.
        periodic: The directions whose two ends are joined, such as ["x", "y"].
        cell_type: By default "interval", "quadrilateral" or "hexahedron". The others are
            "triangle" and "tetrahedron".
        crs: A projection, such as "EPSG:27700", in whose kilometres the bounds are.

    Example:
        A strip whose left and right ends are joined:

        >>> habitat = lvfem.Box([(0, 300), (0, 100)], cells=[150, 50], periodic=["x"])
    """

    bounds: Sequence[Sequence[float]] = field(metadata=case_key("habitat", _BOUNDS))
    cells: Any = field(default=AUTO, metadata=case_key("habitat", _CELLS, AUTO))
    periodic: Sequence[str] = field(default=(), metadata=case_key("habitat", _DIRECTIONS, []))
    cell_type: str | None = field(default=None, metadata=case_key("habitat", _CELL_TYPE))
    crs: str | None = field(default=None, metadata=case_key("habitat", CRS))

    @property
    def geometry(self) -> BoxGeometry:
        """The box without its cells."""
        return BoxGeometry(self.bounds, self.periodic, self.crs)

    def summary(self) -> HabitatSummary:
        """What a case is checked against. `cell_size` is the longest step along an axis."""
        geometry = self.geometry
        extent = geometry.extent
        samples = self._samples()
        steps = (geometry.lengths / self.cells).tolist()
        boundary_samples = {
            name: samples[:, samples[side.axis] == extent[side.axis, side.end]]
            for name, side in geometry.sides.items()
        }
        return HabitatSummary(
            extent=extent,
            cell_type=self._cell_type,
            cell_count=math.prod(self.cells) * len(cells_of_unit_cube(self._cell_type)),
            cell_size=max(steps),
            node_count=self._node_count,
            samples=samples,
            boundary_samples=boundary_samples,
            projection=geometry.projection,
            cell_sides=(steps[0], steps[1]) if len(steps) > 1 else None,
        )

    def refined(self) -> Refinement:
        """The change to a case that doubles the number of cells along each axis."""
        doubled = [2 * count for count in self.cells]
        return Refinement(("habitat", "cells"), doubled, larger_is_finer=True)

    def build(self, comm: Comm) -> Domain:
        """The DOLFINx mesh, with its named sides. Collective."""
        from lvfem.habitat.meshing.distribute import facets_on_side, lattice_mesh

        geometry = self.geometry
        extent = geometry.extent
        mesh = lattice_mesh(comm, self._cell_type, self.cells, self._vertices)
        boundaries = {
            name: facets_on_side(mesh, extent, side) for name, side in geometry.sides.items()
        }
        return Domain(mesh, extent, boundaries, geometry.periodic_axes)

    @property
    def _cell_type(self) -> str:
        return self.cell_type or _DEFAULT_CELL_TYPES[len(self.bounds)]

    def _vertices(self, lattice: Sequence[Indices]) -> Points:
        """The coordinates of lattice points, exact at both ends."""
        fractions = np.array(lattice) / np.array(self.cells)[:, None]
        lowest, highest = self.geometry.extent.T[:, :, None]
        return np.where(fractions == 1, highest, lowest + (highest - lowest) * fractions)

    def _node_count(self, degree: int) -> int:
        nodes = 1
        for axis, cells in enumerate(self.cells):
            if axis in self.geometry.periodic_axes:
                nodes *= degree * cells
            else:
                nodes *= degree * cells + 1
        return nodes

    def _samples(self) -> Points:
        """Evenly spread vertices, with both ends of each axis among them."""
        most_steps = round(SAMPLE_SIZE ** (1 / len(self.bounds)))
        along_axes = []
        for cells in self.cells:
            places = np.linspace(0, cells, min(cells, most_steps) + 1)
            along_axes.append(places.round().astype(int))
        lattice = [grid.ravel() for grid in np.meshgrid(*along_axes, indexing="ij")]
        return round_coordinates(self._vertices(lattice), self.geometry.extent)
