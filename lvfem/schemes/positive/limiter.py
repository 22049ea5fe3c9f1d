"""Flux correction, which bounds a step of movement by holding back flows, not by cutting values."""

import itertools
import math
from pathlib import Path

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.runtime.kernels import load_kernels

_GENTLE_PASSES = 12
"""Gentle passes hold back less but may never end, so after these the passes are strict."""


class Limiter:
    """Moves a high-order step towards backward Euler, just where it leaves its bounds.

    It needs a lumped M. Everything is collective.
    """

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._space = operators.space
        self._sparsity = operators.sparsity
        self._kernels = load_kernels(Path(__file__).with_suffix(".c"), operators.space.comm)
        self.corrections = 0
        """How many times it has had to act."""

    def bounded(
        self, species: int, *, old: Floats, high: Floats, mean: Floats, dt: float, time: float
    ) -> Floats:
        """`high`, brought within its bounds. It must solve M (high − old) = Δt K mean.

        No density may be negative. Without drift, w = u / Q may not pass its old maximum either.
        """
        transport = self._operators.transport[species]
        affinity = transport.affinity_at(time + dt / 2)
        if affinity is None:
            return self._bounded(species, transport.weights, old, high, mean, dt, time)
        smooth = high / affinity
        masses = transport.weights * affinity
        bounded = self._bounded(species, masses, old / affinity, smooth, mean / affinity, dt, time)
        return np.where(bounded == smooth, high, affinity * bounded)

    def _bounded(
        self,
        species: int,
        masses: Floats,
        old: Floats,
        high: Floats,
        mean: Floats,
        dt: float,
        time: float,
    ) -> Floats:
        """The same in terms of w, for nodes of these masses."""
        transport = self._operators.transport[species]
        on_boundary = high[self._operators.fixed[species].nodes]
        highest = max(old.max(initial=0.0), on_boundary.max(initial=0.0))
        ceiling = math.inf if transport.drift else self._space.comm.allreduce(highest, op=MPI.MAX)
        is_outside = bool(((high < 0) | (high > ceiling)).any())
        if not self._space.comm.allreduce(is_outside, op=MPI.LOR):
            return high
        self.corrections += 1
        sparsity = self._sparsity
        factor, matrix = transport.for_smooth(time + dt / 2)
        mirrored = sparsity.transposed(matrix) if transport.drift else matrix
        monotone = np.empty(sparsity.entry_count)
        self._kernels.make_monotone(
            sparsity.size, sparsity.starts, sparsity.diagonal, matrix, mirrored, monotone
        )
        low = self._backward_euler(
            species,
            masses,
            old,
            monotone,
            guess=high,
            ceiling=ceiling,
            weight=factor * dt,
            time=time,
        )
        low = sparsity.halo.extended(low)
        fluxes = np.empty(sparsity.entry_count)
        self._kernels.find_fluxes(
            *sparsity.layout,
            sparsity.diagonal,
            matrix,
            mirrored,
            factor * dt,
            masses,
            sparsity.halo.extended(mean),
            low,
            high,
            fluxes,
        )
        return self._limited(species, masses, fluxes, low, high, ceiling)

    def _limited(
        self,
        species: int,
        masses: Floats,
        fluxes: Floats,
        low: Floats,
        high: Floats,
        ceiling: float,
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
                masses,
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
        masses: Floats,
        old: Floats,
        monotone: Floats,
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
        system = -weight * monotone
        system[sparsity.diagonal] += masses
        solved = guess.copy()
        operators.solve_system(
            species,
            system,
            masses * old,
            solved,
            time=time,
            series="monotone",
            symmetric=not operators.transport[species].drift,
        )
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
