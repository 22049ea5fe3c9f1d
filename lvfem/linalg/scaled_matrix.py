"""A system scaled to a unit diagonal, as a PETSc operator with a polynomial preconditioner."""

import math
from pathlib import Path

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.linalg.sparsity import Sparsity
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import reduce

_MOST_PER_ITERATION, _LEAST_PER_ITERATION = 1e-6, 0.05
"""By how much the polynomial alone shrinks every component of the error."""
_FEW_PRODUCTS, _MOST_PRODUCTS = 22, 60


class ScaledMatrix:
    """root S root, where root is 1/√diagonal, and 0 at fixed nodes. Every method is collective.

    With Jacobi alone, CG swells whatever components the residual lacks until they reach its tolerance. Ahead
    of a front that noise grows into a false invasion. Chebyshev's polynomial damps all components alike.
    """

    def __init__(self, pattern: Sparsity) -> None:
        self._pattern, self._halo, self._comm = pattern, pattern.halo, pattern.comm
        self._kernels = load_kernels(
            Path(__file__).with_suffix(".c"), self._comm, MOST_PRODUCTS=_MOST_PRODUCTS
        )
        self._layout = (*pattern.layout, np.zeros(self._halo.size, dtype=np.uint8))
        self._kernels.find_slices(*self._layout)
        self._exact, self._rough = (
            np.empty(pattern.entry_count),
            np.empty(pattern.entry_count, dtype=np.float32),
        )
        self._depths = np.empty(self._halo.size, dtype=np.uint8)
        self._reach = self._kernels.find_depths(*self._layout, self._depths)
        within_slices = np.convolve(np.append(self._layout[-1], 0), [0, 1, 1, 1, 1, 1, 1, 1])[
            : self._halo.size
        ]
        rim = np.flatnonzero((within_slices == 0) & (self._depths < _MOST_PRODUCTS))
        self._by_depth = rim[np.argsort(self._depths[rim], kind="stable")]
        self._waiting = np.searchsorted(
            self._depths[self._by_depth], range(_MOST_PRODUCTS), "right"
        ).tolist()
        self._root, self._iterates = np.zeros(self._halo.width), np.zeros((2, self._halo.width))
        self.root, self.residual = self._root[: self._halo.size], np.empty(self._halo.size)
        self.highest = 1.0
        """No eigenvalue is above it."""
        self._interval, self._products, self._later_products = (0.0, 1.0), 0, 0

    def load(self, values: Floats, right: Floats, x: Floats, fixed_nodes: Indices | None) -> float:
        """Takes a matrix, scales `right`, and finds the residual, whose largest entry it gives."""
        root = self.root
        self._kernels.find_roots(len(root), self._pattern.diagonal, values, root)
        if fixed_nodes is not None:
            root[fixed_nodes] = 0
        largest = np.empty(2)
        self._kernels.scale(
            *self._layout, values, self._halo.fill(self._root), self._halo.extended(x),
            self._exact, self._rough, right, self.residual, largest,
        )  # fmt: skip
        self.highest, largest_residual = reduce(self._comm, largest, MPI.MAX).tolist()
        return largest_residual

    def precondition(self, spectrum: tuple[float, float] | None, reduction: float = 1.0) -> None:
        """After `load`. Chooses the degree so that few iterations, which cost more, just give this reduction.

        `spectrum` estimates the lowest eigenvalue, and the highest as a share of `highest`. None turns it off.
        """
        self._products = self._later_products = 0
        if spectrum:
            top = spectrum[1] * self.highest
            self._interval = lowest, highest = min(spectrum[0], 0.9 * top), top
            per_degree = math.acosh((highest + lowest) / (highest - lowest))
            iterations = math.ceil(math.log(reduction) / math.log(_MOST_PER_ITERATION))
            wanted, least = (
                min(max(math.ceil(math.acosh(1 / each) / per_degree) - 1, 1), _MOST_PRODUCTS)
                for each in (reduction ** (1 / iterations), _LEAST_PER_ITERATION)
            )
            # Over many products, CG's own choice of polynomial gains more than its iterations cost.
            self._products = max(wanted if wanted <= _FEW_PRODUCTS else _FEW_PRODUCTS // 2, least)
            # One iteration that falls just short needs only a little more.
            self._later_products = (
                least if iterations == 1 and wanted <= _FEW_PRODUCTS else self._products
            )

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, product: PETSc.Vec) -> None:
        self._kernels.multiply(
            *self._layout, self._exact, self._halo.extended(x.array_r), product.array_w
        )

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        if not self._products:
            residual.copy(correction)
            return
        (lowest, highest), levels, self._products = (
            self._interval,
            self._products,
            self._later_products,
        )
        weights = [2.0]
        for _ in range(levels):
            weights.append(
                1 / (1 - ((highest - lowest) / (highest + lowest)) ** 2 * weights[-1] / 4)
            )
        shared = (
            *self._layout, self._rough, self._halo.extended(residual.array_r), self._halo.width, self._iterates,
            levels, np.array(weights[1:]), 2 / (highest + lowest), correction.array_w,
        )  # fmt: skip
        self._kernels.chebyshev_inside(*shared, self._depths, self._reach)
        for level in range(1, levels) if self._comm.size > 1 else ():
            self._halo.fill(self._iterates[(level - 1) % 2])
            self._kernels.chebyshev_rim(*shared, level, self._waiting[level], self._by_depth)
