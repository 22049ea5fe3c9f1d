"""lvfem's polynomial preconditioner beside PETSc's own Chebyshev, on the droplet's staggered step.

Both sides run the same scheme, and only the linear solver differs. They take their steps in turn,
and are timed by the processor's clock, so that other work on the machine counts for little.
"""

import itertools
import math
import time
from collections.abc import Hashable
from contextlib import ExitStack
from typing import Any
from unittest import mock

import numpy as np
from common import droplet_case, report
from petsc4py import PETSc

import lvfem
from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.linalg.petsc_matrix import PetscMatrix
from lvfem.linalg.solver import _LEAST_REDUCTION

_SETTLING_STEPS = 10
_prefixes = (f"benchmark{number}_" for number in itertools.count())


class PetscChebyshev:
    """Stands in for `Solver`: CG, preconditioned by PETSc's Chebyshev iteration with Jacobi.

    Each species' eigenvalues are estimated once and kept. It stops as lvfem's solver does, and
    takes the degree with which `iterations` of CG just get there.
    """

    def __init__(self, operators: Operators, storage: str, iterations: int) -> None:
        self._tolerance = operators.method.solver_tolerance
        self._aimed_iterations = iterations
        self._aij = PetscMatrix(operators.sparsity, typical_diagonal=1.0, symmetric=True)
        self._sell = self._aij.mat.convert("sell", PETSc.Mat()) if storage == "SELL" else None
        self._matrix = self._sell or self._aij.mat
        self._residual, self._correction = self._matrix.createVecs()
        self._methods: dict[Hashable, tuple[PETSc.KSP, float]] = {}
        self.solves = 0
        self.iterations = 0

    def solve(self, matrix: Floats, right: Floats, x: Floats, series: Hashable, **_: Any) -> None:
        self._aij.refresh(matrix, fixed_nodes=None)
        if self._sell:
            self._aij.mat.convert("sell", self._sell)
        if series not in self._methods:
            self._methods[series] = self._new_method()
        ksp, gain_per_degree = self._methods[series]

        self._matrix.mult(PETSc.Vec().createWithArray(x), self._residual)
        self._residual.aypx(-1, PETSc.Vec().createWithArray(right))
        wanted = self._tolerance * np.linalg.norm(right) / self._residual.norm()
        reduction = min(max(wanted, self._tolerance), _LEAST_REDUCTION)
        each = reduction ** (1 / self._aimed_iterations)
        ksp.getPC().getKSP().setTolerances(max_it=math.ceil(math.acosh(1 / each) / gain_per_degree))
        ksp.setTolerances(rtol=reduction)
        ksp.solve(self._residual, self._correction)
        assert ksp.getConvergedReason() > 0
        x += self._correction.array_r
        self.solves += 1
        self.iterations += ksp.getIterationNumber()

    def _new_method(self) -> tuple[PETSc.KSP, float]:
        """A species' method, and the log of what each degree divides the residual by."""
        lowest, highest = self._extreme_eigenvalues()
        ksp = self._new_ksp(
            ksp_type="cg",
            ksp_norm_type="unpreconditioned",
            pc_type="ksp",
            ksp_ksp_type="chebyshev",
            ksp_ksp_chebyshev_eigenvalues=f"{lowest},{highest}",
            ksp_ksp_norm_type="none",
            ksp_ksp_convergence_test="skip",
            ksp_pc_type="jacobi",
        )
        return ksp, math.acosh((highest + lowest) / (highest - lowest))

    def _extreme_eigenvalues(self) -> tuple[float, float]:
        """The spectrum's ends by Lanczos' method, with lvfem's start, steps and margin."""
        lanczos = self._new_ksp(ksp_type="cg", pc_type="jacobi", ksp_rtol=1e-10, ksp_max_it=40)
        lanczos.setComputeSingularValues(True)
        self._residual.array_w[:] = np.random.default_rng(0).uniform(-0.5, 1.5, self._residual.size)
        lanczos.solve(self._residual, self._correction)
        highest, lowest = lanczos.computeExtremeSingularValues()
        return 0.92 * lowest, 1.08 * highest

    def _new_ksp(self, **options: object) -> PETSc.KSP:
        ksp = PETSc.KSP().create()
        ksp.setOptionsPrefix(next(_prefixes))
        for name, value in options.items():
            PETSc.Options(ksp.getOptionsPrefix())[name] = value
        ksp.setOperators(self._matrix)
        ksp.setFromOptions()
        return ksp


def petsc_chebyshev(rounds: int = 7, steps: int = 4, widths: float = 1) -> None:
    """Each side's best round of so many steps, once the start has settled."""
    with ExitStack() as stack:

        def new_simulation() -> lvfem.Simulation:
            return stack.enter_context(lvfem.Simulation(droplet_case(widths=widths), quiet=True))

        own = new_simulation()
        sides = {"lvfem's polynomial": own}
        for storage, iterations in itertools.product(("AIJ", "SELL"), (1, 2)):
            simulation = new_simulation()
            simulation.operators.solver = PetscChebyshev(simulation.operators, storage, iterations)
            sides[f"PETSc's Chebyshev on {storage}, aiming at {iterations} of CG"] = simulation
        for simulation in sides.values():
            _time_steps(simulation, _SETTLING_STEPS)
        timings = [[_time_steps(side, steps) for side in sides.values()] for _ in range(rounds)]

        best = np.min(timings, axis=0)
        own_step, own_solves = best[0]
        for (name, simulation), (step, solves) in zip(sides.items(), best, strict=True):
            solver = simulation.operators.solver
            difference = np.abs(simulation.state.densities - own.state.densities).max()
            report(
                f"a staggered step with {name}",
                f"**{step / own_step:.2f}** times as long ({1e3 * step:.1f} ms); "
                f"its solves, {solves / own_solves:.2f} ({1e3 * solves:.1f} ms); "
                f"{solver.iterations / solver.solves:.1f} iterations; differs by {difference:.0e}",
            )


def _time_steps(simulation: lvfem.Simulation, steps: int) -> tuple[float, float]:
    """The processor's seconds for a step, and for the linear solves in it."""
    solver = simulation.operators.solver
    solve = solver.solve
    solves = []

    def timed_solve(*arguments: Any, **options: Any) -> None:
        started = time.process_time()
        solve(*arguments, **options)
        solves.append(time.process_time() - started)

    with mock.patch.object(solver, "solve", timed_solve):
        started = time.process_time()
        for _ in range(steps):
            simulation.step()
        seconds = time.process_time() - started
    return seconds / steps, sum(solves) / steps
