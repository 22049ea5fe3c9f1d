"""Fetching the values at other ranks' nodes that this rank's rows of a matrix need."""

from itertools import pairwise

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.runtime.parallel import Comm


class Halo:
    """The exchange of ghosts' values between neighbouring ranks. Every method is collective.

    An array with room for ghosts has `width` rows: this rank's `size` nodes, and then the `ghosts`,
    which are given by their global numbers, in rising order.
    """

    def __init__(self, comm: Comm, size: int, ghosts: Indices) -> None:
        self._comm = comm
        self.size = size
        self.ghosts = ghosts
        self.width = size + len(ghosts)

        first_nodes = np.cumsum([0, *comm.allgather(size)])
        self._received: list[tuple[int, slice]] = []
        wanted = []
        for rank, (start, stop) in enumerate(pairwise(np.searchsorted(ghosts, first_nodes))):
            wanted.append(ghosts[start:stop] - first_nodes[rank])
            if stop > start:
                self._received.append((rank, slice(size + start, size + stop)))
        asked = comm.alltoall(wanted)
        self._sent = [(rank, nodes) for rank, nodes in enumerate(asked) if len(nodes)]

    def fill(self, array: Floats) -> Floats:
        """Fills in the ghosts' rows, and gives the array back."""
        if self._sent or self._received:
            requests = [self._comm.Irecv(array[rows], rank) for rank, rows in self._received]
            parcels = [(rank, array.take(nodes, axis=0)) for rank, nodes in self._sent]
            requests += [self._comm.Isend(parcel, rank) for rank, parcel in parcels]
            MPI.Request.Waitall(requests)
        return array

    def fill_columns(self, rows: Floats, places: Indices) -> None:
        """The same for some rows that have a column for each node, at its entry of `places`."""
        arriving = [np.empty((len(rows), part.stop - part.start)) for _, part in self._received]
        pairs = list(zip(self._received, arriving, strict=True))
        requests = [self._comm.Irecv(room, rank) for (rank, _), room in pairs]
        parcels = [(rank, rows.take(places[nodes], axis=1)) for rank, nodes in self._sent]
        requests += [self._comm.Isend(parcel, rank) for rank, parcel in parcels]
        MPI.Request.Waitall(requests)
        for (_, part), room in pairs:
            rows[:, part] = room

    def extended(self, own: Floats) -> Floats:
        """A copy with the ghosts' rows, or the array itself if there are none."""
        if self.width == self.size:
            return self.fill(np.ascontiguousarray(own))
        array = np.empty((self.width, *own.shape[1:]))
        array[: self.size] = own
        return self.fill(array)
