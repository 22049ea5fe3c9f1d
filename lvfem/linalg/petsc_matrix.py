"""A matrix on a sparsity pattern, in PETSc's own format."""

from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.linalg.sparsity import Sparsity


class _Block(NamedTuple):
    """Compressed rows whose memory PETSc shares."""

    starts: Indices
    columns: Indices
    values: Floats


class PetscMatrix:
    """An AIJ matrix, `mat`, which `refresh` gives its values. Every method is collective.

    A fixed node's row gets `typical_diagonal`, which keeps it in scale with the other rows.
    """

    def __init__(self, sparsity: Sparsity, typical_diagonal: float, *, symmetric: bool) -> None:
        self._typical_diagonal = typical_diagonal
        arrays: _Block | tuple[_Block, ...]
        if sparsity.comm.size == 1:
            arrays = _new_block(sparsity.starts, sparsity.columns)
            self._blocks: list[tuple[_Block, Indices | slice]] = [(arrays, slice(None))]
        else:
            self._blocks = list(_own_and_ghost_blocks(sparsity))
            arrays = tuple(block for block, _ in self._blocks)
        size = (sparsity.size, sparsity.global_size)
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=sparsity.comm)
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        if symmetric:
            self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
            self.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def refresh(self, values: Floats, fixed_nodes: Indices | None) -> None:
        """Takes new values, and clears the fixed nodes' rows and columns, which keeps symmetry."""
        for block, entries in self._blocks:
            if isinstance(entries, slice):
                block.values[:] = values[entries]
            else:
                # All entries are in range. In its default mode NumPy would make a copy.
                np.take(values, entries, out=block.values, mode="clip")
        self.mat.assemble()
        if fixed_nodes is not None:
            first_row, _ = self.mat.getOwnershipRange()
            rows = (fixed_nodes + first_row).astype(PETSc.IntType)
            self.mat.zeroRowsColumns(rows, self._typical_diagonal)


def _new_block(starts: Indices, columns: Indices) -> _Block:
    values = np.zeros(len(columns))
    return _Block(starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values)


def _own_and_ghost_blocks(sparsity: Sparsity) -> list[tuple[_Block, Indices]]:
    """PETSc's two blocks of a rank's rows, each with its entries' places in the pattern."""
    size = sparsity.size
    columns = sparsity.columns
    rows = np.repeat(np.arange(size, dtype=np.int32), np.diff(sparsity.starts))

    def starts_of(entries: Indices) -> Indices:
        return np.searchsorted(rows[entries], np.arange(size + 1))

    own = np.flatnonzero(columns < size)
    own_block = _new_block(starts_of(own), columns[own])
    # PETSc wants the ghosts by their global numbers, rising along each row.
    far = np.flatnonzero(columns >= size)
    far = far[np.lexsort((columns[far], rows[far]))]
    ghost_block = _new_block(starts_of(far), sparsity.halo.ghosts[columns[far] - size])
    return [(own_block, own), (ghost_block, far)]
