"""An outline as a habitat."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import shapely

from lvfem.arrays import Floats
from lvfem.geo.features import ShapeFile
from lvfem.geo.outline import read_outline
from lvfem.habitat.base import HabitatSummary, TrueShore
from lvfem.habitat.from_file import FileGeometry, HabitatFile, check_cell_count
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.habitat.meshing.mesh_outline import mesh_outline
from lvfem.habitat.shore import Shore, lengths_of

_NOTABLE_CHANGE_OF_AREA = 0.01
_SAME_LENGTH = 0.005
"""A boundary within this share of the outline's length is taken as it is."""
_SLACK_IN_CELLS = 2.5
"""How far simplifying is taken to move a coast. It is an allowance, and not a proven bound."""


@dataclass(frozen=True, kw_only=True, eq=False)
class OutlineGeometry(FileGeometry):
    """The inside of some polygons."""

    land: shapely.Geometry
    """The polygons in the habitat's coordinates, repaired but not simplified."""

    @property
    def extent(self) -> Floats:
        return np.reshape(self.land.bounds, (2, 2)).T

    @property
    def size(self) -> float:
        return self.land.area

    @property
    def boundaries(self) -> tuple[str, ...]:
        has_lakes = any(island.interiors for island in shapely.get_parts(self.land))
        return ("coast", "lakes") if has_lakes else ("coast",)

    @property
    def outline(self) -> shapely.Geometry:
        return self.land

    def true_shore(self, cells: MeshArrays, summary: HabitatSummary) -> TrueShore | None:
        rings = shapely.get_rings(shapely.get_parts(self.land))
        points = [shapely.get_coordinates(ring) for ring in rings]
        segments = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in points])
        shore = Shore(segments, lengths_of(segments))
        facets = cells.points[cells.outer_facets.vertices]
        if abs(lengths_of(facets).sum() / shore.lengths.sum() - 1) < _SAME_LENGTH:
            return None
        return TrueShore(facets.mean(axis=1), *shore.shared_among(facets, summary.coast_slack))

    def _grid(
        self, given: HabitatFile, memory: float, notes: list[str]
    ) -> tuple[MeshArrays, HabitatSummary]:
        cell_size = given.cell_size
        assert cell_size, "an outline is given a provisional size"
        check_cell_count(self.size / cell_size / cell_size, memory)
        cells = mesh_outline(self.land, cell_size, given.cell_type or "quadrilateral", notes)
        change = cells.size / self.size - 1
        if abs(change) > _NOTABLE_CHANGE_OF_AREA:
            notes.append(
                f"the mesh's area differs from the outline's by {change:+.1%}. "
                "Make habitat.cell_size smaller."
            )
        return cells, replace(cells.summary(), coast_slack=_SLACK_IN_CELLS * cell_size)


def read_outline_geometry(given: HabitatFile) -> OutlineGeometry:
    notes: list[str] = []
    land, projection = read_outline(
        ShapeFile(Path(given.file), given.layer, given.select), given.crs, notes
    )
    return OutlineGeometry(
        given=given,
        projection=projection,
        taken="the inside of the outline",
        notes=tuple(notes),
        land=land,
    )
