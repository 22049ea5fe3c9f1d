"""A habitat from a file: as it is asked for, as a geometry, and with a grid on it.

`loading.py` reads the file. Each kind of file has its own `FileGeometry`.
"""

from __future__ import annotations

import math
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field

from lvfem.arrays import Floats
from lvfem.errors import InputError, count
from lvfem.geo.endings import OUTLINES, PICTURES, RASTERS, ending_of
from lvfem.geo.projection import Projection
from lvfem.habitat.base import Domain, HabitatSummary, Refinement, TrueShore
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.keys import AUTO, CRS, FLAG, POSITIVE, SELECTION, VARIABLE, Kind, Positive, case_key

if TYPE_CHECKING:
    import shapely

    from lvfem.runtime.parallel import Comm

KINDS = {
    "outline": OUTLINES,
    "raster": RASTERS,
    "picture": PICTURES,
    "mesh": (".msh", ".xdmf", ".xmf"),
}
"""The endings of each kind of file."""
_MESHED_BY_US = ("outline", "raster", "picture")

_PATH = Kind(str, "the path of an outline, a raster or a mesh, in quotes")
_CELL_TYPE = Kind(Literal["quadrilateral", "triangle"], '"quadrilateral" or "triangle"')
_CELL_SIZE = Kind(Positive | Literal["auto"], 'a number above 0, or "auto"')
_LAYER = Kind(str, "the name of a layer, in quotes")
_FACETS = Kind(str, "the path of an XDMF file, in quotes")
_BAND = Kind(Annotated[int, Field(ge=1)], "a whole number from 1 on")

_LEAST_BYTES_PER_CELL = 1000
"""A low guess, so that only a hopeless grid is refused before it is made."""
_MOST_BYTES = 2e12
"""The memory that is assumed at most. It keeps the number of cells within 32 bits."""
_SIZE_WORDS = {1: "length", 2: "area", 3: "volume"}


def _key(values: Kind, *files: str) -> dict[str, Any]:
    """The metadata of a key of [habitat] that has a meaning for these kinds of file."""
    return {**case_key("habitat", values), "files": files}


@dataclass(frozen=True)
class HabitatFile:
    """A habitat that is read from an outline, a raster, a picture or a mesh.

    The arguments are the keys of a case file's [habitat]. With a coordinate system, x and y are
    kilometres. Otherwise they keep the file's units.

    Args:
        file: The path of an outline (.geojson, .json, .shp, .gpkg, .zip), a raster (.tif, .tiff,
            .asc, .asc.gz, .txt, .grd, .nc), a picture (.png) or a mesh (.msh, .xdmf, .xmf).
        cell_size: The width of a cell. With "auto" a run chooses it to meet its accuracy, which is
            the default for an outline. For a raster or a picture it is a pixel by default, and a
            mesh takes none.
        cell_type: "quadrilateral", which is the default, or "triangle". A mesh takes none.
        crs: A coordinate system in place of the file's own, such as "EPSG:27700", or "none".
        layer: The name of the layer, if an outline has several.
        band: The band of a raster, counted from 1.
        width: The width of a whole raster or picture that has no coordinates. By default a pixel
            is 1 wide.
        invert: Whether the habitat is the light part of a picture, and not the dark part.
        variable: The variable of a NetCDF file, if it has several.
        select: The attributes that an outline's shapes must have, such as {"NAME": "Iceland"}. A
            list gives several values, of which any will do.
        facets: A second XDMF file, whose tags name the boundaries of an XDMF mesh.

    Example:
        An island, in cells of 2 km:

        >>> habitat = lvfem.HabitatFile("island.geojson", cell_size=2)
    """

    file: str | os.PathLike[str] = field(metadata=_key(_PATH, *KINDS))
    cell_size: Any = field(default=None, metadata=_key(_CELL_SIZE, *_MESHED_BY_US))
    _: KW_ONLY
    cell_type: str | None = field(default=None, metadata=_key(_CELL_TYPE, *_MESHED_BY_US))
    crs: str | None = field(default=None, metadata=_key(CRS, *KINDS))
    layer: str | None = field(default=None, metadata=_key(_LAYER, "outline"))
    band: int | None = field(default=None, metadata=_key(_BAND, "raster"))
    width: float | None = field(default=None, metadata=_key(POSITIVE, "raster", "picture"))
    invert: bool | None = field(default=None, metadata=_key(FLAG, "picture"))
    variable: str | None = field(default=None, metadata=_key(VARIABLE, "raster"))
    select: Mapping[str, Any] | None = field(
        default=None, hash=False, metadata=_key(SELECTION, "outline")
    )
    facets: str | os.PathLike[str] | None = field(default=None, metadata=_key(_FACETS, "mesh"))

    @property
    def kind(self) -> str | None:
        """The kind of file, by the end of its name. None if lvfem does not know that ending."""
        ending = ending_of(Path(self.file))
        for kind, endings in KINDS.items():
            if ending in endings:
                return kind
        return None

    @property
    def is_auto(self) -> bool:
        return self.cell_size == AUTO or (self.cell_size is None and self.kind == "outline")

    def keys_without_meaning(self) -> list[str]:
        """The keys that are given, though this kind of file has no use for them."""
        given = [key for key in fields(self) if getattr(self, key.name) is not None]
        return [key.name for key in given if self.kind not in key.metadata["files"]]


@dataclass(frozen=True, kw_only=True, eq=False)
class FileGeometry(ABC):
    """The `Geometry` that a file holds. It can be meshed again and again without the file."""

    given: HabitatFile
    """How the file was read. It has no cell size and no cell type."""
    projection: Projection | None
    taken: str
    """What was taken as habitat, in words."""
    notes: tuple[str, ...]
    """What the user should know of the reading."""

    @property
    @abstractmethod
    def extent(self) -> Floats:
        """The lowest and highest coordinate, a row per dimension."""

    @property
    @abstractmethod
    def size(self) -> float:
        """The length, area or volume."""

    @property
    @abstractmethod
    def boundaries(self) -> tuple[str, ...]:
        """The boundaries' names."""

    @property
    def outline(self) -> shapely.Geometry | None:
        """The true outline, if the file is one."""
        return None

    def true_shore(self, cells: MeshArrays, summary: HabitatSummary) -> TrueShore | None:
        """What the boundary of these cells stands for, unless it is the shore itself."""
        return None

    def meshed(
        self, cell_size: float | None, cell_type: str | None = None, memory: float = math.inf
    ) -> LoadedHabitat:
        """The place with cells of about this width, unless they clearly exceed `memory` bytes.

        With no `cell_size`, a raster has a cell for each pixel and a mesh has its own cells.
        """
        given = replace(self.given, cell_size=cell_size, cell_type=cell_type)
        notes = list(self.notes)
        cells, summary = self._grid(given, memory, notes)
        summary = replace(summary, projection=self.projection, description=self._describe(cells))
        return LoadedHabitat(
            given=given, summarised=summary, notes=tuple(notes), cells=cells, geometry=self
        )

    @abstractmethod
    def _grid(
        self, given: HabitatFile, memory: float, notes: list[str]
    ) -> tuple[MeshArrays, HabitatSummary]:
        """The cells that `given` asks for, and their summary."""

    def _describe(self, cells: MeshArrays) -> str:
        number = count(len(cells.nodes), f"{cells.cell_type} cell")
        size = f"{_SIZE_WORDS[cells.dimension]} {cells.size:.6g}"
        units = "in the units of the file"
        if self.projection:
            size += " km²"
            units = self.projection.description
        ranges = ", ".join(f"[{low:.6g}, {high:.6g}]" for low, high in cells.extent)
        lines = [f"{self.taken}: {number}, {size}", f"x and y are {units}, within [{ranges}]"]
        if cells.boundaries:
            lines.append(f"boundaries: {', '.join(cells.boundaries)}")
        if cells.regions:
            lines.append(f"regions: {', '.join(cells.regions)}")
        return "\n".join(lines)


@dataclass(frozen=True)
class LoadedHabitat:
    """A file that has been read and meshed. Only rank 0 has the cells and the geometry."""

    given: HabitatFile
    summarised: HabitatSummary
    notes: tuple[str, ...]
    """What the user should know of the reading and the meshing."""
    cells: MeshArrays | None = None
    geometry: FileGeometry | None = None

    @property
    def outline(self) -> shapely.Geometry | None:
        """The outline before it was simplified, if the file is one and this is rank 0."""
        return self.geometry.outline if self.geometry else None

    def summary(self) -> HabitatSummary:
        return self.summarised

    def refined(self) -> Refinement | None:
        if self.given.kind == "mesh":
            return None
        half = (self.given.cell_size or self.summarised.cell_size) / 2
        # Rounded, so that the value which a message shows gives the very same grid.
        return Refinement(("habitat", "cell_size"), float(f"{half:.6g}"), larger_is_finer=False)

    def remeshed(self, cell_size: float, memory: float) -> LoadedHabitat:
        """The same place with other cells. Only rank 0 can make it."""
        assert self.geometry, "rank 0 has it"
        return self.geometry.meshed(cell_size, self.given.cell_type, memory)

    def build(self, comm: Comm) -> Domain:
        from lvfem.habitat.meshing.distribute import deal_out
        from lvfem.runtime.parallel import on_root

        def measure() -> TrueShore | None:
            assert self.geometry and self.cells, "rank 0 has both"
            return self.geometry.true_shore(self.cells, self.summarised)

        return replace(
            deal_out(self.cells, comm),
            has_pinches=self.given.kind in ("raster", "picture"),
            true_shore=cache(lambda: on_root(comm, measure, slow=True)),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """What is sent to the other ranks."""
        return LoadedHabitat, (self.given, self.summarised, self.notes)


def check_cell_count(cells: float, memory: float) -> None:
    """Refuses a grid that cannot fit in `memory` bytes, before time is spent on making it."""
    if cells * _LEAST_BYTES_PER_CELL > min(memory, _MOST_BYTES):
        raise InputError(
            f"it would have {cells:.1e} cells, too many for the memory. "
            "Give a larger habitat.cell_size."
        )
