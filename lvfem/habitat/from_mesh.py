"""A mesh file as a habitat."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats, describe_point
from lvfem.errors import InputError, count
from lvfem.geo.projection import choose_projection, read_crs
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.from_file import FileGeometry, HabitatFile
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.habitat.meshing.joints import unjoined_places
from lvfem.habitat.meshing.msh import read_msh
from lvfem.habitat.meshing.xdmf import read_xdmf


@dataclass(frozen=True, kw_only=True, eq=False)
class MeshGeometry(FileGeometry):
    """A ready-made mesh. Its cells are all that is known of the place, and its only grid."""

    cells: MeshArrays

    @property
    def extent(self) -> Floats:
        return self.cells.extent

    @property
    def size(self) -> float:
        return self.cells.size

    @property
    def boundaries(self) -> tuple[str, ...]:
        return tuple(self.cells.boundaries)

    def _grid(
        self, given: HabitatFile, memory: float, notes: list[str]
    ) -> tuple[MeshArrays, HabitatSummary]:
        # A case that gives a mesh a cell size is told so by its own check, with its other mistakes.
        return self.cells, self.cells.summary()


def read_mesh_geometry(given: HabitatFile) -> MeshGeometry:
    path = Path(given.file)
    notes: list[str] = []
    if path.suffix.lower() != ".msh":
        cells = read_xdmf(path, Path(given.facets) if given.facets else None)
    elif given.facets:
        raise InputError("a .msh file holds its own groups of facets. Remove habitat.facets.")
    else:
        cells = read_msh(path, notes)
    unjoined = unjoined_places(cells)
    if len(unjoined):
        notes.append(
            f"parts of it touch or overlap without sharing nodes, along "
            f"{count(len(unjoined), 'facet')}, as at {describe_point(unjoined[0])}. Nothing "
            "crosses there. To join them in gmsh, use BooleanFragments or Coherence."
        )
    projection = None
    crs = read_crs(given.crs)
    if crs:
        if cells.dimension != 2:
            raise InputError("only a 2D mesh can have a coordinate system. Remove habitat.crs.")
        projection = choose_projection(crs, cells.points.T, notes)
        projected = projection.from_crs(crs, *cells.points.T)
        cells = replace(cells, points=np.ascontiguousarray(projected.T))
    return MeshGeometry(
        given=given, projection=projection, taken="the mesh", notes=tuple(notes), cells=cells
    )
