"""Linear solves: how well to solve, and which of the two solvers does it."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from lvfem.arrays import Floats, Indices
from lvfem.linalg.assembled_solver import AssembledSolver, Preconditioner
from lvfem.linalg.chebyshev import Spectrum
from lvfem.linalg.krylov import Krylov, SolveFailure, petsc_message
from lvfem.linalg.polynomial_solver import PolynomialSolver
from lvfem.linalg.scaled_matrix import ScaledMatrix
from lvfem.linalg.sparsity import Sparsity
from lvfem.runtime.parallel import reduce

__all__ = ["SolveFailure", "Solver"]

_SAFE_EXPONENT = 200
"""Beyond 2 to this power, either way, the squares in CG's norms may overflow or vanish."""
_LEAST_REDUCTION = 2e-3
"""Asked of every solve, however good the first guess: a locally rare species weighs nothing in
the norm. A smaller one follows such a species better, and costs products."""
_ROUGH_REDUCTION = 0.05
"""What a rough solve asks for: a little over one digit."""

# Multigrid takes over beyond this condition number, if diffusion is the cause: somewhere the
# diagonal is so many times M's. They trade the polynomial's degree, which grows as the root of the
# condition number, against building a hierarchy.
_MULTIGRID_CONDITION = 500
_MULTIGRID_DIAGONAL_RATIO = 100
_FACTORISED_CONDITION = 100
"""On one rank, a matrix that recurs is factorised beyond this condition number."""
_UNEVEN = 16
"""A matrix is also stiff if both its condition number and its unevenness exceed this.

The polynomial spreads its errors everywhere as if by the fastest diffusion. In slow ground they
would outrun a population's true tail, and seed empty patches beyond it.
"""

_SIMILAR_WITHIN = 1.4
"""A series is studied again when its diagonal has changed by this factor, relative to M's.

It trades Lanczos' steps against the iterations that an outdated spectrum costs. It must stay
under 2: with a preconditioner that is further off in some patch, CG swells the errors there. An
empty patch weighs nothing in the residual, so those would grow into a false invasion.
"""
_STIFF_NODE = 20
"""Where the diagonal is so many times M's, a change at a single node counts."""
_USERS_OPTIONS = ("ksp_type", "pc_type", "ksp_rtol", "ksp_atol")
"""With any of these in PETSC_OPTIONS, every solve uses PETSc's own matrix and preconditioners."""


@dataclass(frozen=True)
class _Study:
    """What was found of one matrix, and is taken to hold for the similar ones of its series."""

    diagonal_ratio: float
    root: Floats
    """The scaled matrix's."""
    spectrum: Spectrum | None
    """None if the matrix is not symmetric."""
    is_stiff: bool


class _Measures(NamedTuple):
    """What decides how a system is solved."""

    reduction: float
    """The factor by which the residual must shrink."""
    diagonal_ratio: float
    """The typical diagonal divided by M's."""
    has_changed: bool
    """Whether the matrix is unlike the last of its series that was studied."""


class Solver:
    """Solves systems like M − Δt K on one sparsity pattern. Every method is collective.

    Symmetric ones go to the polynomial solver unless they are stiff. The rest go to the assembled
    solver. `tolerance` bounds the residual relative to the right side, both scaled by the diagonal.
    """

    def __init__(
        self, sparsity: Sparsity, mass: Floats, tolerance: float, *, dimension: int
    ) -> None:
        self._sparsity = sparsity
        self._comm = sparsity.comm
        self._tolerance = tolerance
        self._dimension = dimension
        self._root_of_mass = np.sqrt(mass[sparsity.diagonal])
        self._is_users_choice = any(PETSc.Options().hasName(name) for name in _USERS_OPTIONS)
        self._studies: dict[Hashable, _Study] = {}
        self._recurring: set[Hashable] = set()
        self._krylov = Krylov(sparsity)
        self._scaled = ScaledMatrix(sparsity)
        self._polynomial = PolynomialSolver(self._scaled, self._krylov)
        typical_mass = self._comm.allreduce(mass.sum()) / sparsity.global_size
        self._assembled = AssembledSolver(sparsity, self._krylov, typical_mass)

    @property
    def solves(self) -> int:
        return self._krylov.solves

    @property
    def iterations(self) -> int:
        """The Krylov iterations of all solves so far."""
        return self._krylov.iterations

    @property
    def uses_multigrid(self) -> bool:
        """Whether any series is stiff enough for multigrid, or on a line for factorisation."""
        return any(study.is_stiff for study in self._studies.values())

    def solve(
        self,
        matrix: Floats,
        right: Floats,
        x: Floats,
        fixed_nodes: Indices | None = None,
        series: Hashable = None,
        roughly: bool = False,
        symmetric: bool = True,
        recurs: bool = False,
    ) -> None:
        """Solves `matrix` x = `right` in place, or raises `SolveFailure`.

        Args:
            matrix: Values on the pattern, with a positive diagonal.
            right: The right side, which is not changed.
            x: The first guess, and then the solution.
            fixed_nodes: Where `x` keeps its values. If it is None on one rank, it must be on all.
            series: Solves that name the same one, such as a species, share a preconditioner.
            roughly: Asks for about one digit.
            symmetric: Whether the matrix is symmetric. It must then be positive definite too.
            recurs: Whether the series repeats its matrices, so that factorising a stiff one pays.
        """
        residual = self._krylov.residual
        right = np.array(right, dtype=np.float64)
        largest_residual = self._scaled.load(matrix, right, x, fixed_nodes, residual)
        if largest_residual == math.inf:
            raise SolveFailure(
                "a matrix that is not positive definite, or values that are not finite"
            )
        if largest_residual == 0:
            return

        exponent = math.frexp(largest_residual)[1]
        is_extreme = abs(exponent) > _SAFE_EXPONENT
        if is_extreme:
            np.ldexp(right, -exponent, out=right)
            np.ldexp(residual, -exponent, out=residual)
        study = self._studies.get((series, symmetric))
        measures = self._measure(right, residual, study)
        if roughly:
            measures = measures._replace(reduction=_ROUGH_REDUCTION)
        if recurs and symmetric and self._comm.size == 1:
            self._recurring.add(series)
        try:
            self._find_correction(matrix, fixed_nodes, series, symmetric, measures)
        except PETSc.Error as error:
            raise SolveFailure(f"{petsc_message(error)} Check PETSC_OPTIONS") from None
        correction = self._krylov.correction
        if is_extreme:
            np.ldexp(correction, exponent, out=correction)
        x += correction

    def close(self) -> None:
        """Frees PETSc's objects."""
        self._krylov.close()

    def _measure(self, right: Floats, residual: Floats, study: _Study | None) -> _Measures:
        """Measures the loaded system, with a single reduction over the ranks."""
        size = self._sparsity.size
        mass_shares = 0.0
        if size > 0:
            mass_shares = size * (float(self._root_of_mass @ self._scaled.root) / size) ** 2
        changed = 0
        if study:
            changed = self._scaled.count_changed(
                study.root, _SIMILAR_WITHIN, self._root_of_mass, _STIFF_NODE
            )
        own_sums = [float(right @ right), float(residual @ residual), mass_shares, changed]
        right_square, residual_square, mass_shares, changed = reduce(self._comm, own_sums, MPI.SUM)
        wanted = self._tolerance * math.sqrt(right_square / residual_square)
        reduction = min(max(wanted, self._tolerance), _LEAST_REDUCTION)
        diagonal_ratio = self._sparsity.global_size / mass_shares
        has_changed = changed > 0 or not _is_similar(study, diagonal_ratio)
        return _Measures(reduction, diagonal_ratio, has_changed)

    def _find_correction(
        self,
        matrix: Floats,
        fixed_nodes: Indices | None,
        series: Hashable,
        symmetric: bool,
        measures: _Measures,
    ) -> None:
        reduction, diagonal_ratio, has_changed = measures
        if self._is_users_choice:
            preconditioner = Preconditioner.JACOBI
        else:
            key = (series, symmetric)
            if has_changed:
                self._studies[key] = self._study(matrix, diagonal_ratio, symmetric, series)
            study = self._studies[key]
            if study.spectrum is not None and not study.is_stiff:
                self._polynomial.solve(study.spectrum, reduction)
                return
            preconditioner = self._assembled_preconditioner(study, series)

        residual = self._krylov.residual
        root = self._scaled.root
        np.divide(residual, root, out=residual, where=root > 0)
        self._assembled.solve(
            matrix,
            fixed_nodes,
            reduction,
            series=series,
            symmetric=symmetric,
            preconditioner=preconditioner,
            has_changed=has_changed,
        )

    def _study(
        self, matrix: Floats, diagonal_ratio: float, symmetric: bool, series: Hashable
    ) -> _Study:
        root = self._scaled.root.copy()
        if not symmetric:
            return _Study(diagonal_ratio, root, spectrum=None, is_stiff=self._diffusion_dominates())
        spectrum = self._polynomial.estimate_spectrum()
        condition = self._scaled.eigenvalue_bound / spectrum.lowest
        is_stiff = condition > _MULTIGRID_CONDITION and self._diffusion_dominates()
        is_stiff |= series in self._recurring and condition > _FACTORISED_CONDITION
        is_stiff |= condition > _UNEVEN and self._unevenness(matrix) > _UNEVEN
        return _Study(diagonal_ratio, root, spectrum, is_stiff)

    def _diffusion_dominates(self) -> bool:
        """Whether at any free node the diagonal is far larger than M's."""
        is_so_here = bool((self._diagonal_ratios() > _MULTIGRID_DIAGONAL_RATIO).any())
        return self._comm.allreduce(is_so_here, op=MPI.LOR)

    def _unevenness(self, matrix: Floats) -> float:
        """The stiffest free node's diagonal / M over the mildest's, which counts as 1 or more.

        Only diffusion counts, which adds nothing to a row's sum. Where a fast decay makes the
        diagonal large, multigrid would find nothing to coarsen, and fail.
        """
        is_free = self._scaled.root > 0
        sums = self._sparsity.times(matrix, np.ones(self._sparsity.size))
        is_diffusive = (2 * sums < matrix[self._sparsity.diagonal])[is_free]
        ratios = np.maximum(self._diagonal_ratios(), 1)
        own = [ratios.max(where=is_diffusive, initial=1), (1 / ratios).max(initial=0)]
        return float(reduce(self._comm, own, MPI.MAX).prod())

    def _diagonal_ratios(self) -> Floats:
        """The diagonal divided by M's, at this rank's free nodes."""
        root = self._scaled.root
        return (self._root_of_mass * root)[root > 0] ** -2

    def _assembled_preconditioner(self, study: _Study, series: Hashable) -> Preconditioner:
        if self._dimension == 1:
            # On a line, factorising each rank's block costs next to nothing.
            return Preconditioner.BLOCK_LU
        if study.is_stiff and study.spectrum and series in self._recurring:
            return Preconditioner.CHOLESKY
        return Preconditioner.MULTIGRID if study.is_stiff else Preconditioner.BLOCK_ILU


def _is_similar(study: _Study | None, diagonal_ratio: float) -> bool:
    if study is None:
        return False
    return 1 / _SIMILAR_WITHIN < diagonal_ratio / study.diagonal_ratio < _SIMILAR_WITHIN
