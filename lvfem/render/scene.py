"""What is drawn, and in which colours."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats, Indices, Points
from lvfem.errors import InputError
from lvfem.store.record import RunRecord

type Pixels = NDArray[np.uint8]

COLOUR_MAP = "viridis"
_LONGEST_ASPECT = 6.0
_OKABE_ITO = "e69f00 0072b2 f0e442 cc79a7 009e73 56b4e9 d55e00"
_CARTO_SAFE = "88ccee cc6677 ddcc77 117733 332288 aa4499 44aa99 999933 882255 661100 6699cc 888888"


def safe_colours(count: int) -> tuple[str, ...]:
    """Those of Okabe and Ito, or for more than seven species, CARTO's Safe."""
    codes = (_OKABE_ITO if count <= 7 else _CARTO_SAFE).split()
    if count > len(codes):
        raise InputError(
            f"--palette safe has {len(codes)} colours, for {count} species. Draw each with --species."
        )
    return tuple(f"#{code}" for code in codes[:count])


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
    scale: str | None = None
    """The label of a colour bar, if one field is shown on one."""
    nodes: Indices | None = None
    """The saved node at each of the points, unless they are all of them."""

    @classmethod
    def of(cls, record: RunRecord, points: Points, cells: Indices) -> "Scene":
        in_km = bool(record.map)
        return cls(
            points,
            cells,
            record.cell_type,
            record.names,
            record.colours,
            in_km,
            in_km or bool(record.habitat),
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

    @property
    def aspect(self) -> float:
        """A panel's height over its width."""
        return {1: 0.55, 2: float(self.proportions[-1] / self.proportions[0]), 3: 1.0}[
            self.dimension
        ]

    def only(self, species: int, label: str) -> "Scene":
        return replace(
            self, names=(self.names[species],), colours=(self.colours[species],), scale=label
        )

    def blend(self, densities: Floats, peaks: Floats) -> Pixels:
        """Each species adds its colour in proportion to its density over its peak. Empty ground is black."""
        shares = np.maximum(densities, 0) / np.where(peaks > 0, peaks, 1)[:, None]
        if self.scale:
            from matplotlib import colormaps

            return colormaps[COLOUR_MAP].with_extremes(bad="0.7")(shares[0], bytes=True)[:, :3]
        colours = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        return np.rint(shares.T @ colours / np.maximum(shares.sum(axis=0), 1)[:, None]).astype(
            np.uint8
        )
