"""Checking [habitat]."""

import sys
from typing import Any

from lvfem.arrays import AXES
from lvfem.case.document import PYTHON_ONLY
from lvfem.case.mistakes import Mistakes, shown
from lvfem.case.schema import HabitatTable
from lvfem.case.tables import read_choice, read_table
from lvfem.habitat.base import DIMENSIONS, Habitat
from lvfem.habitat.box import Box

_FINEST = 1e-9
"""The smallest cell, relative to the coordinates, whose shape survives rounding."""


def read_habitat(given: Any, mistakes: Mistakes) -> Habitat | None:
    if isinstance(given, str) and given == PYTHON_ONLY:
        mistakes.add(
            ("habitat",), "was a mesh given in Python. Give bounds and cells, or run the script again."
        )
        return None
    if not isinstance(given, dict) and "dolfinx" in sys.modules:
        from lvfem.habitat.given_mesh import Mesh, MeshHabitat

        if isinstance(given, Mesh | MeshHabitat):
            return given if isinstance(given, MeshHabitat) else MeshHabitat(given)
    return _read_box(read_table(HabitatTable, given, ("habitat",), mistakes), mistakes)


def _read_box(table: HabitatTable, mistakes: Mistakes) -> Box | None:
    if table.bounds is None:
        return None
    dimension = len(table.bounds)
    shapes = [shape for shape, size in DIMENSIONS.items() if size == dimension]
    shape = table.cell_type and read_choice(table.cell_type, shapes, ("habitat", "cell_type"), mistakes)
    for axis in table.periodic:
        if axis not in AXES[:dimension]:
            mistakes.add(
                ("habitat", "periodic"), f'a {dimension}D habitat has no direction "{axis}". Remove it.'
            )
    if backwards := [pair for pair in table.bounds if not 0 < pair[1] - pair[0] < 1e100]:
        advice = "Give [lowest, highest] for each direction, as in [[0, 300], [0, 100]]."
        mistakes.add(("habitat", "bounds"), f"{shown(backwards[0])} is not a range. {advice}")
        return None
    cells = table.cells
    if cells is not None and len(cells) != dimension:
        mistakes.add(
            ("habitat", "cells"), f"bounds make the habitat {dimension}D. Give one count for each pair."
        )
    elif cells is not None and all(
        (high - low) / n >= _FINEST * max(abs(low), abs(high), 1e-90)
        for (low, high), n in zip(table.bounds, cells, strict=True)
    ):
        return Box(table.bounds, cells, table.periodic, shape)
    elif cells is not None:
        advice = "Use fewer cells, or move the bounds nearer to 0."
        mistakes.add(
            ("habitat", "cells"), f"the cells are too small to tell apart at these coordinates. {advice}"
        )
    # A stand-in, on which the rest of the case can still be checked.
    return Box(table.bounds, [16] * dimension, table.periodic, shape)
