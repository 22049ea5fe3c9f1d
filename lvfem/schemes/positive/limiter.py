"""Flux correction: keeping a diffusion step within bounds by holding back flows, never by cutting values."""

import itertools
from pathlib import Path

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.runtime.kernels import load_kernels

_GENTLE_PASSES = 12


class Limiter:
    """For a lumped M. Everything is collective."""

    def __init__(self, operators: Operators) -> None:
        self._operators, self._pattern = operators, operators.sparsity
        self._kernels = load_kernels(Path(__file__).with_suffix(".c"), operators.space.comm)
        self._work = np.empty(self._pattern.entry_count)

    def bounded(
        self,
        species: int,
        old: Floats,
        high: Floats,
        mean: Floats,
        ceiling: float,
        dt: float,
        time: float,
    ) -> Floats:
        """`high` solves M (high − old) = Δt K mean. Where it leaves [0, ceiling], it moves towards backward Euler."""
        pattern, space, halo = self._pattern, self._operators.space, self._pattern.halo
        if not space.comm.allreduce(bool(((high < 0) | (high > ceiling)).any()), op=MPI.LOR):
            return high
        D, K = self._operators.transport[species].at(time + dt / 2)
        low = halo.extended(self._backward_euler(species, old, high, ceiling, D * dt, K, time))
        self._kernels.find_fluxes(
            *pattern.layout,
            pattern.diagonal,
            K,
            D * dt,
            space.weights,
            halo.extended(mean),
            low,
            high,
            self._work,
        )
        is_free = np.ones(space.size, dtype=np.uint8)
        is_free[self._operators.fixed[species].nodes] = 0
        shares, lowered, result = (
            np.ones((halo.width, 2)),
            np.ones((halo.width, 2)),
            np.empty(space.size),
        )
        for passes in itertools.count():
            outside = self._kernels.limit(
                *pattern.layout, self._work, space.weights, low, high, ceiling, is_free,
                passes >= _GENTLE_PASSES, shares, lowered, result,
            )  # fmt: skip
            if not space.comm.allreduce(outside):
                break
            shares, lowered = halo.fill(lowered), shares
        return np.where(is_free, result, high)

    def _backward_euler(
        self,
        species: int,
        old: Floats,
        guess: Floats,
        ceiling: float,
        weight: float,
        K: Floats,
        time: float,
    ) -> Floats:
        """On the monotone K its exact solution lies within the bounds, and CG's lies within its tolerance of them.

        A last Jacobi sweep, from the nearest point within the bounds, is no less accurate and is within them too.
        """
        operators, pattern, space = self._operators, self._pattern, self._operators.space
        self._kernels.make_monotone(space.size, pattern.starts, pattern.diagonal, K, self._work)
        matrix = operators.mass - weight * self._work
        solved, swept = guess.copy(), np.empty(space.size)
        operators.solve_system(
            species, matrix, operators.mass_times(old), solved, time=time, series="monotone"
        )
        within = pattern.halo.extended(solved.clip(0, ceiling))
        self._kernels.sweep(
            *pattern.layout, pattern.diagonal, self._work, weight, space.weights, old, within, swept
        )
        fixed = operators.fixed[species].nodes
        swept[fixed] = guess[fixed]
        return swept
