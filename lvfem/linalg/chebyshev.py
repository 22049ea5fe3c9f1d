"""Chebyshev's polynomial of the scaled matrix, as a preconditioner for PETSc.

With Jacobi alone, CG swells whatever components the residual lacks until they reach its tolerance.
Ahead of a front that noise grows into a false invasion. The polynomial damps all components alike.
docs/performance.md compares this one with PETSc's own.
"""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats
from lvfem.linalg.scaled_matrix import ScaledMatrix, load_sliced_kernels

_BEST_REDUCTION = 1e-6
"""The most that one use of the polynomial is asked for: its values are in single precision."""
_WORST_REDUCTION = 0.05
"""The least that it is asked for. Less would save products, and leave CG more noise to swell."""
_HIGH_DEGREE = 22
"""Above this, half the degree is used: CG's own choice of polynomial then gains more than its
iterations cost. It trades cheap products against dearer iterations."""
_HIGHEST_DEGREE = 60
"""It sizes the kernels' tables. Stiff diffusion goes to multigrid before it needs as much."""
_NARROWEST_INTERVAL = 0.9
"""The largest ratio of the interval's ends, which keeps its length above 0."""


class Spectrum(NamedTuple):
    """An estimate of a scaled matrix's extreme eigenvalues, which serves similar matrices too."""

    lowest: float
    share_of_bound: float
    """The highest, as a share of the matrix's own `eigenvalue_bound`."""


class Chebyshev:
    """A polynomial near the inverse of a scaled matrix. Its degree is the number of products.

    Rows far from other ranks take all their products in one sweep, while they are in the cache.
    The rest, the rim, wait for the ghosts' values at each product. Every method is collective.
    """

    def __init__(self, scaled: ScaledMatrix) -> None:
        self._scaled = scaled
        self._comm = scaled.sparsity.comm
        self._halo = scaled.sparsity.halo
        self._kernels = load_sliced_kernels(
            Path(__file__).with_suffix(".c"), self._comm, HIGHEST_DEGREE=_HIGHEST_DEGREE
        )
        self._iterates = np.zeros((2, self._halo.width))
        self._interval = (0.0, 1.0)
        self._next_degree = 0
        self._later_degree = 0

        self._depths = np.empty(self._halo.size, dtype=np.uint8)
        self._reach = self._kernels.find_depths(*scaled.layout, self._depths)
        rim = np.empty(self._halo.size, dtype=np.int64)
        rim = rim[: self._kernels.find_rim(*scaled.layout, self._depths, rim)]
        self._rim = rim[np.argsort(self._depths[rim], kind="stable")]
        levels = np.arange(_HIGHEST_DEGREE)
        self._waiting = np.searchsorted(self._depths[self._rim], levels, "right").tolist()
        """For each level, how many of the rim's first rows and slices have to wait."""

    def choose(self, spectrum: Spectrum, reduction: float) -> None:
        """Chooses the degree for the loaded matrix, so that few iterations give `reduction`."""
        highest = spectrum.share_of_bound * self._scaled.eigenvalue_bound
        self._interval = (min(spectrum.lowest, _NARROWEST_INTERVAL * highest), highest)
        iterations = math.ceil(math.log(reduction) / math.log(_BEST_REDUCTION))
        wanted = self._degree_for(reduction ** (1 / iterations))
        least = self._degree_for(_WORST_REDUCTION)
        if wanted > _HIGH_DEGREE:
            self._next_degree = max(_HIGH_DEGREE // 2, least)
            self._later_degree = self._next_degree
        else:
            self._next_degree = max(wanted, least)
            # One iteration that falls just short needs only a little more.
            self._later_degree = least if iterations == 1 else self._next_degree

    def turn_off(self) -> None:
        """Makes the preconditioner the identity, until the next `choose`."""
        self._next_degree = 0
        self._later_degree = 0

    def apply(self, _: PETSc.PC, residual: PETSc.Vec, correction: PETSc.Vec) -> None:
        """The polynomial times a vector, under the name that PETSc calls."""
        degree = self._next_degree
        self._next_degree = self._later_degree
        if degree == 0:
            residual.copy(correction)
            return
        lowest, highest = self._interval
        arguments = (
            *self._scaled.layout,
            self._scaled.rough,
            self._halo.extended(residual.array_r),
            self._halo.width,
            self._iterates,
            degree,
            self._weights(degree),
            2 / (highest + lowest),
            correction.array_w,
        )
        self._kernels.iterate_inside(*arguments, self._depths, self._reach)
        if self._comm.size > 1:
            iterate_rim = self._kernels.iterate_rim.given(*arguments, self._rim)
            for level in range(1, degree):
                self._halo.fill(self._iterates[(level - 1) % 2])
                iterate_rim(level, self._waiting[level])

    def _degree_for(self, reduction: float) -> int:
        """The least degree that shrinks every component of the error by this factor."""
        lowest, highest = self._interval
        gain_per_degree = math.acosh((highest + lowest) / (highest - lowest))
        degree = math.ceil(math.acosh(1 / reduction) / gain_per_degree) - 1
        return min(max(degree, 1), _HIGHEST_DEGREE)

    def _weights(self, degree: int) -> Floats:
        """The weights of Chebyshev's three-term recurrence, one for each level."""
        lowest, highest = self._interval
        radius = (highest - lowest) / (highest + lowest)
        weights = [2.0]
        for _ in range(degree):
            weights.append(1 / (1 - radius**2 * weights[-1] / 4))
        return np.array(weights[1:])
