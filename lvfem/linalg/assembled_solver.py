"""The solver for stiff or unsymmetric systems, and for the user's PETSC_OPTIONS."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import Enum, auto

from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.linalg.krylov import Krylov, SolveFailure
from lvfem.linalg.petsc_matrix import PetscMatrix
from lvfem.linalg.sparsity import Sparsity

_HYPRE_OPTIONS = {
    # A sparse hierarchy, which is quick to build and to apply.
    "pc_hypre_boomeramg_coarsen_type": "HMIS",
    "pc_hypre_boomeramg_interp_type": "ext+i",
    "pc_hypre_boomeramg_P_max": "4",
    # One sweep forwards and one backwards, which keeps the cycle symmetric for CG.
    # The l1 form keeps it positive definite too, however strongly the ranks are coupled.
    "pc_hypre_boomeramg_no_CF": "true",
    "pc_hypre_boomeramg_relax_type_down": "l1-Gauss-Seidel",
    "pc_hypre_boomeramg_relax_type_up": "backward-l1-Gauss-Seidel",
}

# A hierarchy is built anew once the iterations per digit pass their best by this factor and this
# slack. They trade the cost of building it against that of the extra iterations.
_STALE_FACTOR = 1.5
_STALE_SLACK = 0.3
_ITERATIONS_TO_A_FACTORISATION = 40
_MOST_UNSYMMETRIC_ITERATIONS = 90
"""Drift can defeat both ILU and multigrid at long steps. After so many, factorising is cheaper."""


class Preconditioner(Enum):
    """What the assembled solver preconditions with, unless PETSC_OPTIONS names another."""

    JACOBI = auto()
    BLOCK_ILU = auto()
    BLOCK_LU = auto()
    MULTIGRID = auto()
    LU = auto()
    CHOLESKY = auto()


_KEPT = (Preconditioner.MULTIGRID, Preconditioner.LU, Preconditioner.CHOLESKY)
"""Those that are dear to build, and serve for similar matrices too."""


@dataclass
class _Method:
    """The Krylov method of one series of matrices."""

    ksp: PETSc.KSP
    best_iterations_per_digit: float = math.inf
    """With the present multigrid hierarchy. Infinite if a new one is due."""
    wasted_iterations: int = 0
    """Those that a new factorisation would have spared."""


class AssembledSolver:
    """Solves with PETSc's own matrices: by CG if they are symmetric, or else GMRES. Collective."""

    def __init__(self, sparsity: Sparsity, krylov: Krylov, typical_diagonal: float) -> None:
        self._sparsity = sparsity
        self._krylov = krylov
        self._typical_diagonal = typical_diagonal
        self._matrices: dict[bool, PetscMatrix] = {}
        self._methods: dict[Hashable, _Method] = {}
        self._defeated: set[Hashable] = set()
        """The methods that have failed on a matrix of their series, which is factorised instead."""

    def solve(
        self,
        values: Floats,
        fixed_nodes: Indices | None,
        reduction: float,
        *,
        series: Hashable,
        symmetric: bool,
        preconditioner: Preconditioner,
        has_changed: bool = False,
    ) -> None:
        """Finds the correction to x from the residual, which is not scaled.

        A series keeps its multigrid hierarchy while that works nearly as well as when it was new,
        unless the caller knows that the matrix `has_changed` much.
        """
        matrix = self._matrix(symmetric)
        matrix.refresh(values, fixed_nodes)
        key = (series, symmetric, preconditioner)
        if has_changed:
            self._defeated.discard(key)
        if key not in self._defeated:
            try:
                self._iterate(series, symmetric, preconditioner, reduction, has_changed)
            except SolveFailure:
                if symmetric or preconditioner is Preconditioner.JACOBI:
                    raise
                self._defeated.add(key)
        if key in self._defeated:
            self._iterate(series, symmetric, Preconditioner.LU, reduction, has_changed)
        if fixed_nodes is not None:
            self._krylov.correction[fixed_nodes] = 0

    def _iterate(
        self,
        series: Hashable,
        symmetric: bool,
        preconditioner: Preconditioner,
        reduction: float,
        has_changed: bool,
    ) -> None:
        key = (series, symmetric, preconditioner)
        if key not in self._methods:
            ksp = self._new_ksp(self._matrix(symmetric).mat, symmetric, preconditioner)
            self._methods[key] = _Method(ksp)
        method = self._methods[key]
        best = math.inf if has_changed else method.best_iterations_per_digit
        reuses = preconditioner in _KEPT and best < math.inf
        method.ksp.getPC().setReusePreconditioner(reuses)

        try:
            iterations = self._krylov.solve(method.ksp, reduction)
        except SolveFailure:
            if symmetric or not reuses:
                raise
            # It may only be that the preconditioner was built for another matrix.
            self._iterate(series, symmetric, preconditioner, reduction, has_changed=True)
            return
        per_digit = (iterations - 1) / -math.log10(reduction)
        is_stale = per_digit > _STALE_FACTOR * best + _STALE_SLACK
        if preconditioner is Preconditioner.CHOLESKY:
            method.wasted_iterations = reuses * (method.wasted_iterations + iterations - 1)
            is_stale = method.wasted_iterations > _ITERATIONS_TO_A_FACTORISATION
        if not is_stale:
            method.best_iterations_per_digit = min(per_digit, best)
        else:
            method.best_iterations_per_digit = math.inf

    def _matrix(self, symmetric: bool) -> PetscMatrix:
        if symmetric not in self._matrices:
            matrix = PetscMatrix(self._sparsity, self._typical_diagonal, symmetric=symmetric)
            self._krylov.own(matrix.mat)
            self._matrices[symmetric] = matrix
        return self._matrices[symmetric]

    def _new_ksp(
        self, matrix: PETSc.Mat, symmetric: bool, preconditioner: Preconditioner
    ) -> PETSc.KSP:
        if preconditioner is Preconditioner.CHOLESKY:
            # This norm spares a second, wasted use of the factors.
            ksp = self._krylov.new_ksp(matrix, "cg", PETSc.KSP.NormType.UNPRECONDITIONED)
        elif symmetric:
            ksp = self._krylov.new_ksp(matrix, "cg", PETSc.KSP.NormType.NATURAL)
        else:
            ksp = self._krylov.new_ksp(matrix, "gmres", PETSc.KSP.NormType.UNPRECONDITIONED)
            if preconditioner is not Preconditioner.JACOBI:
                ksp.setTolerances(max_it=_MOST_UNSYMMETRIC_ITERATIONS)
        name, options = _in_petscs_words(preconditioner)
        ksp.getPC().setType(name)
        with _default_options(options):
            self._krylov.apply_options(ksp)
            ksp.setUp()
        return ksp


def _in_petscs_words(preconditioner: Preconditioner) -> tuple[str, dict[str, str]]:
    """A preconditioner's type and its options."""
    match preconditioner:
        case Preconditioner.JACOBI:
            return "jacobi", {}
        case Preconditioner.BLOCK_ILU:
            return "bjacobi", {"sub_pc_type": "ilu"}
        case Preconditioner.BLOCK_LU:
            return "bjacobi", {"sub_pc_type": "lu"}
        case Preconditioner.MULTIGRID:
            if PETSc.Sys.hasExternalPackage("hypre"):
                return "hypre", _HYPRE_OPTIONS
            return "gamg", {}
        case Preconditioner.CHOLESKY:
            # CHOLMOD's and MUMPS's solves take 2 to 14 times as long.
            return "cholesky", {
                "pc_factor_mat_solver_type": "petsc",
                "pc_factor_mat_ordering_type": "nd",
            }
        case Preconditioner.LU:
            if PETSc.Sys.hasExternalPackage("mumps"):
                return "lu", {"pc_factor_mat_solver_type": "mumps"}
            return "redundant", {}


@contextmanager
def _default_options(defaults: dict[str, str]) -> Iterator[None]:
    """Sets those of PETSc's global options that the user has not, for the block only."""
    options = PETSc.Options()
    unset = [name for name in defaults if name not in options]
    for name in unset:
        options[name] = defaults[name]
    try:
        yield
    finally:
        for name in unset:
            del options[name]
