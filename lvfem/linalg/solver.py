"""Linear solves by PETSc's conjugate gradients, unless PETSC_OPTIONS says otherwise."""

import math
import re
from collections.abc import Hashable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError
from lvfem.linalg.petsc_matrix import PetscMatrix
from lvfem.linalg.scaled_matrix import ScaledMatrix
from lvfem.linalg.sparsity import Sparsity
from lvfem.runtime.parallel import reduce

_SAFE_EXPONENT = 200
"""Beyond 2 to this power, either way, the squares in CG's norms may overflow or vanish."""
_LEAST_REDUCTION = 2e-3
"""However good the first guess: a population that is rare in one place has no weight in the norm."""
_ROUGH_REDUCTION = 0.05
_MULTIGRID_CONDITION, _MULTIGRID_STIFFNESS = 500, 100
"""Multigrid pays beyond this condition number, if diffusion is its cause: the diagonal is so many times M's."""
_LANCZOS_STEPS = 40
_TUNING = {
    "bjacobi": {"sub_pc_type": "lu"},
    "hypre": {
        f"pc_hypre_boomeramg_{name}": value
        for name, value in {
            "coarsen_type": "HMIS", "interp_type": "ext+i", "P_max": "4", "no_CF": "true",
            "relax_type_down": "SOR/Jacobi", "relax_type_up": "backward-SOR/Jacobi",
        }.items()
    },
}  # fmt: skip


class SolveFailure(Exception):
    """Raised on every rank, with PETSc's reason."""


@dataclass
class _Series:
    """What is known of a series of similar matrices."""

    stiffness: float = math.nan
    spectrum: tuple[float, float] = (0.0, 1.0)
    assembled_ksp: PETSc.KSP | None = None
    uses_multigrid: bool = False
    fewest_iterations: float = math.inf


class Solver:
    """Solves with matrices on one sparsity pattern. All is collective."""

    def __init__(
        self, pattern: Sparsity, mass: Floats, tolerance: float, *, dimension: int
    ) -> None:
        self._pattern, self._tolerance, self._comm = pattern, tolerance, pattern.comm
        self._dimension = dimension
        self.solves = self.iterations = 0
        self._root_of_mass = np.sqrt(mass[pattern.diagonal])
        self._typical_mass = self._comm.allreduce(mass.sum()) / pattern.global_size
        self._series: dict[Hashable, _Series] = {}
        self._petsc_objects = ExitStack()
        self._is_users_choice = any(
            map(PETSc.Options().hasName, ("ksp_type", "pc_type", "ksp_rtol", "ksp_atol"))
        )
        self._scaled, self._correction = ScaledMatrix(pattern), np.zeros(pattern.size)
        size = (pattern.size, pattern.global_size)
        self._vectors = [
            self._owned(PETSc.Vec().createWithArray(array, size, comm=self._comm))
            for array in (self._scaled.residual, self._correction)
        ]
        self._operator = self._owned(
            PETSc.Mat().createPython((size, size), self._scaled, comm=self._comm)
        )
        self._operator.setUp()
        self._ksp = self._with_options(self._polynomial_ksp())

    @property
    def uses_multigrid(self) -> bool:
        return any(series.uses_multigrid for series in self._series.values())

    def solve(
        self,
        matrix: Floats,
        right: Floats,
        x: Floats,
        fixed_nodes: Indices | None = None,
        series: Hashable = None,
        roughly: bool = False,
    ) -> None:
        """`x` comes in as the first guess, and keeps its values at `fixed_nodes`.

        Solves that name the same `series`, such as a species' index, share their preconditioner.
        """
        scaled, known = self._scaled, self._series.setdefault(series, _Series())
        right = np.array(right, dtype=np.float64)
        largest_residual = scaled.load(matrix, right, x, fixed_nodes)
        if largest_residual == math.inf:
            raise SolveFailure(
                "a matrix that is not positive definite, or values that are not finite"
            )
        if largest_residual == 0:
            return
        exponent = math.frexp(largest_residual)[1]
        exponent *= abs(exponent) > _SAFE_EXPONENT
        for vector in (right, scaled.residual) if exponent else ():
            np.ldexp(vector, -exponent, out=vector)
        share = (self._root_of_mass @ scaled.root / len(x)) ** 2 if len(x) else 0.0
        squares = reduce(
            self._comm,
            np.array([right @ right, scaled.residual @ scaled.residual, share * len(x)]),
            MPI.SUM,
        )
        reduction = min(
            max(self._tolerance * math.sqrt(squares[0] / squares[1]), self._tolerance),
            _LEAST_REDUCTION,
        )
        reduction = _ROUGH_REDUCTION if roughly else reduction
        try:
            if not self._is_users_choice:
                self._adapt(known, self._pattern.global_size / squares[2])
            if self._is_users_choice or known.uses_multigrid:
                self._solve_assembled(matrix, known, reduction, fixed_nodes)
            else:
                scaled.precondition(known.spectrum, reduction)
                self._iterate(self._ksp, reduction)
                self._correction *= scaled.root
        except PETSc.Error as error:
            raise SolveFailure(f"{_petsc_message(error)} Check PETSC_OPTIONS") from None
        x += np.ldexp(self._correction, exponent) if exponent else self._correction

    def close(self) -> None:
        self._petsc_objects.close()

    def _adapt(self, known: _Series, stiffness: float) -> None:
        """Estimates the extreme eigenvalues by Lanczos' method, whenever the matrices have changed much."""
        if 1 / 1.4 < stiffness / known.stiffness < 1.4:
            return
        scaled, residual = self._scaled, self._scaled.residual.copy()
        scaled.precondition(None)
        scaled.residual[:] = np.random.default_rng(self._comm.rank).uniform(
            -0.5, 1.5, len(residual)
        ) * (scaled.root > 0)
        self._lanczos.solve(*self._changed_vectors())
        scaled.residual[:], steps = residual, self._lanczos.getIterationNumber()
        highest, lowest = self._lanczos.computeExtremeSingularValues() if steps else (1.0, 1.0)
        # The highest is widened for what Lanczos has not found yet, and for what the next matrices bring.
        share = min(1.08 * highest / scaled.highest, 1.0) if 0 < steps < _LANCZOS_STEPS else 1.0
        known.stiffness, known.spectrum = stiffness, (max(0.92 * lowest, 1e-6), share)
        known.uses_multigrid = (
            scaled.highest > _MULTIGRID_CONDITION * known.spectrum[0] and self._is_stiff_somewhere()
        )
        known.fewest_iterations = math.inf

    def _is_stiff_somewhere(self) -> bool:
        root = self._scaled.root
        stiff = (root > 0) & (_MULTIGRID_STIFFNESS * (self._root_of_mass * root) ** 2 < 1)
        return self._comm.allreduce(bool(stiff.any()), op=MPI.LOR)

    def _solve_assembled(
        self, matrix: Floats, known: _Series, reduction: float, fixed_nodes: Indices | None
    ) -> None:
        """The multigrid hierarchy is kept for as long as it works nearly as well as when it was new."""
        scaled = self._scaled
        np.divide(scaled.residual, scaled.root, out=scaled.residual, where=scaled.root > 0)
        self._assembled.refresh(matrix, fixed_nodes)
        ksp = known.assembled_ksp = known.assembled_ksp or self._assembled_ksp()
        ksp.getPC().setReusePreconditioner(
            ksp.getPC().getType() != "bjacobi"
            and known.uses_multigrid
            and known.fewest_iterations < math.inf
        )
        per_digit = (self._iterate(ksp, reduction) - 1) / -math.log10(reduction)
        known.fewest_iterations = (
            min(per_digit, known.fewest_iterations)
            if per_digit <= 1.5 * known.fewest_iterations + 0.3
            else math.inf
        )
        self._correction[scaled.root == 0] = 0

    def _iterate(self, ksp: PETSc.KSP, reduction: float) -> int:
        if not PETSc.Options().hasName("ksp_rtol"):
            ksp.setTolerances(rtol=reduction)
        ksp.solve(*self._changed_vectors())
        self.solves += 1
        self.iterations += ksp.getIterationNumber()
        if (reason := ksp.getConvergedReason()) < 0:
            names = {
                value: name
                for name, value in vars(PETSc.KSP.ConvergedReason).items()
                if name.isupper()
            }
            raise SolveFailure(f"PETSc's {names.get(reason, reason)}")
        return ksp.getIterationNumber()

    def _changed_vectors(self) -> list[PETSc.Vec]:
        """PETSc remembers norms, and cannot see NumPy write."""
        for vector in self._vectors:
            vector.stateIncrease()
        return self._vectors

    def _cg(self, matrix: PETSc.Mat, norm: PETSc.KSP.NormType) -> PETSc.KSP:
        ksp = self._owned(PETSc.KSP().create(self._comm))
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setTolerances(atol=0.0, divtol=1e100)
        if not PETSc.Options().hasName("ksp_type"):
            ksp.setNormType(norm)
        return ksp

    def _polynomial_ksp(self) -> PETSc.KSP:
        # Of the scaled system, this norm needs no last, wasted use of the preconditioner.
        ksp = self._cg(self._operator, PETSc.KSP.NormType.UNPRECONDITIONED)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(self._scaled)
        return ksp

    def _assembled_ksp(self) -> PETSc.KSP:
        ksp = self._cg(self._assembled.mat, PETSc.KSP.NormType.NATURAL)
        multigrid = "hypre" if PETSc.Sys.hasExternalPackage("hypre") else "gamg"
        # On a line, factorising each rank's block costs next to nothing.
        own_choice = multigrid if self._dimension > 1 else "bjacobi"
        ksp.getPC().setType("jacobi" if self._is_users_choice else own_choice)
        options = PETSc.Options()
        tuning = {
            name: value
            for name, value in _TUNING.get(ksp.getPC().getType(), {}).items()
            if name not in options
        }
        for name, value in tuning.items():
            options[name] = value
        try:
            self._with_options(ksp).setUp()
        finally:
            for name in tuning:
                del options[name]
        return ksp

    @cached_property
    def _lanczos(self) -> PETSc.KSP:
        ksp = self._polynomial_ksp()
        ksp.setComputeSingularValues(True)
        ksp.setTolerances(rtol=1e-10, max_it=_LANCZOS_STEPS)
        return ksp

    @cached_property
    def _assembled(self) -> PetscMatrix:
        matrix = PetscMatrix(self._pattern, self._typical_mass)
        self._owned(matrix.mat)
        return matrix

    def _with_options(self, ksp: PETSc.KSP) -> PETSc.KSP:
        try:
            ksp.setFromOptions()
        except PETSc.Error as error:
            self.close()
            raise InputError(
                f"PETSC_OPTIONS: {_petsc_message(error)} Correct or unset the variable."
            ) from None
        return ksp

    def _owned(self, petsc_object: Any) -> Any:
        self._petsc_objects.callback(petsc_object.destroy)
        return petsc_object


def _petsc_message(error: Exception) -> str:
    return re.sub(r"^\[ *\d+\] *", "", str(error).strip().splitlines()[-1]).rstrip(".") + "."
