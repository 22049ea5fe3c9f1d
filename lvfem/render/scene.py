"""What is drawn, and in which colours."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from lvfem.arrays import Floats, Indices, Points
from lvfem.errors import InputError
from lvfem.store.record import RunRecord

type Pixels = NDArray[np.uint8]

COLOUR_MAP = "viridis"
_LONGEST_ASPECT = 6.0
"""A habitat that is longer than this for its width is drawn wider than it is."""
_ASPECT_OF_CURVES = 0.55
_OKABE_ITO = "e69f00 0072b2 f0e442 cc79a7 009e73 56b4e9 d55e00"
_CARTO_SAFE = "88ccee cc6677 ddcc77 117733 332288 aa4499 44aa99 999933 882255 661100 6699cc 888888"


def safe_colours(count: int) -> tuple[str, ...]:
    """Colours for colour-blind readers: Okabe and Ito's, or for over seven, CARTO's Safe."""
    for palette in (_OKABE_ITO, _CARTO_SAFE):
        codes = palette.split()
        if count <= len(codes):
            return tuple(f"#{code}" for code in codes[:count])
    raise InputError(
        f"--palette safe has {len(codes)} colours, for {count} species. Draw each with --species."
    )


@dataclass(frozen=True)
class Scene:
    """The whole habitat in straight cells between its nodes, and the species' colours."""

    points: Points
    cells: Indices
    cell_type: str
    names: tuple[str, ...]
    colours: tuple[str, ...]
    in_km: bool = False
    is_landscape: bool = False
    bar_label: str | None = None
    """The label of the colour bar, if one field is shown on one."""
    bar_origin: float = 0.0
    """What the colour bar reads where that field is 0."""
    nodes: Indices | None = None
    """The run's node at each of the points, unless they are all of them."""

    @classmethod
    def of(cls, record: RunRecord, points: Points, cells: Indices) -> Self:
        in_km = record.map is not None
        return cls(
            points=points,
            cells=cells,
            cell_type=record.cell_type,
            names=record.names,
            colours=record.colours,
            in_km=in_km,
            is_landscape=in_km or bool(record.habitat),
        )

    @property
    def dimension(self) -> int:
        return len(self.points)

    @property
    def extent(self) -> Floats:
        """The lowest and highest coordinate, a row for each axis."""
        return np.column_stack([self.points.min(axis=1), self.points.max(axis=1)])

    @property
    def proportions(self) -> Floats:
        """The sides as drawn, with the longest 1. A thin strip is widened, to be seen."""
        sides = np.ptp(self.points, axis=1)
        return np.maximum(sides / sides.max(), 1 / _LONGEST_ASPECT)

    @property
    def aspect(self) -> float:
        """A panel's height over its width."""
        if self.dimension == 1:
            return _ASPECT_OF_CURVES
        if self.dimension == 3:
            return 1.0
        width, height = self.proportions
        return float(height / width)

    def only(self, species: int, label: str) -> Self:
        """The scene of one species' field, on a colour bar."""
        return replace(
            self,
            names=(self.names[species],),
            colours=(self.colours[species],),
            bar_label=label,
        )

    def blend(self, densities: Floats, peaks: Floats) -> Pixels:
        """The colour of each point.

        Each species adds its colour in proportion to its density over its peak, so empty ground
        is black. A lone field takes its colours from the colour bar.
        """
        fractions = np.maximum(densities, 0) / np.where(peaks > 0, peaks, 1)[:, None]
        if self.bar_label:
            from matplotlib import colormaps

            colour_map = colormaps[COLOUR_MAP].with_extremes(bad="0.7")
            return colour_map(fractions[0], bytes=True)[:, :3]
        colours = np.array([list(bytes.fromhex(colour[1:])) for colour in self.colours])
        crowding = np.maximum(fractions.sum(axis=0), 1)
        return np.rint(fractions.T @ colours / crowding[:, None]).astype(np.uint8)
