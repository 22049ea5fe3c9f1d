"""Fetching the values at other ranks' nodes that this rank's rows of a matrix need."""

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.runtime.parallel import Comm


class Halo:
    """An array with room for ghosts has `width` rows: this rank's `size` nodes, and then the ghosts."""

    def __init__(self, comm: Comm, size: int, ghosts: Indices) -> None:
        """Collective. `ghosts` are global numbers, in rising order."""
        self._comm, self.size, self.ghosts, self.width = comm, size, ghosts, size + len(ghosts)
        firsts = np.cumsum([0, *comm.allgather(size)])
        cuts = np.searchsorted(ghosts, firsts)
        asked = comm.alltoall([ghosts[cuts[k] : cuts[k + 1]] - firsts[k] for k in range(comm.size)])
        self._sent = [(rank, nodes) for rank, nodes in enumerate(asked) if len(nodes)]
        self._received = [
            (int(rank), slice(size + cuts[rank], size + cuts[rank + 1]))
            for rank in np.flatnonzero(np.diff(cuts))
        ]

    def fill(self, array: Floats) -> Floats:
        """Collective. Fills in the ghosts' rows."""
        if self._sent or self._received:
            requests = [self._comm.Irecv(array[rows], rank) for rank, rows in self._received]
            parcels = [(array.take(nodes, axis=0), rank) for rank, nodes in self._sent]
            MPI.Request.Waitall(requests + [self._comm.Isend(*parcel) for parcel in parcels])
        return array

    def extended(self, own: Floats) -> Floats:
        """Collective. With the ghosts' rows; the array itself if there are none."""
        if self.width == self.size:
            return self.fill(np.ascontiguousarray(own))
        array = np.empty((self.width, *own.shape[1:]))
        array[: self.size] = own
        return self.fill(array)
