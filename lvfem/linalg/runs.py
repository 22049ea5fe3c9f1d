"""A sparsity pattern in runs of eight rows, whose products are taken in vectors.

The nodes are put in an order in which those of a run have neighbours that are side by side too. An
entry of a run holds a value for each of its rows. Either it is part of a diagonal, and multiplies
eight places in a row; or it is scattered, and lists its places.
"""

from pathlib import Path

import numpy as np

from lvfem.arrays import Floats, Indices, Points
from lvfem.linalg.sparsity import Sparsity
from lvfem.runtime.kernels import load_kernels

RUN = 8
_CACHE_LINE = 64
_WINDOW = 256
"""Off a grid, so many rows are sorted by length. More would fill the runs, and spill the cache."""
_BITS_THAT_AGREE = 38
"""Values that differ only after these are one value, with the rounding errors of assembly."""


class Runs:
    """This rank's rows. Making it is collective.

    Attributes:
        nodes: The node at each of this rank's own places. The ghosts come after them.
        places: The place of each node and ghost.
        stride: The length of a vector, with room for the ghosts and for the last run.
        layout: For a kernel: the size; where each run's diagonal and scattered entries start; each
            entry's first place, or its row of the next array; and the scattered places.
    """

    def __init__(self, sparsity: Sparsity, points: Points, degree: int) -> None:
        size = sparsity.size
        width = sparsity.halo.width
        order = _order_on_a_grid(points, degree)
        # A diagonal that serves few rows still pays on a grid, where the rest fill others.
        fewest = RUN if order is None else 3
        if order is None:
            order = np.lexsort((np.diff(sparsity.starts), np.arange(size) // _WINDOW))
        self.nodes = order.astype(np.int32)
        self.places = np.arange(width, dtype=np.int32)
        self.places[self.nodes] = np.arange(size)
        self.stride = RUN * (width // RUN + 1)

        kernels = load_kernels(Path(__file__).with_suffix(".c"), sparsity.comm)
        tallies = np.zeros(width + RUN, dtype=np.int64)
        given = (*sparsity.layout, width, self.nodes, self.places, tallies, fewest)
        firsts = np.empty(2 * -(-size // RUN) + 1, dtype=np.int64)
        self._homes = np.empty(sparsity.entry_count, dtype=np.int64)
        none = np.zeros(0, dtype=np.int32)
        scattered_count = kernels.find_runs(*given, 0, firsts, none, none, self._homes)
        self.entry_count = int(firsts[-1])
        sources = np.empty(self.entry_count, dtype=np.int32)
        scattered = np.zeros((scattered_count, RUN), dtype=np.int32)
        kernels.find_runs(*given, 1, firsts, sources, scattered, self._homes)
        self.layout = (size, firsts, sources, scattered)

    def fill(self, table: Floats, values: Floats) -> None:
        """Puts a matrix into a table that has a row for each entry, and 0 where it has none."""
        table.reshape(-1, copy=False)[self._homes] = values


def aligned_zeros(*shape: int) -> Floats:
    """An array whose vectors do not straddle two lines of the cache."""
    count = int(np.prod(shape))
    room = np.zeros(count + _CACHE_LINE // 8)
    first = -room.ctypes.data % _CACHE_LINE // 8
    return room[first : first + count].reshape(shape)


def without_repeats(table: Floats) -> tuple[Floats, Indices]:
    """A table's distinct rows, which on an even grid are few; and which each of its rows is."""
    dropped = np.uint64(52 - _BITS_THAT_AGREE)
    mixers = np.random.default_rng(0).integers(2**63, size=RUN, dtype=np.uint64) | np.uint64(1)
    keys = np.zeros(len(table), dtype=np.uint64)
    for column, mixer in zip(table.T, mixers, strict=True):
        keys += (
            (column.view(np.uint64) + (np.uint64(1) << dropped - np.uint64(1))) >> dropped
        ) * mixer
    _, firsts, which = np.unique(keys, return_index=True, return_inverse=True)
    # In the order of their first use, so that a table with no repeats is read straight through.
    order = np.argsort(firsts)
    distinct = aligned_zeros(len(firsts), RUN)
    np.take(table, firsts[order], axis=0, out=distinct, mode="clip")
    return distinct, np.argsort(order)[which].astype(np.int32)


def _order_on_a_grid(points: Points, degree: int) -> Indices | None:
    """Line by line, and in each line by the node's place within its cell. None off a grid."""
    along, positions = np.unique(points[-1], return_inverse=True)
    if len(points) > 1 and 4 * len(along) > len(positions):
        return None
    return np.lexsort((positions, positions % degree, *points[:-1][::-1]))
