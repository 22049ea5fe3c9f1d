"""Linear solves by PETSc's KSP: conjugate gradients and Jacobi, unless PETSC_OPTIONS says otherwise."""

import math
import re

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.fem.sparse import Pattern, PetscMatrix

_SAFE_EXPONENT = 200
"""Beyond 2 to this power, either way, the squares in CG's norms may overflow or vanish."""


class SolveFailure(Exception):
    """Raised on every rank, with PETSc's reason."""


class Solver:
    """Solves with whatever matrix the pattern's `values` hold."""

    def __init__(self, pattern: Pattern, tolerance: float) -> None:
        self._space = pattern.space
        self.matrix = PetscMatrix(pattern, pattern.values)
        self.solves = self.iterations = 0
        self._first_node = self.matrix.mat.getOwnershipRange()[0]
        self.ksp = ksp = PETSc.KSP().create(self._space.comm)
        ksp.setOperators(self.matrix.mat)
        ksp.setType("cg")
        ksp.getPC().setType("jacobi")
        ksp.setTolerances(rtol=tolerance, atol=0.0, divtol=1e100)
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            self.close()
            raise InputError(
                f"PETSC_OPTIONS: {_petsc_message(error)} Correct or unset the variable."
            ) from None
        ksp.setInitialGuessNonzero(ksp.getType() != "preonly")
        if ksp.getType() == "cg" and not PETSc.Options().hasName("ksp_norm_type"):
            # CG has this norm at hand, which saves a reduction in every iteration.
            ksp.setNormType(PETSc.KSP.NormType.NATURAL)

    def solve(self, right: Floats, x: Floats, fixed_nodes: Indices | None = None) -> None:
        """Collective. `x` comes in as the first guess and keeps its values at `fixed_nodes`. Uses up `right`."""
        self.matrix.refresh()
        if fixed_nodes is not None:
            self._fix(right, x, fixed_nodes)
        local = max(right.max(initial=0.0), -right.min(initial=0.0))
        size = self._space.comm.allreduce(local if math.isfinite(local) else math.inf, op=MPI.MAX)
        if size == math.inf:
            raise SolveFailure("values that are not finite")
        if size == 0:
            x[:] = 0
            return
        exponent = math.frexp(size)[1]
        if abs(exponent) < _SAFE_EXPONENT:
            self._iterate(right, x)
        else:
            self._iterate(np.ldexp(right, -exponent, out=right), np.ldexp(x, -exponent, out=x))
            np.ldexp(x, exponent, out=x)

    def close(self) -> None:
        """Collective."""
        self.ksp.destroy()
        self.matrix.close()

    def _fix(self, right: Floats, x: Floats, nodes: Indices) -> None:
        """Takes the nodes out of the system, which stays symmetric."""
        typical_diagonal = self._space.comm.allreduce(self._space.weights.sum()) / self._space.global_size
        with self.matrix.as_petsc(x, right) as (known, b):
            rows = (nodes + self._first_node).astype(PETSc.IntType)
            self.matrix.mat.zeroRowsColumns(rows, typical_diagonal, known, b)

    def _iterate(self, right: Floats, x: Floats) -> None:
        try:
            with self.matrix.as_petsc(right, x) as (b, solution):
                self.ksp.solve(b, solution)
        except PETSc.Error as error:
            raise SolveFailure(f"{_petsc_message(error)} Check PETSC_OPTIONS") from None
        self.solves += 1
        self.iterations += self.ksp.getIterationNumber()
        if (reason := self.ksp.getConvergedReason()) < 0:
            names = {value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}
            raise SolveFailure(f"PETSc's {names.get(reason, reason)}")


def _petsc_message(error: Exception) -> str:
    return re.sub(r"^\[ *\d+\] *", "", str(error).strip().splitlines()[-1]).rstrip(".") + "."
