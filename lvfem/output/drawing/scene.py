"""What is drawn, and in which colours."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats, Indices, Points

type Pixels = NDArray[np.uint8]

_LONGEST_ASPECT = 6.0


@dataclass(frozen=True)
class Scene:
    """The whole habitat, in straight cells between all its nodes."""

    points: Points
    cells: Indices
    cell_type: str
    names: tuple[str, ...]
    colours: tuple[str, ...]
    in_km: bool = False
    is_landscape: bool = False

    @classmethod
    def of(cls, record: Mapping[str, Any], points: Points, cells: Indices) -> "Scene":
        names, colours = zip(*((one["name"], one["colour"]) for one in record["species"]), strict=True)
        in_km = bool(record["map"])
        return cls(
            points, cells, record["cell_type"], names, colours, in_km, in_km or bool(record["habitat"])
        )

    @property
    def dimension(self) -> int:
        return len(self.points)

    @property
    def extent(self) -> Floats:
        return np.column_stack([self.points.min(axis=1), self.points.max(axis=1)])

    @property
    def proportions(self) -> Floats:
        """The sides as drawn, with the longest 1. A thin strip is widened, so that it can be seen."""
        sides = np.ptp(self.points, axis=1)
        return np.maximum(sides / sides.max(), 1 / _LONGEST_ASPECT)

    def blend(self, densities: Floats, peaks: Floats) -> Pixels:
        """Each species adds its colour in proportion to its density over its peak. Empty ground is black."""
        shares = np.maximum(densities, 0) / np.where(peaks > 0, peaks, 1)[:, None]
        colours = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        return np.rint(shares.T @ colours / np.maximum(shares.sum(axis=0), 1)[:, None]).astype(np.uint8)
