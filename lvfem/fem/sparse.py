"""Matrices as plain arrays of values on one shared pattern, and PETSc's view of such an array."""

from collections.abc import Iterator
from contextlib import contextmanager

import dolfinx
import numpy as np
import ufl
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.fem.compiler import compile_form
from lvfem.fem.space import Space


class Pattern:
    """Compressed rows: first this rank's own, then the ghosts' rows, in which assembly collects."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.mass_form = self.compile(space.forms.M())
        self._matrix = dolfinx.fem.create_matrix(self.mass_form)
        self.starts: Indices = self._matrix.indptr
        self.columns: Indices = self._matrix.indices
        self.values: Floats = self._matrix.data
        """The matrix being built."""
        self.own_entries = int(self.starts[space.size])

    def compile(self, form: ufl.Form) -> dolfinx.fem.Form:
        return compile_form(form, self.space.comm)

    def assembled(self, form: dolfinx.fem.Form) -> Floats:
        """Collective. Overwrites `values`, and gives a copy."""
        self.values[:] = 0
        self.add(form)
        self.collect()
        return self.values.copy()

    def add(self, form: dolfinx.fem.Form) -> None:
        dolfinx.fem.assemble_matrix(self._matrix, form)

    def collect(self) -> None:
        """Collective. Moves what the ghosts' rows hold to their owners."""
        if self.space.comm.size > 1:
            self._matrix.scatter_reverse()

    def rows(self) -> Indices:
        """Of each entry in this rank's own rows."""
        size = self.space.size
        return np.repeat(np.arange(size, dtype=np.int32), np.diff(self.starts[: size + 1]))

    def global_columns(self, columns: Indices) -> Indices:
        return self._matrix.index_map(1).local_to_global(columns.astype(np.int32))


class PetscMatrix:
    """Follows an array of values: `refresh` after changing them. On one rank nothing is copied."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        space = pattern.space
        self._source = values
        self._blocks: list[tuple[Indices, Floats]] = []
        if space.comm.size == 1:
            arrays: tuple = (
                pattern.starts.astype(PETSc.IntType),
                pattern.columns.astype(PETSc.IntType, copy=False),
                values,
            )
        else:
            rows, columns = pattern.rows(), pattern.columns[: pattern.own_entries]
            near, far = np.flatnonzero(columns < space.size), np.flatnonzero(columns >= space.size)
            far_columns = pattern.global_columns(columns[far])
            order = np.lexsort((far_columns, rows[far]))
            arrays = (
                self._block(rows[near], columns[near], near, space.size),
                self._block(rows[far], far_columns[order], far[order], space.size),
            )
        size = (space.size, space.global_size)
        self.mat = PETSc.Mat().createAIJWithArrays((size, size), arrays, comm=space.comm)
        self.mat.setOption(PETSc.Mat.Option.NO_OFF_PROC_ENTRIES, True)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self.mat.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._in, self._out = (
            PETSc.Vec().createWithArray(np.zeros(space.size), size, comm=space.comm) for _ in range(2)
        )

    def refresh(self) -> None:
        """Collective."""
        for entries, values in self._blocks:
            np.take(self._source, entries, out=values, mode="clip")
        self.mat.assemble()

    def times(self, vector: Floats, out: Floats) -> Floats:
        """Collective."""
        with self.as_petsc(vector, out) as (x, y):
            self.mat.mult(x, y)
        return out

    @contextmanager
    def as_petsc(self, first: Floats, second: Floats) -> Iterator[tuple[PETSc.Vec, PETSc.Vec]]:
        """Two contiguous arrays as PETSc vectors, sharing their memory."""
        self._in.placeArray(first)
        self._out.placeArray(second)
        try:
            yield self._in, self._out
        finally:
            self._in.resetArray()
            self._out.resetArray()

    def close(self) -> None:
        """Collective."""
        for thing in (self.mat, self._in, self._out):
            thing.destroy()

    def _block(
        self, rows: Indices, columns: Indices, entries: Indices, size: int
    ) -> tuple[Indices, Indices, Floats]:
        values = self._source[entries]
        self._blocks.append((entries, values))
        return (
            np.searchsorted(rows, np.arange(size + 1)).astype(PETSc.IntType),
            columns.astype(PETSc.IntType),
            values,
        )
