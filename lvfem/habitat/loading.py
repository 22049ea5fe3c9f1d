"""Reading a habitat's file once, and meshing it once for each grid."""

import functools
from dataclasses import replace

from lvfem.habitat.base import provisional_size
from lvfem.habitat.from_file import FileGeometry, HabitatFile, LoadedHabitat

_KEPT = 2
"""How many files and grids are remembered: enough for a case and its refined twin."""


@functools.lru_cache(maxsize=_KEPT)
def load_habitat(given: HabitatFile, checksum: str, memory: float) -> LoadedHabitat:
    """The file with the grid that `given` asks for, if that may fit in `memory` bytes."""
    geometry = read_geometry(given, checksum)
    cell_size = provisional_size(geometry) if given.is_auto else given.cell_size
    return geometry.meshed(cell_size, given.cell_type, memory)


def read_geometry(given: HabitatFile, checksum: str) -> FileGeometry:
    """What the file holds, whatever grid `given` asks for.

    `checksum` is that of the file. It keeps a changed file from being taken from the cache.
    """
    return _read(replace(given, cell_size=None, cell_type=None), checksum)


@functools.lru_cache(maxsize=_KEPT)
def _read(given: HabitatFile, checksum: str) -> FileGeometry:
    # Each reader has libraries of its own, which are slow to import.
    if given.kind == "outline":
        from lvfem.habitat.from_outline import read_outline_geometry

        return read_outline_geometry(given)
    if given.kind == "mesh":
        from lvfem.habitat.from_mesh import read_mesh_geometry

        return read_mesh_geometry(given)
    from lvfem.habitat.from_raster import read_raster_geometry

    return read_raster_geometry(given)
