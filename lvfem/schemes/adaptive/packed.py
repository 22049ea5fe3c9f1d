"""The right side of u' = M⁻¹K u + F(u) for all species at once, for explicit stages.

A packed array has a row for each node and a column for each species, padded with zeros to fill the
processor's vectors.
"""

from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.schemes.base import largest_over_ranks

_POWER_STEPS = 30
"""Any number gives a true bound. More cost time at the start, and may save a stage in each step."""
_MODE_FLOOR = 1e-3
"""The bound holds for any positive vector. This floor keeps it positive where nothing diffuses."""


class PackedReaction:
    """The reaction in C, where a negative density neither grows nor competes."""

    def __init__(self, operators: Operators) -> None:
        self._nodal = operators.reaction
        self._space = operators.space
        self.count = len(operators.names)
        self.width = self._nodal.width
        self.kernels = self._nodal.load_kernels(
            Path(__file__).with_suffix(".c"), SHARED=_share_one_matrix(operators)
        )
        self.at = self._nodal.for_kernels
        """A function of the time, which gives the coefficients as the kernels take them."""

    def __call__(self, densities: Floats, time: float) -> Floats:
        """The reaction, with a row for each species as the densities have. Collective."""
        packed = self.pack(densities)
        rates = np.empty_like(packed)
        self.kernels.react(len(packed), *self.at(time), packed, rates)
        return np.ascontiguousarray(rates.T[: self.count])

    def bounds(self, packed: Floats, peaks: Floats, time: float) -> tuple[Floats, float]:
        """Each species' fastest growth, and a bound on the rate of relaxation. Collective."""
        found = np.empty((2, self.width))
        self.kernels.bound_reaction(self._space.size, *self.at(time), packed, peaks, found)
        fastest, radius = largest_over_ranks(self._space.comm, found)
        return fastest[: self.count], float(radius.max())

    def pack(self, densities: Floats) -> Floats:
        """A packed copy of the densities."""
        packed = np.zeros((self._space.size, self.width))
        for species, density in enumerate(densities):
            packed[:, species] = density
        return packed


class PackedTransport:
    """The matrices M⁻¹K of all species, for a lumped M. Everything is collective."""

    def __init__(self, operators: Operators, reaction: PackedReaction) -> None:
        self._transports = operators.transport
        self._sparsity = operators.sparsity
        self._kernels = reaction.kernels
        self._is_shared = _share_one_matrix(operators)
        self._changing = [
            species for species, matrix in enumerate(self._transports) if matrix.varies_in_time
        ]
        self._time = operators.method.start
        self._factors = np.zeros(reaction.width)
        self._loaded: dict[int, Floats] = {}
        if self._is_shared:
            self._values = self._over_mass(0, self._transports[0].at(self._time).values)
        else:
            self._values = np.zeros((self._sparsity.entry_count, reaction.width))
        for species in range(reaction.count):
            self._load(species)
        self._mode = np.ones(self._sparsity.halo.width)
        for _ in range(_POWER_STEPS):
            self._radius = self._power_step()

    def at(self, time: float) -> tuple[int | np.ndarray, ...]:
        """The matrices, as the kernels take them."""
        if time != self._time:
            self._time = time
            for species in self._changing:
                self._load(species)
        return *self._sparsity.layout, self._values, self._factors

    def radius(self, time: float) -> float:
        """A bound on the magnitude of every eigenvalue."""
        if self._changing:
            self.at(time)
            self._radius = self._power_step()
        return self._radius

    def _load(self, species: int) -> None:
        factor, values = self._transports[species].at(self._time)
        self._factors[species] = factor
        if not self._is_shared and values is not self._loaded.get(species):
            self._values[:, species] = self._over_mass(species, values)
            self._loaded[species] = values

    def _over_mass(self, species: int, values: Floats) -> Floats:
        masses = np.repeat(self._transports[species].weights, np.diff(self._sparsity.starts))
        return np.divide(values, masses, out=masses)

    def _power_step(self) -> float:
        """Improves the estimate of the stiffest mode, and returns the bound that the last gives."""
        halo = self._sparsity.halo
        image = np.empty(halo.size)
        bound = self._kernels.power_step(*self.at(self._time), halo.fill(self._mode), image)
        bound, peak = largest_over_ranks(
            self._sparsity.comm, [bound, image.max(initial=0.0)]
        ).tolist()
        self._mode[: halo.size] = np.maximum(image / (peak or 1.0), _MODE_FLOOR)
        return bound


def _share_one_matrix(operators: Operators) -> bool:
    return all(transport.shares_matrix for transport in operators.transport)
