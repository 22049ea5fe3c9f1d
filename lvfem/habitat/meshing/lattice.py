"""Cutting a block of a regular lattice into cells."""

import itertools
from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Indices
from lvfem.habitat.base import DIMENSIONS, SIMPLICES


def cells_of_unit_cube(cell_type: str) -> Indices:
    """The corners of the cells that fill the unit cube, by cell, corner and axis, in Basix's order.

    Simplices follow Kuhn: one for each path along the edges from the origin to the far corner.
    """
    dimension = DIMENSIONS[cell_type]
    if cell_type not in SIMPLICES:
        # Basix lets x change fastest.
        corners = [corner[::-1] for corner in itertools.product((0, 1), repeat=dimension)]
        return np.array([corners])
    origin = np.zeros(dimension, dtype=np.int64)
    moves = np.eye(dimension, dtype=np.int64)
    paths = [[origin, *order] for order in itertools.permutations(moves)]
    return np.cumsum(paths, axis=1)


def lattice_cells(cell_type: str, block: Sequence[range]) -> Indices:
    """The lattice coordinates of the cells that fill the block, by cell, corner and axis."""
    axes = [np.arange(side.start, side.stop) for side in block]
    origins = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    unit = cells_of_unit_cube(cell_type)
    corners = origins.reshape(-1, 1, 1, len(block)) + unit
    return corners.reshape(-1, *unit.shape[1:])


def block_of_rank(whole: Sequence[range], rank: int, ranks: int) -> list[range]:
    """One rank's part of a lattice, by halving the ranks and cutting the longest side to match."""
    block = list(whole)
    while ranks > 1:
        lengths = [len(side) for side in block]
        axis = lengths.index(max(lengths))
        first_ranks, cut = first_part(ranks, lengths[axis])
        if rank < first_ranks:
            block[axis] = block[axis][:cut]
            ranks = first_ranks
        else:
            block[axis] = block[axis][cut:]
            rank -= first_ranks
            ranks -= first_ranks
    return block


def first_part(ranks: int, items: int) -> tuple[int, int]:
    """The larger half of the ranks, and its fair number of the items, to the nearest whole one."""
    first_ranks = (ranks + 1) // 2
    return first_ranks, (2 * items * first_ranks + ranks) // (2 * ranks)
