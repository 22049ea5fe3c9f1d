"""The densities at one time."""

from collections.abc import Sequence
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError, suggest
from lvfem.fem.space import Space
from lvfem.runtime.parallel import reduce


@dataclass
class State:
    space: Space
    names: tuple[str, ...]
    densities: Floats
    """A row per species, and a column for each of this rank's `points`."""
    time: float = 0.0
    steps: int = 0

    @property
    def points(self) -> Points:
        return self.space.points

    def function(self, name: str) -> dolfinx.fem.Function:
        """Collective. A copy of one species' density."""
        return self.space.function(self.densities[species_index(name, self.names)], name)

    def totals(self) -> dict[str, float]:
        """Collective. Each density's integral over the habitat."""
        totals = reduce(self.space.comm, self.densities @ self.space.weights, MPI.SUM)
        return dict(zip(self.names, totals.tolist(), strict=True))

    def extremes(self) -> tuple[Floats, Floats]:
        """Collective. Each species' lowest and highest nodal value; infinite if one is not a number."""
        local = np.array(
            [
                -self.densities.min(axis=1, initial=np.inf),
                self.densities.max(axis=1, initial=-np.inf),
            ]
        )
        lowest, highest = reduce(self.space.comm, np.where(np.isnan(local), np.inf, local), MPI.MAX)
        return -lowest + 0.0, highest


def species_index(name: str, names: Sequence[str]) -> int:
    if name not in names:
        raise InputError(f'there is no species "{name}". {suggest(str(name), names)}')
    return names.index(name)
