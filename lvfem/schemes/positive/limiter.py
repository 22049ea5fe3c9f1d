"""Flux correction, which bounds a diffusion step by holding back flows, not by cutting values."""

import itertools
from pathlib import Path

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.fem.operators import Operators
from lvfem.model.method import Traits
from lvfem.runtime.kernels import load_kernels

_GENTLE_PASSES = 12
"""Gentle passes hold back less but may never end, so after these the passes are strict."""
_NEEDS = Traits(needs_symmetry=True, needs_maximum=True)
"""Flows along an edge cancel only if K is symmetric, and the ceiling is the old maximum."""


class Limiter:
    """Moves a high-order step towards backward Euler, just where it leaves its bounds.

    It needs a lumped M. Everything is collective.
    """

    def __init__(self, operators: Operators) -> None:
        for name, transport in zip(operators.names, operators.transport, strict=True):
            fault = _NEEDS.fault_in(transport)
            if fault:
                raise InputError(
                    f'method.scheme: the limiter cannot bound "{name}", whose movement {fault}. '
                    "Choose another scheme."
                )
        self._operators = operators
        self._space = operators.space
        self._sparsity = operators.sparsity
        self._kernels = load_kernels(Path(__file__).with_suffix(".c"), operators.space.comm)
        self.corrections = 0
        """How many times it has had to act."""

    def bounded(
        self,
        species: int,
        *,
        old: Floats,
        high: Floats,
        mean: Floats,
        ceiling: float,
        dt: float,
        time: float,
    ) -> Floats:
        """`high`, brought within [0, ceiling]. It must solve M (high − old) = Δt K mean."""
        is_outside = bool(((high < 0) | (high > ceiling)).any())
        if not self._space.comm.allreduce(is_outside, op=MPI.LOR):
            return high
        self.corrections += 1
        sparsity = self._sparsity
        factor, matrix = self._operators.transport[species].at(time + dt / 2)
        low = self._backward_euler(
            species, old, matrix, guess=high, ceiling=ceiling, weight=factor * dt, time=time
        )
        low = sparsity.halo.extended(low)
        fluxes = np.empty(sparsity.entry_count)
        self._kernels.find_fluxes(
            *sparsity.layout,
            sparsity.diagonal,
            matrix,
            factor * dt,
            self._operators.transport[species].weights,
            sparsity.halo.extended(mean),
            low,
            high,
            fluxes,
        )
        return self._limited(species, fluxes, low, high, ceiling)

    def _limited(
        self, species: int, fluxes: Floats, low: Floats, high: Floats, ceiling: float
    ) -> Floats:
        """`low`, plus as much of the fluxes as leaves every node within the bounds."""
        halo = self._sparsity.halo
        is_free = np.ones(self._space.size, dtype=np.uint8)
        is_free[self._operators.fixed[species].nodes] = 0
        shares = np.ones((halo.width, 2))
        result = np.empty(self._space.size)
        for passes in itertools.count():
            lowered = np.empty_like(shares)
            outside = self._kernels.limit(
                *self._sparsity.layout,
                fluxes,
                self._operators.transport[species].weights,
                low,
                high,
                ceiling,
                is_free,
                passes >= _GENTLE_PASSES,
                shares,
                lowered,
                result,
            )
            if not self._space.comm.allreduce(outside):
                break
            shares = halo.fill(lowered)
        return np.where(is_free, result, high)

    def _backward_euler(
        self,
        species: int,
        old: Floats,
        matrix: Floats,
        *,
        guess: Floats,
        ceiling: float,
        weight: float,
        time: float,
    ) -> Floats:
        """The low-order step, on a K that is made monotone, so that it lies within the bounds.

        The solver's answer lies within its tolerance of them. A last Jacobi sweep, from the nearest
        point within the bounds, is no less accurate and is within them too.
        """
        operators = self._operators
        sparsity = self._sparsity
        size = self._space.size
        monotone = np.empty(sparsity.entry_count)
        self._kernels.make_monotone(size, sparsity.starts, sparsity.diagonal, matrix, monotone)
        masses = operators.transport[species].weights
        system = -weight * monotone
        system[sparsity.diagonal] += masses
        solved = guess.copy()
        operators.solve_system(species, system, masses * old, solved, time=time, series="monotone")
        swept = np.empty(size)
        self._kernels.sweep(
            *sparsity.layout,
            sparsity.diagonal,
            monotone,
            weight,
            masses,
            old,
            sparsity.halo.extended(solved.clip(0, ceiling)),
            swept,
        )
        nodes = operators.fixed[species].nodes
        swept[nodes] = guess[nodes]
        return swept
