"""Fetching the values at other ranks' nodes that this rank's rows of a matrix need."""

import weakref
from collections.abc import Callable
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

        # Vectors are exchanged dozens of times in a step, so their requests are made only once.
        self._sent_nodes = np.concatenate(asked)
        self._outgoing = np.empty(len(self._sent_nodes))
        self._incoming = np.empty(len(ghosts))
        self._requests = [
            *_requests(comm.Recv_init, self._incoming, wanted),
            *_requests(comm.Send_init, self._outgoing, asked),
        ]
        weakref.finalize(self, _free, self._requests)

    def fill(self, array: Floats) -> Floats:
        """Fills in the ghosts' rows, and gives the array back."""
        if not self._requests:
            return array
        if array.ndim == 1 and array.dtype == np.float64:
            self._outgoing[:] = array[self._sent_nodes]
            MPI.Prequest.Startall(self._requests)
            MPI.Request.Waitall(self._requests)
            array[self.size : self.width] = self._incoming
        else:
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


def _requests(
    make: Callable[[Floats, int], MPI.Prequest], buffer: Floats, nodes: list[Indices]
) -> list[MPI.Prequest]:
    """A request for each rank that has any `nodes`, on its part of the buffer."""
    parts = np.split(buffer, np.cumsum([len(of_rank) for of_rank in nodes[:-1]], dtype=int))
    return [make(part, rank) for rank, part in enumerate(parts) if len(part)]


def _free(requests: list[MPI.Prequest]) -> None:
    for request in requests:
        request.free()
