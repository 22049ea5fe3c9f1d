"""The densities at one time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from mpi4py import MPI

import dolfinx
import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.errors import InputError, suggest
from lvfem.fem.nodal.fields import Field
from lvfem.fem.space import Space
from lvfem.runtime.parallel import reduce


@dataclass
class State:
    """The densities at one time, as observers and schemes see them.

    Attributes:
        names: The species, in the order of the rows of `densities`.
        densities: A row for each species, and a column for each of this rank's `points`.
        time: The time that the densities belong to.
        steps: How many steps led here.
        ground: Where barriers cut the cells, each species' own weights for the nodes.
        affinities: By row, for the species that gather in good ground: the nodes' means of the Q
            that their densities follow.

    Example:
        >>> lvfem.simulate(case, observers=[lambda state: print(state.time, state.totals())])
    """

    space: Space
    names: tuple[str, ...]
    densities: Floats
    time: float = 0.0
    steps: int = 0
    ground: Floats | None = None
    affinities: Mapping[int, Field] = field(default_factory=dict)

    @property
    def points(self) -> Points:
        """This rank's nodes, with a row for each coordinate."""
        return self.space.points

    @property
    def weights(self) -> Floats:
        """The nodes' weights in each species' total, in the shape of `densities`."""
        if self.ground is None:
            return np.broadcast_to(self.space.weights, self.densities.shape)
        return self.ground

    def function(self, name: str) -> dolfinx.fem.Function:
        """A copy of one species' density, as a DOLFINx function. Collective."""
        return self.space.function(self.densities[species_index(name, self.names)], name)

    def mean_affinities(self) -> dict[int, Floats]:
        """The values of `affinities` now. Collective."""
        return {row: np.asarray(means.at(self.time)) for row, means in self.affinities.items()}

    def totals(self) -> dict[str, float]:
        """Each density's integral over the habitat. Collective."""
        totals = reduce(self.space.comm, np.vecdot(self.densities, self.weights), MPI.SUM)
        return dict(zip(self.names, totals.tolist(), strict=True))

    def extremes(self) -> tuple[Floats, Floats]:
        """Each species' lowest and highest value, infinite if one is no number. Collective."""
        depths = -self.densities.min(axis=1, initial=np.inf)
        peaks = self.densities.max(axis=1, initial=-np.inf)
        local = np.array([depths, peaks])
        local[np.isnan(local)] = np.inf
        depths, peaks = reduce(self.space.comm, local, MPI.MAX)
        # Subtracting from 0.0 gives no −0.0.
        return 0.0 - depths, peaks


def species_index(name: str, names: Sequence[str]) -> int:
    if name not in names:
        raise InputError(f'there is no species "{name}". {suggest(str(name), names)}')
    return names.index(name)
