"""The matrices M⁻¹K of all species, as the explicit stages take them."""

from pathlib import Path

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.operators import Operators
from lvfem.linalg.runs import RUN, Runs, aligned_zeros, without_repeats
from lvfem.schemes.base import largest_over_ranks

_POWER_STEPS = 30
"""Any number gives a true bound. More cost time at the start, and may save a stage in each step."""
_MODE_FLOOR = 1e-3
"""The bound holds for any positive vector. This floor keeps it positive where nothing diffuses."""


class ExplicitTransport:
    """The matrices in runs, for a lumped M, with the kernels for them. Everything is collective."""

    def __init__(self, operators: Operators) -> None:
        self._transports = operators.transport
        self._sparsity = operators.sparsity
        self._is_shared = all(transport.shares_matrix for transport in self._transports)
        self.kernels = operators.reaction.load_kernels(
            Path(__file__).with_name("stages.c"), SHARED=self._is_shared
        )
        self.runs = Runs(self._sparsity, operators.space.points, operators.space.degree)
        self._changing = [
            species for species, matrix in enumerate(self._transports) if matrix.varies_in_time
        ]
        self.varies_in_time = bool(self._changing)
        self._time = operators.method.start
        count = len(self._transports)
        self._factors = np.zeros(count)
        self._loaded: dict[int, Floats] = {}
        self._tables = aligned_zeros(1 if self._is_shared else count, self.runs.entry_count, RUN)
        self._table_rows: Indices = np.zeros(0, dtype=np.int32)
        if self._is_shared:
            self._fill(0, self._transports[0].at(self._time).values)
            self._tables, self._table_rows = without_repeats(self._tables[0])
        for species in range(count):
            self._load(species)
        self._mode = np.ones((1, self.runs.stride))
        for _ in range(_POWER_STEPS):
            self._radius = self._power_step()

    def at(self, time: float) -> tuple[int | np.ndarray, ...]:
        """The matrices, as the kernels take them."""
        if time != self._time:
            self._time = time
            for species in self._changing:
                self._load(species)
        runs = self.runs
        return *runs.layout, self._table_rows, self._tables, runs.entry_count, self._factors

    def radius(self, time: float) -> float:
        """A bound on the magnitude of every eigenvalue."""
        if self._changing:
            self.at(time)
            self._radius = self._power_step()
        return self._radius

    def fill_ghosts(self, state: Floats) -> None:
        self._sparsity.halo.fill_columns(state, self.runs.places)

    def _load(self, species: int) -> None:
        factor, values = self._transports[species].at(self._time)
        self._factors[species] = factor
        if not self._is_shared and values is not self._loaded.get(species):
            self._fill(species, values)
            self._loaded[species] = values

    def _fill(self, species: int, values: Floats) -> None:
        masses = np.repeat(self._transports[species].weights, np.diff(self._sparsity.starts))
        self.runs.fill(self._tables[species], np.divide(values, masses, out=masses))

    def _power_step(self) -> float:
        """Improves the estimate of the stiffest mode, and returns the bound that the last gives."""
        image = np.empty(self._sparsity.size)
        self.fill_ghosts(self._mode)
        bound = self.kernels.power_step(*self.at(self._time), self._mode, image)
        bound, peak = largest_over_ranks(
            self._sparsity.comm, [bound, image.max(initial=0.0)]
        ).tolist()
        self._mode[0, : len(image)] = np.maximum(image / (peak or 1.0), _MODE_FLOOR)
        return bound
