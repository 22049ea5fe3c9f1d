"""How a term's maps lie in the cells."""

from collections.abc import Iterator
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells
from lvfem.model.product import Term

_ALIGNED = 3e-3
"""Pixels by which a corner may miss theirs. A reprojected map is placed to a third of this."""


class InPixels(NamedTuple):
    """Some cells, measured in the pixels of a term's maps."""

    sides: Floats
    """By cell and axis: the most pixels of any map along that side, as seen from above."""
    are_blocks: bool
    """Whether the cells of all ranks are blocks of whole pixels of every map."""


def measure_in_pixels(term: Term, cells: Cells, some: Indices) -> InPixels:
    """The widths of some cells, in the pixels of a term's maps. Collective."""
    dimension = cells.dimension
    x, y = cells.points(some, np.eye(dimension + 1, dimension, k=-1), term)[:2]
    places = np.array([pixels.places(x, y) for pixels in term.maps])
    steps = np.nan_to_num(np.abs(places[..., 1:] - places[..., :1]))
    counts = np.linalg.norm(steps, axis=1)
    sides = counts.max(axis=0)
    sides[sides < _ALIGNED**2] = 0
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(sides > 0, sides.round() / counts.round(), 0.0)
        are_blocks = (
            _are_whole(places) and _are_whole(ratios) and (steps.min(axis=1) < _ALIGNED).all()
        )
    are_blocks = are_blocks and not cells.is_simplex
    return InPixels(sides, cells.space.comm.allreduce(bool(are_blocks), op=MPI.LAND))


def _are_whole(numbers: Floats) -> bool:
    return bool((np.abs(numbers - numbers.round()) <= _ALIGNED).all())


def groups(divisions: Indices, cells: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Each distinct row of divisions, with the cells that have it."""
    keys = np.ravel_multi_index(tuple(divisions.T), divisions.max(axis=0, initial=0) + 1)
    _, firsts, kinds = np.unique(keys, return_index=True, return_inverse=True)
    for kind, first in enumerate(firsts):
        yield divisions[first], cells[kinds == kind]
