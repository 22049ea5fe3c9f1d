"""Assembling UFL forms into arrays of values on one sparsity pattern."""

from collections.abc import Iterator
from contextlib import contextmanager

import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats, Indices
from lvfem.fem.compiler import compile_form
from lvfem.fem.space import Space
from lvfem.linalg.sparsity import Sparsity

_NEGLIGIBLE = 1e-6
"""The most that a dropped entry may be of its row's largest. Rounding gives under 1e-11."""


class Assembler:
    """Turns forms into matrices on its `sparsity`. Every method is collective."""

    def __init__(
        self, space: Space, stiffness: ufl.Form | None = None, coupled: Indices | None = None
    ) -> None:
        """Keeps only the entries that are not zero in the form `stiffness`, if one is given.

        With lumping on rectangles, that is under half of them. The nodes in each row of `coupled`
        keep their entries whatever the form.
        """
        self.space = space
        self.mass_form = self.compile(space.forms.M())
        self._matrix = dolfinx.fem.create_matrix(self.mass_form)
        self._starts = np.array(self._matrix.indptr[: space.size + 1], dtype=np.int64)
        self._needed: Indices | None = None
        self._is_lent = False
        self._workspace: Floats = self._matrix.data[: self._starts[-1]]
        self.sparsity = self._sparsity_of(self._starts, self._matrix.indices[: self._starts[-1]])
        if stiffness is not None:
            self._drop_zeros(self.assembled(self.compile(stiffness)), coupled)

    def compile(self, form: ufl.Form) -> dolfinx.fem.Form:
        return compile_form(form, self.space.comm)

    def assembled(self, form: dolfinx.fem.Form) -> Floats:
        """The form's matrix, as a new array."""
        with self._lent() as matrix:
            matrix.data[:] = 0
            dolfinx.fem.assemble_matrix(matrix, form)
            return self._collected().copy()

    def from_blocks(self, nodes: Indices, blocks: Floats) -> Floats:
        """The sum of small square matrices, each on a row of `nodes`, as a new array."""
        entries = self.entries_of(nodes)
        with self._lent() as matrix:
            matrix.data[:] = np.bincount(entries.ravel(), blocks.ravel(), len(matrix.data))
            return self._collected().copy()

    @contextmanager
    def workspace(self) -> Iterator[tuple[Floats, dolfinx.la.MatrixCSR]]:
        """Lends an array of values for the length of the block, in which nothing else is assembled.

        Unless zeros were dropped, the array is a view of the DOLFINx matrix that comes with it.
        """
        with self._lent() as matrix:
            yield self._workspace, matrix

    def entries_of(self, nodes: Indices) -> Indices:
        """Where DOLFINx's matrix keeps the block of each row of `nodes`. Not collective."""
        count, width = nodes.shape
        entries = np.empty((count, width * width), dtype=np.int32)
        self.sparsity.kernels.find_entries(
            count,
            width,
            np.ascontiguousarray(nodes, dtype=np.int32),
            self._matrix.indptr.astype(np.int64),
            self._matrix.indices,
            entries,
        )
        return entries

    @contextmanager
    def _lent(self) -> Iterator[dolfinx.la.MatrixCSR]:
        assert not self._is_lent, "assembling now would overwrite a matrix that is in use"
        self._is_lent = True
        try:
            yield self._matrix
        finally:
            self._is_lent = False

    def _collected(self) -> Floats:
        """The values on `sparsity`, once the ghosts' rows have gone to their owners."""
        self._matrix.scatter_reverse()
        if self._needed is not None:
            dropped = self.sparsity.kernels.keep_needed(
                self.space.size,
                self._starts,
                self._matrix.data,
                self._needed,
                self.sparsity.diagonal,
                self._workspace,
            )
            assert not dropped > _NEGLIGIBLE, "the form has entries that the pattern lacks"
        return self._workspace

    def _sparsity_of(self, starts: Indices, columns: Indices) -> Sparsity:
        """The pattern with these columns, which come in DOLFINx's numbering."""
        size = self.space.size
        far = np.flatnonzero(columns >= size)
        numbers = self._matrix.index_map(1).local_to_global(columns[far].astype(np.int32))
        ghosts, places = np.unique(numbers, return_inverse=True)
        columns = columns.astype(np.int32, copy=len(far) > 0)
        if len(far):
            columns[far] = size + places
        return Sparsity(self.space.comm, starts, columns, ghosts)

    def _drop_zeros(self, stiffness: Floats, coupled: Indices | None) -> None:
        space = self.space
        full = self.sparsity
        needed = np.empty(len(stiffness), dtype=np.uint8)
        points = full.halo.extended(space.points.T)
        full.kernels.mark_needed(
            *full.layout, stiffness, full.diagonal, space.weights, space.dimension, points, needed
        )
        if coupled is not None:
            ones = np.ones(coupled.size * coupled.shape[1])
            needed[self.from_blocks(coupled, ones) > 0] = 1
        kept = np.flatnonzero(needed)
        starts = np.searchsorted(kept, full.starts)
        self.sparsity = self._sparsity_of(starts, self._matrix.indices[kept])
        self._needed = needed
        self._workspace = np.zeros(len(kept))
