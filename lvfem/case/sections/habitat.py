"""Checking [habitat]."""

import sys
from typing import Any

from lvfem.arrays import AXES
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.files.inputs import InputFiles
from lvfem.case.mistakes import Mistakes, shown
from lvfem.case.sections.reading import read_choice, read_section
from lvfem.case.sections.schema import BoxSection, HabitatFileSection
from lvfem.errors import InputError, nearest
from lvfem.habitat.base import DIMENSIONS, Habitat
from lvfem.habitat.box import Box
from lvfem.habitat.from_file import KINDS, OPTIONS, HabitatFile
from lvfem.habitat.loading import load_habitat

_FINEST = 1e-9
"""The smallest cell, relative to the coordinates, whose shape survives rounding."""


def read_habitat(
    given: Any, inputs: InputFiles, memory: float, mistakes: Mistakes
) -> Habitat | None:
    if isinstance(given, str) and given == PYTHON_ONLY:
        mistakes.add(
            ("habitat",),
            "was a mesh given in Python. Give bounds and cells, or run the script again.",
        )
        return None
    if not isinstance(given, dict) and "dolfinx" in sys.modules:
        from lvfem.habitat.given_mesh import Mesh, MeshHabitat

        if isinstance(given, Mesh | MeshHabitat):
            return given if isinstance(given, MeshHabitat) else MeshHabitat(given)
    if isinstance(given, dict) and any(nearest(key, ["file"], cutoff=0.75) for key in given):
        return _read_file(given, inputs, memory, mistakes)
    return _read_box(read_section(BoxSection, given, ("habitat",), mistakes), mistakes)


def _read_file(
    given: dict[str, Any], inputs: InputFiles, memory: float, mistakes: Mistakes
) -> Habitat | None:
    before = len(mistakes.found)
    of_a_box = [key for key in ("bounds", "cells", "periodic") if key in given]
    for key in of_a_box:
        mistakes.add(
            ("habitat", key), "is for a box, and this habitat is a file. Remove one of the two."
        )
    table = read_section(
        HabitatFileSection,
        {key: given[key] for key in given if key not in of_a_box},
        ("habitat",),
        mistakes,
    )
    if len(mistakes.found) > before:
        return None
    with mistakes.collecting(("habitat", "file")):
        path = inputs.take(("habitat", "file"), table.file, table.sha256)
        options = table.model_dump(exclude={"file", "sha256"}, exclude_none=True)
        wanted = HabitatFile(path, **options)
        if wanted.kind is None:
            endings = ", ".join(ending for endings in KINDS.values() for ending in endings)
            raise InputError(
                f"{path}: its kind is told by the end of its name. Give a file that ends in one of {endings}."
            )
        for key in options.keys() - OPTIONS[wanted.kind]:
            mistakes.add(("habitat", key), f"has no meaning for {path.suffix} files. Remove it.")
        try:
            landscape = inputs.share(
                lambda: load_habitat(wanted, inputs.checksums["habitat", "file"], memory)
            )
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        mistakes.notes += [f"{path}: {note}" for note in landscape.notes]
        return landscape
    return None


def _read_box(table: BoxSection, mistakes: Mistakes) -> Box | None:
    if table.bounds is None:
        return None
    dimension = len(table.bounds)
    shapes = [shape for shape, size in DIMENSIONS.items() if size == dimension]
    shape = table.cell_type and read_choice(
        table.cell_type, shapes, ("habitat", "cell_type"), mistakes
    )
    for axis in table.periodic:
        if axis not in AXES[:dimension]:
            mistakes.add(
                ("habitat", "periodic"),
                f'a {dimension}D habitat has no direction "{axis}". Remove it.',
            )
    if backwards := [pair for pair in table.bounds if not 0 < pair[1] - pair[0] < 1e100]:
        advice = "Give [lowest, highest] for each direction, as in [[0, 300], [0, 100]]."
        mistakes.add(("habitat", "bounds"), f"{shown(backwards[0])} is not a range. {advice}")
        return None
    cells = table.cells
    if cells is not None and len(cells) != dimension:
        mistakes.add(
            ("habitat", "cells"),
            f"bounds make the habitat {dimension}D. Give one count for each pair.",
        )
    elif cells is not None and all(
        (high - low) / n >= _FINEST * max(abs(low), abs(high), 1e-90)
        for (low, high), n in zip(table.bounds, cells, strict=True)
    ):
        return Box(table.bounds, cells, table.periodic, shape, table.crs)
    elif cells is not None:
        advice = "Use fewer cells, or move the bounds nearer to 0."
        mistakes.add(
            ("habitat", "cells"),
            f"the cells are too small to tell apart at these coordinates. {advice}",
        )
    # A stand-in, on which the rest of the case can still be checked.
    return Box(table.bounds, [16] * dimension, table.periodic, shape)
