"""The right side of u' = M⁻¹K u + u f for all species at once, for schemes that take it explicitly.

A packed array has a row per node and a column per species, padded to fill the processor's vectors.
"""

import math
from collections.abc import Sequence
from pathlib import Path

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.model.formulas.scope import Value
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import reduce

_POWER_STEPS = 30


class PackedReaction:
    """u f, with two changes that matter only below zero: such a density neither grows nor competes."""

    def __init__(self, operators: Operators) -> None:
        self._nodal = operators.reaction
        self._space = operators.space
        self.count = len(operators.names)
        lanes = 2 if self.count <= 2 else 4
        self.width = lanes * math.ceil(self.count / lanes)
        shared = all(transport.shares_matrix for transport in operators.transport)
        self.kernels = load_kernels(
            Path(__file__).with_suffix(".c"),
            self._space.comm,
            generated=self._nodal.model.c_source(),
            SPECIES=self.count,
            LANES=lanes,
            BLOCKS=self.width // lanes,
            SHARED=shared,
        )
        self._varies = self._nodal.varies_in_time
        self._time, self._arguments = 0.0, self._evaluate(0.0)

    def at(self, time: float) -> tuple[np.ndarray, ...]:
        """Collective. The coefficients, as the kernels take them."""
        if self._varies and time != self._time:
            self._time, self._arguments = time, self._evaluate(time)
        return self._arguments

    def __call__(self, densities: Floats, time: float) -> Floats:
        """Collective. A row per species, in and out."""
        packed = self.pack(densities)
        rates = np.empty_like(packed)
        self.kernels.react(len(packed), *self.at(time), packed, rates)
        return np.ascontiguousarray(rates.T[: self.count])

    def bounds(self, packed: Floats, time: float) -> tuple[Floats, float]:
        """Collective. Each species' fastest growth, and a bound on the rate at which the reaction relaxes."""
        found = np.empty((2, self.width))
        self.kernels.bound_reaction(self._space.size, *self.at(time), packed, found)
        fastest, radius = reduce(
            self._space.comm, np.where(np.isnan(found), np.inf, found), MPI.MAX
        )
        return fastest[: self.count], float(radius.max())

    def pack(self, rows: Sequence[Value] | Floats) -> Floats:
        """One row, if every species' value is a single number."""
        packed = np.zeros((self._space.size if any(map(np.ndim, rows)) else 1, self.width))
        for column, values in enumerate(rows):
            packed[:, column] = values
        return packed

    def _evaluate(self, time: float) -> tuple[np.ndarray, ...]:
        return self._nodal.at(time).for_kernels(self._space.size, self.width)


class PackedTransport:
    """M⁻¹K, for a lumped M. Everything is collective."""

    def __init__(self, operators: Operators, reaction: PackedReaction) -> None:
        self._operators, self._reaction, self._pattern = operators, reaction, operators.sparsity
        self._is_shared = all(transport.shares_matrix for transport in operators.transport)
        self._varies = any(transport.varies_in_time for transport in operators.transport)
        entries = len(self._pattern.columns)
        self._values = np.zeros(entries if self._is_shared else (entries, reaction.width))
        self._factors, self._time = np.zeros(reaction.width), math.nan
        self._mode, self._radius = np.ones(self._pattern.halo.width), math.nan
        self.at(0.0)
        for _ in range(_POWER_STEPS):
            self._radius = self._power_step()

    def at(self, time: float) -> tuple[int | np.ndarray, ...]:
        """As the kernels take it."""
        is_first = math.isnan(self._time)
        if is_first or (self._varies and time != self._time):
            self._time = time
            for i, transport in enumerate(self._operators.transport):
                self._factors[i], K = transport.at(time)
                if (is_first and not i) or (
                    not self._is_shared and (is_first or transport.varies_in_time)
                ):
                    masses = np.repeat(self._operators.space.weights, np.diff(self._pattern.starts))
                    np.divide(
                        K, masses, out=self._values if self._is_shared else self._values[:, i]
                    )
        return *self._pattern.layout, self._values, self._factors

    def radius(self, time: float) -> float:
        """No eigenvalue is larger in magnitude."""
        if self._varies:
            self.at(time)
            self._radius = self._power_step()
        return self._radius

    def _power_step(self) -> float:
        halo, comm = self._pattern.halo, self._operators.space.comm
        image = np.empty(halo.size)
        bound = self._reaction.kernels.power_step(
            *self.at(self._time), halo.fill(self._mode), image
        )
        bound, peak = reduce(comm, [bound, image.max(initial=0.0)], MPI.MAX).tolist()
        # Any positive vector gives a true bound. The floor keeps it so where nothing diffuses.
        self._mode[: halo.size] = np.maximum(image / (peak or 1.0), 1e-3)
        return bound
