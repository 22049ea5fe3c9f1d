"""PETSc's view of the matrix that a pattern holds."""

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.linalg.sparsity import Sparsity


class PetscMatrix:
    """A PETSc matrix on a sparsity pattern, which `refresh` gives its values."""

    def __init__(self, pattern: Sparsity, typical_diagonal: float) -> None:
        self._space = space = pattern
        self._typical_diagonal = typical_diagonal
        self._source, columns = np.zeros(pattern.entry_count), pattern.columns
        self._blocks: list[tuple[Indices, Floats]] = []
        if space.comm.size == 1:
            arrays: tuple = (
                pattern.starts.astype(PETSc.IntType),
                columns.astype(PETSc.IntType),
                self._source,
            )
        else:
            rows = np.repeat(np.arange(space.size, dtype=np.int32), np.diff(pattern.starts))
            near, far = np.flatnonzero(columns < space.size), np.flatnonzero(columns >= space.size)
            far = far[np.lexsort((columns[far], rows[far]))]
            arrays = (
                self._block(rows[near], columns[near], near),
                self._block(rows[far], pattern.halo.ghosts[columns[far] - space.size], far),
            )
        size = (space.size, space.global_size)
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=space.comm)
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)

    def refresh(self, matrix: Floats, fixed_nodes: Indices | None) -> None:
        """Collective. Takes the fixed nodes out of the system, which stays symmetric."""
        if not self._blocks:
            self._source[:] = matrix
        for entries, values in self._blocks:
            np.take(matrix, entries, out=values, mode="clip")
        self.mat.assemble()
        if fixed_nodes is not None:
            first = self.mat.getOwnershipRange()[0]
            self.mat.zeroRowsColumns(
                (fixed_nodes + first).astype(PETSc.IntType), self._typical_diagonal
            )

    def _block(
        self, rows: Indices, columns: Indices, entries: Indices
    ) -> tuple[Indices, Indices, Floats]:
        values = self._source[entries]
        self._blocks.append((entries, values))
        starts = np.searchsorted(rows, np.arange(self._space.size + 1))
        return starts.astype(PETSc.IntType), columns.astype(PETSc.IntType), values
