"""The usual solver: conjugate gradients on the scaled matrix, with Chebyshev's polynomial."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from lvfem.linalg.chebyshev import Chebyshev, Spectrum
from lvfem.linalg.krylov import Krylov
from lvfem.linalg.scaled_matrix import ScaledMatrix

_LANCZOS_STEPS = 40
"""More steps find the ends of a wide spectrum better, and cost a product each."""
_LANCZOS_TOLERANCE = 1e-10
"""A start that is solved this well has met both ends of the spectrum."""
_MARGIN = 0.08
"""Widens the spectrum for what Lanczos has not found yet, and for what the next matrices bring.

A wider one costs products. With one too narrow, the polynomial swells the modes beyond it.
"""
_LOWEST_EIGENVALUE = 1e-6
"""Keeps the polynomial's interval clear of 0."""


class PolynomialSolver:
    """Solves with the symmetric, positive definite matrix that `scaled` holds. Collective."""

    def __init__(self, scaled: ScaledMatrix, krylov: Krylov) -> None:
        self._scaled = scaled
        self._krylov = krylov
        self.preconditioner = Chebyshev(scaled)
        sparsity = scaled.sparsity
        size = (sparsity.size, sparsity.global_size)
        self._operator = krylov.own(
            PETSc.Mat().createPython((size, size), scaled, comm=sparsity.comm)
        )
        self._operator.setUp()
        self._ksp = self._new_ksp()
        krylov.apply_options(self._ksp)

    def solve(self, spectrum: Spectrum, reduction: float) -> None:
        """Finds the correction to x from the scaled residual."""
        self.preconditioner.choose(spectrum, reduction)
        self._krylov.solve(self._ksp, reduction)
        self._krylov.correction *= self._scaled.root

    def estimate_spectrum(self) -> Spectrum:
        """The extreme eigenvalues by Lanczos' method, which is CG from a random residual."""
        scaled = self._scaled
        residual = self._krylov.residual
        kept = residual.copy()
        # The start's mean is not 0, so that it holds much of the smoothest mode.
        random = np.random.default_rng(scaled.sparsity.comm.rank)
        residual[:] = random.uniform(-0.5, 1.5, len(residual))
        residual[scaled.root == 0] = 0
        self.preconditioner.turn_off()
        steps = self._krylov.run(self._lanczos)
        residual[:] = kept
        if steps == 0:
            # Every node is fixed.
            return Spectrum(lowest=1 - _MARGIN, share_of_bound=1.0)
        highest, lowest = self._lanczos.computeExtremeSingularValues()
        share_of_bound = 1.0
        if steps < _LANCZOS_STEPS:
            share_of_bound = min((1 + _MARGIN) * highest / scaled.eigenvalue_bound, 1.0)
        return Spectrum(max((1 - _MARGIN) * lowest, _LOWEST_EIGENVALUE), share_of_bound)

    def _new_ksp(self) -> PETSc.KSP:
        # This norm needs no last, wasted use of the preconditioner, and the system is scaled.
        ksp = self._krylov.new_ksp(self._operator, "cg", PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self.preconditioner)
        return ksp

    @cached_property
    def _lanczos(self) -> PETSc.KSP:
        ksp = self._new_ksp()
        ksp.setComputeSingularValues(True)
        ksp.setTolerances(rtol=_LANCZOS_TOLERANCE, max_it=_LANCZOS_STEPS)
        return ksp
