"""Matrices as plain arrays of values on one shared pattern."""

from pathlib import Path

import dolfinx
import numpy as np
import ufl

from lvfem.arrays import Floats, Indices
from lvfem.fem.compiler import compile_form
from lvfem.fem.space import Space
from lvfem.linalg.halo import Halo
from lvfem.runtime.kernels import load_kernels


class Pattern:
    """This rank's rows, compressed, with columns numbered as in `halo`. Every method is collective."""

    def __init__(self, space: Space, stiffness: ufl.Form | None = None) -> None:
        """With lumping, only what is not zero in the form `stiffness` is kept: on rectangles, under half."""
        self.space, self._kernels = (
            space,
            load_kernels(Path(__file__).parents[1] / "linalg/sparsity.c", space.comm),
        )
        self.mass_form = self.compile(space.forms.M())
        self.assembly = dolfinx.fem.create_matrix(self.mass_form)
        """DOLFINx's matrix, which goes on with the ghosts' rows."""
        self._needed: Indices | None = None
        self._assembly_starts = starts = np.array(
            self.assembly.indptr[: space.size + 1], dtype=np.int64
        )
        self.values: Floats = self.assembly.data[: starts[-1]]
        """The matrix being built."""
        self._take_rows(starts, self.assembly.indices[: starts[-1]])
        if stiffness is not None:
            self._drop_zeros(self.assembled(self.compile(stiffness)))

    @property
    def layout(self) -> tuple[int, Indices, Indices]:
        """The first arguments of a kernel."""
        return self.space.size, self.starts, self.columns

    def compile(self, form: ufl.Form) -> dolfinx.fem.Form:
        return compile_form(form, self.space.comm)

    def assembled(self, form: dolfinx.fem.Form) -> Floats:
        """A new array. It may overwrite `values`."""
        self.assembly.data[:] = 0
        dolfinx.fem.assemble_matrix(self.assembly, form)
        self.collect()
        if self._needed is None:
            return self.values.copy()
        kept = np.empty_like(self.values)
        self._kernels.keep_needed(
            self.space.size,
            self._assembly_starts,
            self.assembly.data,
            self._needed,
            self.diagonal,
            kept,
        )
        return kept

    def collect(self) -> None:
        """Moves what the ghosts' rows of `assembly` hold to their owners."""
        if self.space.comm.size > 1:
            self.assembly.scatter_reverse()

    def set_sum(self, base: Floats, factor: float, other: Floats) -> None:
        self._kernels.add_scaled(len(base), base, factor, other, self.values)

    def times(self, values: Floats, vector: Floats) -> Floats:
        product = np.empty(self.space.size)
        self._kernels.multiply(*self.layout, values, self.halo.extended(vector), product)
        return product

    def _take_rows(self, starts: Indices, columns: Indices) -> None:
        """From columns in DOLFINx's numbering."""
        size, far = self.space.size, np.flatnonzero(columns >= self.space.size)
        numbers = self.assembly.index_map(1).local_to_global(columns[far].astype(np.int32))
        ghosts, places = np.unique(numbers, return_inverse=True)
        self.starts, self.columns = starts, columns.astype(np.int32, copy=len(far) > 0)
        if len(far):
            self.columns[far] = size + places
        self.halo = Halo(self.space.comm, size, ghosts)
        self.diagonal = np.empty(size, dtype=np.int64)
        self._kernels.find_diagonal(*self.layout, self.diagonal)

    def _drop_zeros(self, stiffness: Floats) -> None:
        space, needed = self.space, np.empty(len(stiffness), dtype=np.uint8)
        points = self.halo.extended(space.points.T)
        self._kernels.mark_needed(
            *self.layout, stiffness, self.diagonal, space.weights, space.dimension, points, needed
        )
        kept = np.flatnonzero(needed)
        self._take_rows(np.searchsorted(kept, self.starts), self.assembly.indices[kept])
        self._needed, self.values = needed, np.zeros(len(kept))
