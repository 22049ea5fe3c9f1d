"""What both solvers need of PETSc's Krylov methods."""

import re
from contextlib import ExitStack
from typing import Any

import numpy as np
from petsc4py import PETSc

from lvfem.errors import InputError
from lvfem.linalg.sparsity import Sparsity
from lvfem.runtime.parallel import Comm

_REASONS = {
    value: name for name, value in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()
}


class SolveFailure(Exception):
    """A linear solve that failed, with the reason. It is raised on every rank."""


class Krylov:
    """The two vectors of a solve, A correction = residual, and the owner of all PETSc objects.

    Every method is collective.
    """

    def __init__(self, sparsity: Sparsity) -> None:
        self._comm = sparsity.comm
        self._petsc_objects = ExitStack()
        self.solves = 0
        self.iterations = 0
        self.residual = np.empty(sparsity.size)
        self.correction = np.zeros(sparsity.size)
        size = (sparsity.size, sparsity.global_size)
        self.vectors = [
            self.own(PETSc.Vec().createWithArray(array, size, comm=self._comm))
            for array in (self.residual, self.correction)
        ]
        """PETSc's views of `residual` and `correction`."""

    def own(self, petsc_object: Any) -> Any:
        """Gives the object back, and destroys it on `close`, when all ranks do so together."""
        self._petsc_objects.callback(petsc_object.destroy)
        return petsc_object

    def new_ksp(self, matrix: PETSc.Mat, method: str, norm: PETSc.KSP.NormType) -> PETSc.KSP:
        """A Krylov method that stops by the relative size of this norm alone."""
        ksp = self.own(PETSc.KSP().create(self._comm))
        ksp.setOperators(matrix)
        ksp.setType(method)
        ksp.setTolerances(atol=0.0, divtol=1e100)
        # The user's own method may not have this norm.
        if not PETSc.Options().hasName("ksp_type"):
            ksp.setNormType(norm)
        return ksp

    def apply_options(self, ksp: PETSc.KSP) -> None:
        """Lets PETSC_OPTIONS change the method."""
        try:
            _apply_options(ksp)
        except InputError:
            self.close()
            raise

    def run(self, ksp: PETSc.KSP) -> int:
        """Runs a method on the two vectors, and gives its iterations, converged or not."""
        # PETSc remembers norms, and cannot see NumPy write.
        for vector in self.vectors:
            vector.stateIncrease()
        ksp.solve(*self.vectors)
        return ksp.getIterationNumber()

    def solve(self, ksp: PETSc.KSP, reduction: float) -> int:
        """Shrinks the residual by the factor `reduction`, and gives the iterations it took."""
        if not PETSc.Options().hasName("ksp_rtol"):
            ksp.setTolerances(rtol=reduction)
        iterations = self.run(ksp)
        self.solves += 1
        self.iterations += iterations
        reason = ksp.getConvergedReason()
        if reason < 0:
            raise SolveFailure(f"PETSc's {_REASONS.get(reason, reason)}")
        return iterations

    def close(self) -> None:
        self._petsc_objects.close()


def petsc_message(error: Exception) -> str:
    """The last line of PETSc's error, as a sentence, without the rank's number."""
    last_line = str(error).strip().splitlines()[-1]
    return re.sub(r"^\[ *\d+\] *", "", last_line).rstrip(".") + "."


def check_options(comm: Comm) -> None:
    """Refuses PETSC_OPTIONS that PETSc cannot take, before a run has begun. Collective."""
    if PETSc.Options().getAll():
        ksp = PETSc.KSP().create(comm)
        try:
            _apply_options(ksp)
        finally:
            ksp.destroy()


def _apply_options(ksp: PETSc.KSP) -> None:
    try:
        ksp.setFromOptions()
    except PETSc.Error as error:
        raise InputError(
            f"PETSC_OPTIONS: {petsc_message(error)} Correct or unset the variable."
        ) from None
