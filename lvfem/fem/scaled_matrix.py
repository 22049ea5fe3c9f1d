"""A system scaled to a unit diagonal, as a PETSc operator with a polynomial preconditioner."""

import math

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.fem.kernels import load_kernels
from lvfem.fem.sparse import Pattern
from lvfem.parallel import reduce

_REDUCTION = 0.03
"""By how much the polynomial alone shrinks every component of the error."""
_MOST_PRODUCTS = 60


class ScaledMatrix:
    """root S root, where root is 1/√diagonal, and 0 at fixed nodes. Every method is collective.

    With Jacobi alone, CG swells whatever components the residual lacks until they reach its tolerance. Ahead
    of a front that noise grows into a false invasion. Chebyshev's polynomial damps all components alike.
    """

    def __init__(self, pattern: Pattern) -> None:
        self._pattern, self._halo, self._comm = pattern, pattern.halo, pattern.space.comm
        self._kernels = load_kernels("scaled", self._comm)
        self._layout = (*pattern.layout, np.zeros(self._halo.size, dtype=np.uint8))
        self._kernels.find_slices(*self._layout)
        self._exact, self._rough = (
            np.empty_like(pattern.values),
            np.empty(len(pattern.values), dtype=np.float32),
        )
        self._root, *self._iterates = np.zeros((3, self._halo.width))
        self.root, self.residual = self._root[: self._halo.size], np.empty(self._halo.size)
        self.highest = 1.0
        """No eigenvalue is above it."""
        self.lowest: float | None = None
        """An estimate, to be set after `load`. Without one there is no preconditioning."""

    def load(self, right: Floats, x: Floats, fixed_nodes: Indices | None) -> float:
        """Takes the pattern's values, scales `right`, and finds the residual, whose largest entry it gives."""
        values, root = self._pattern.values, self.root
        np.sqrt(np.reciprocal(values.take(self._pattern.diagonal, out=root, mode="clip"), out=root), out=root)
        if fixed_nodes is not None:
            root[fixed_nodes] = 0
        largest = np.empty(2)
        self._kernels.scale(
            *self._layout, values, self._halo.fill(self._root), self._halo.extended(x),
            self._exact, self._rough, right, self.residual, largest,
        )  # fmt: skip
        self.highest, largest_residual = reduce(self._comm, largest, MPI.MAX).tolist()
        return largest_residual

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        self._kernels.multiply(*self._layout, self._exact, self._halo.extended(x.array_r), product.array_w)

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        if self.lowest is None:
            residual.copy(correction)
            return
        r, lowest = self._halo.extended(residual.array_r), min(self.lowest, 0.9 * self.highest)
        step, radius = 2 / (self.highest + lowest), (self.highest - lowest) / (self.highest + lowest)
        products = min(max(round(math.acosh(1 / _REDUCTION) / math.acosh(1 / radius)) - 1, 1), _MOST_PRODUCTS)
        # Iterates are kept divided by `step`. The first two are then 0 and r, and cost nothing.
        y, before, weight = r, r, 2.0
        for k in range(products):
            weight = 1 / (1 - radius**2 * weight / 4)
            out = self._iterates[k % 2] if k < products - 1 else correction.array_w
            self._kernels.chebyshev_step(
                *self._layout, self._rough, r, y, before, weight, 1 - weight if k else 0.0, step, out
            )
            y, before = self._halo.fill(out) if k < products - 1 else out, y
