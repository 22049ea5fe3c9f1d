"""The order of the nodes in a results folder: that of the run that began it, whatever ranks go on with it."""

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.space import Space


class Numbering:
    def __init__(self, space: Space, numbers: Indices | None = None) -> None:
        """Collective. `numbers` has the saved number of each of this rank's plain nodes, unless they are its own."""
        self._space, comm = space, space.comm
        own = np.arange(*space.unconstrained.dofmap.index_map.local_range)
        self.numbers = own if numbers is None else numbers
        self._sent: list[Indices] | None = None
        if comm.allreduce(not np.array_equal(self.numbers, own)):
            firsts = np.cumsum([0, *comm.allgather(len(own))])
            order = np.argsort(self.numbers)
            self._sent = np.split(order, np.searchsorted(self.numbers[order], firsts[1:-1]))
            self._places = (
                np.concatenate(comm.alltoall([self.numbers[some] for some in self._sent]))
                - firsts[comm.rank]
            )

    def in_order(self, rows: Floats) -> Floats:
        """Collective. From rows of values at this rank's nodes to this rank's stretch of the saved order."""
        plain = self._space.at_unconstrained_points(rows)
        if self._sent is None:
            return plain
        ordered = np.empty_like(plain)
        ordered[:, self._places] = np.hstack(
            self._space.comm.alltoall([plain[:, some] for some in self._sent])
        )
        return ordered
