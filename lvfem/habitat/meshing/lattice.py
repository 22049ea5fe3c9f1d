"""Cutting a block of a regular lattice into cells."""

import itertools
from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Indices
from lvfem.habitat.base import DIMENSIONS, SIMPLICES


def cells_of_unit_cube(cell_type: str) -> Indices:
    """Corners, by cell, corner and axis, in Basix's order.

    Simplices follow Kuhn: one for each path along the edges from the origin to the far corner.
    """
    dimension = DIMENSIONS[cell_type]
    if cell_type not in SIMPLICES:
        return np.array([[corner[::-1] for corner in itertools.product((0, 1), repeat=dimension)]])
    moves = np.eye(dimension, dtype=np.int64)
    paths = [
        [0 * moves[0], *moves[list(order)]] for order in itertools.permutations(range(dimension))
    ]
    return np.cumsum(paths, axis=1)


def lattice_cells(cell_type: str, block: Sequence[range]) -> Indices:
    """Lattice coordinates, by cell, corner and axis, of the cells that fill the block."""
    axes = [np.arange(side.start, side.stop) for side in block]
    origins = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 1, 1, len(block))
    unit = cells_of_unit_cube(cell_type)
    return (origins + unit).reshape(-1, *unit.shape[1:])


def share_of(block: Sequence[range], rank: int, ranks: int) -> list[range]:
    """One rank's part of a block, by halving the ranks and cutting the longest side to match."""
    part = list(block)
    while ranks > 1:
        axis = max(range(len(part)), key=lambda k: len(part[k]))
        first_ranks = (ranks + 1) // 2
        cut = (2 * len(part[axis]) * first_ranks + ranks) // (2 * ranks)
        if rank < first_ranks:
            part[axis], ranks = part[axis][:cut], first_ranks
        else:
            part[axis], rank, ranks = part[axis][cut:], rank - first_ranks, ranks - first_ranks
    return part
