"""B(f) on an even grid, where most rows are the same linear function of f at their own columns.

Such a function is a stencil. Writing whole rows takes a third of the time of adding up the cells.
"""

from pathlib import Path

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.matrices.assembly import Assembler
from lvfem.runtime.kernels import load_kernels

_LONGEST_ROW = 9
"""A stencil's work grows as the square of its row, so for longer rows the cells are as fast."""
_PADDED_ROW = 12
_MOST_NODES = 4
"""Of a cell. It bounds the table from which fingerprints are made."""
_MOST_STENCILS = 256
"""More would spill the cache."""
_SAME_SIZE = 1e-11
"""Cells whose sizes differ by less than this share differ by rounding."""


class Stencils:
    """What this rank's cells add to each row. Making it is collective.

    Args:
        cells: The nodes of each cell.
        sizes: Each cell's size over the reference cell's.
        tensor: The reference cell's matrix for each basis function in the place of f.

    Attributes:
        are_few: Whether the cells are alike enough for `fill` to be used.
    """

    def __init__(self, assembler: Assembler, cells: Indices, sizes: Floats, tensor: Floats) -> None:
        self._size = assembler.space.size
        self._kernels = load_kernels(
            Path(__file__).with_suffix(".c"),
            assembler.space.comm,
            LONGEST=_LONGEST_ROW,
            PADDED=_PADDED_ROW,
        )
        with assembler.workspace() as (_, matrix):
            self._starts = matrix.indptr.astype(np.int64)
            self._f = np.zeros(matrix.index_map(1).size_local + matrix.index_map(1).num_ghosts)
        is_even = len(cells) > 0 and np.ptp(sizes) <= _SAME_SIZE * sizes.max()
        is_short = np.diff(self._starts).max(initial=0) <= _LONGEST_ROW
        self.are_few = bool(is_even and is_short and cells.shape[1] <= _MOST_NODES)
        if not self.are_few:
            return

        # By cell and two of its nodes: where in the row of the first the second stands.
        places = assembler.entries_of(cells).reshape(*cells.shape, -1)
        places -= self._starts[cells, None]
        _, examples, kinds = np.unique(
            _fingerprints(cells, places, len(self._starts) - 1),
            return_index=True,
            return_inverse=True,
        )
        self._kinds = kinds.astype(np.int32)
        self.are_few = len(examples) <= _MOST_STENCILS
        if self.are_few:
            self._stencils = np.zeros((len(examples), _LONGEST_ROW, _PADDED_ROW))
            for cell, node in np.argwhere(np.isin(cells, examples)):
                at = places[cell, node]
                stencil = self._stencils[kinds[cells[cell, node]]]
                np.add.at(stencil, np.ix_(at, at), sizes[cell] * tensor[:, node])

    def fill(self, f: Floats, factor: float, base: Floats, matrix: dolfinx.la.MatrixCSR) -> None:
        """Sets the matrix to factor × base + B(f), for f with its ghosts. Not collective."""
        # Other ranks' cells bring columns at which f is not known. Their stencils' values are 0.
        self._f[: len(f)] = f
        self._kernels.fill_rows(
            len(self._kinds),
            self._size,
            self._starts,
            matrix.indices,
            self._kinds,
            self._stencils,
            self._f,
            factor,
            base,
            matrix.data,
        )


def _fingerprints(cells: Indices, places: Indices, rows: int) -> np.ndarray:
    """A number for each row, which rows share if their cells lie alike among their columns."""
    nodes = cells.shape[1]
    patterns = (_LONGEST_ROW,) * nodes
    random = np.random.default_rng(0).integers(2**63, size=(nodes, *patterns), dtype=np.uint64)
    fingerprints = np.zeros(rows, dtype=np.uint64)
    for node in range(nodes):
        np.add.at(fingerprints, cells[:, node], random[node][tuple(places[:, node].T)])
    return fingerprints
