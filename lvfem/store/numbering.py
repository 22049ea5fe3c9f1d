"""The order of the nodes in a results folder, which is that of the run that began it."""

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.space import Space


class Numbering:
    """Takes nodal values from the ranks that own them to the ranks that write them. Collective."""

    def __init__(self, space: Space, numbers: Indices | None = None) -> None:
        comm = space.comm
        own = np.arange(*space.unconstrained.dofmap.index_map.local_range)
        self._space = space
        self.numbers = own if numbers is None else numbers
        """The saved number of each of this rank's unconstrained nodes."""
        self._sent: list[Indices] | None = None
        """The nodes that go to each rank, unless all stay where they are."""
        if all(comm.allgather(np.array_equal(self.numbers, own))):
            return
        firsts = np.cumsum([0, *comm.allgather(len(own))])
        order = np.argsort(self.numbers)
        self._sent = np.split(order, np.searchsorted(self.numbers[order], firsts[1:-1]))
        received = comm.alltoall([self.numbers[nodes] for nodes in self._sent])
        self._places = np.concatenate(received) - firsts[comm.rank]

    def in_order(self, rows: Floats) -> Floats:
        """This rank's stretch of the saved order, from rows of values at its nodes. Collective."""
        values = self._space.at_unconstrained_points(rows)
        if self._sent is None:
            return values
        received = self._space.comm.alltoall([values[:, nodes] for nodes in self._sent])
        ordered = np.empty_like(values)
        ordered[:, self._places] = np.hstack(received)
        return ordered
