"""The reaction in C, as the adaptive scheme takes it."""

from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.schemes.base import largest_over_ranks


class CompiledReaction:
    """The reaction in which a negative density neither grows nor competes. All is collective."""

    def __init__(self, operators: Operators) -> None:
        self._space = operators.space
        self._kernels = operators.reaction.load_kernels(Path(__file__).with_suffix(".c"))
        self.count = len(operators.names)
        self.at = operators.reaction.for_kernels
        """A function of the time, which gives the coefficients as the kernels take them."""

    def __call__(self, densities: Floats, time: float) -> Floats:
        rates = np.empty(densities.shape)
        given = np.ascontiguousarray(densities)
        self._kernels.react(self._space.size, *self.at(time), given, rates)
        return rates

    def bounds(self, densities: Floats, peaks: Floats, time: float) -> tuple[Floats, float]:
        """Each species' fastest growth, and a bound on the rate of relaxation."""
        found = np.empty((2, self.count))
        self._kernels.bound_reaction(self._space.size, *self.at(time), densities, peaks, found)
        fastest, radius = largest_over_ranks(self._space.comm, found)
        return fastest, float(radius.max())
