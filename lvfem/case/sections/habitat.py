"""Checking [habitat], which is a box, a file, or from Python a DOLFINx mesh."""

import sys
from collections.abc import Sequence
from typing import Any

from lvfem.arrays import AXES
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.files.inputs import InputFiles
from lvfem.case.mistakes import Mistakes, shown
from lvfem.case.sections.reading import read_choice, read_section
from lvfem.case.sections.schema import BoxSection, HabitatFileSection
from lvfem.errors import InputError, nearest
from lvfem.habitat.base import DIMENSIONS, Habitat, provisional_size
from lvfem.habitat.box import Box, BoxGeometry
from lvfem.habitat.from_file import KINDS, HabitatFile, LoadedHabitat
from lvfem.habitat.loading import load_habitat
from lvfem.keys import AUTO

_FILE = ("habitat", "file")
_FACETS = ("habitat", "facets")
_LIKE_FILE = 0.75
"""The likeness from which a key is taken for a misspelt "file": one letter in four may be wrong."""
_FINEST = 1e-9
"""The smallest cell, relative to the coordinates, whose shape survives rounding."""
_LONGEST = 1e100
_LEAST_COORDINATE = 1e-90
"""These two keep the cube of a length within the range of a double."""
_STAND_IN_CELLS = 16
"""The cells along each axis of a box whose own are wrong, so that the rest can still be checked."""


def read_habitat(
    given: Any, inputs: InputFiles, memory: float, mistakes: Mistakes
) -> Habitat | None:
    """The habitat, or None if its mistakes leave nothing to check the rest of the case on.

    A file is meshed unless that clearly needs more than `memory` bytes. Collective.
    """
    if isinstance(given, str) and given == PYTHON_ONLY:
        mistakes.add(
            ("habitat",),
            "was a mesh given in Python. Give bounds and cells, or run the script again.",
        )
        return None
    # Whoever has a mesh has imported DOLFINx. For all others, a check does without it.
    if not isinstance(given, dict) and "dolfinx" in sys.modules:
        from lvfem.habitat.given_mesh import Mesh, MeshHabitat

        if isinstance(given, MeshHabitat):
            return given
        if isinstance(given, Mesh):
            return MeshHabitat(given)
    if isinstance(given, dict) and any(nearest(key, ["file"], cutoff=_LIKE_FILE) for key in given):
        return _read_file(given, inputs, memory, mistakes)
    return _read_box(given, mistakes)


def is_auto(given: Any) -> bool:
    """Whether a sound [habitat] leaves its grid to the run."""
    if not isinstance(given, dict):
        return False
    if "file" in given:
        return HabitatFile(given["file"], given.get("cell_size")).is_auto
    return given.get("cells", AUTO) == AUTO


def _read_file(
    given: dict[str, Any], inputs: InputFiles, memory: float, mistakes: Mistakes
) -> LoadedHabitat | None:
    section = _read_file_section(given, mistakes)
    if section is None:
        return None
    with mistakes.collecting(_FILE):
        path = inputs.take(_FILE, section.file, section.sha256)
        options = section.model_dump(exclude={"file", "sha256"}, exclude_none=True)
        checksum = inputs.checksums[_FILE]
        if section.facets:
            options["facets"] = inputs.take(_FACETS, section.facets, is_main=False)
            checksum += inputs.checksums[_FACETS]
        wanted = HabitatFile(path, **options)
        if wanted.kind is None:
            endings = ", ".join(ending for endings in KINDS.values() for ending in endings)
            raise InputError(
                f"{path}: its kind is told by the end of its name. "
                f"Give a file that ends in one of {endings}."
            )
        for key in wanted.keys_without_meaning():
            mistakes.add(("habitat", key), f"has no meaning for {path.suffix} files. Remove it.")
        try:
            habitat = inputs.share(lambda: load_habitat(wanted, checksum, memory))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        mistakes.notes += [f"{path}: {note}" for note in habitat.notes]
        return habitat
    return None


def _read_file_section(given: dict[str, Any], mistakes: Mistakes) -> HabitatFileSection | None:
    """The section, or None if it has a mistake."""
    earlier = len(mistakes.found)
    of_a_file = dict(given)
    for key in BoxSection.model_fields:
        if key in given and key not in HabitatFileSection.model_fields:
            mistakes.add(
                ("habitat", key), "is for a box, and this habitat is a file. Remove one of the two."
            )
            del of_a_file[key]
    section = read_section(HabitatFileSection, of_a_file, ("habitat",), mistakes)
    return section if len(mistakes.found) == earlier else None


def _read_box(given: Any, mistakes: Mistakes) -> Box | None:
    section = read_section(BoxSection, given, ("habitat",), mistakes)
    if section.bounds is None:
        return None
    dimension = len(section.bounds)
    cell_type = None
    if section.cell_type:
        shapes = [shape for shape in DIMENSIONS if DIMENSIONS[shape] == dimension]
        cell_type = read_choice(section.cell_type, shapes, ("habitat", "cell_type"), mistakes)
    for axis in section.periodic:
        if axis not in AXES[:dimension]:
            mistakes.add(
                ("habitat", "periodic"),
                f'a {dimension}D habitat has no direction "{axis}". Remove it.',
            )
    if not _check_bounds(section.bounds, mistakes):
        return None
    if section.cells == AUTO:
        geometry = BoxGeometry(section.bounds, section.periodic, section.crs)
        return geometry.meshed(provisional_size(geometry), cell_type)
    if not _check_cells(section.cells, section.bounds, mistakes):
        return Box(section.bounds, [_STAND_IN_CELLS] * dimension, section.periodic, cell_type)
    return Box(section.bounds, section.cells, section.periodic, cell_type, section.crs)


def _check_bounds(bounds: Sequence[Sequence[float]], mistakes: Mistakes) -> bool:
    """Whether each pair is a range. The first that is not is reported."""
    for lowest, highest in bounds:
        if not 0 < highest - lowest < _LONGEST:
            mistakes.add(
                ("habitat", "bounds"),
                f"{shown([lowest, highest])} is not a range. "
                "Give [lowest, highest] for each direction, as in [[0, 300], [0, 100]].",
            )
            return False
    return True


def _check_cells(
    cells: Sequence[int], bounds: Sequence[Sequence[float]], mistakes: Mistakes
) -> bool:
    """Whether the numbers of cells suit the bounds. If not, that is reported."""
    if len(cells) != len(bounds):
        mistakes.add(
            ("habitat", "cells"),
            f"bounds make the habitat {len(bounds)}D. Give one count for each pair.",
        )
        return False
    for number, (lowest, highest) in zip(cells, bounds, strict=True):
        magnitude = max(abs(lowest), abs(highest), _LEAST_COORDINATE)
        if (highest - lowest) / number < _FINEST * magnitude:
            mistakes.add(
                ("habitat", "cells"),
                "the cells are too small to tell apart at these coordinates. "
                "Use fewer cells, or move the bounds nearer to 0.",
            )
            return False
    return True
