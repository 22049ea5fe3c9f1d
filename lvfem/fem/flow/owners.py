"""Bringing what cells know of a node to the rank that owns the node, and the answers back."""

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.space import Space


class Post:
    """The way from a list of items, each about one node, to those nodes' owners. Collective."""

    def __init__(self, space: Space, nodes: Indices) -> None:
        self._comm = space.comm
        numbering = space.periodic.dofmap.index_map
        owners = np.full(len(nodes), self._comm.rank)
        is_ghost = nodes >= space.size
        owners[is_ghost] = numbering.owners[nodes[is_ghost] - space.size]
        self._order = np.argsort(owners, kind="stable")
        sent = np.bincount(owners, minlength=self._comm.size)
        self._sent_ends = np.cumsum(sent)[:-1]
        self._received_ends = np.cumsum(self._comm.alltoall(sent.tolist()))[:-1]
        numbers = numbering.local_to_global(nodes.astype(np.int32))
        self.nodes: Indices = self.send(numbers) - numbering.local_range[0]
        """The node of each item that this rank has received."""

    def send(self, values: np.ndarray) -> np.ndarray:
        """From a value for each item given to a value for each item received."""
        return self._exchanged(values[self._order], self._sent_ends)

    def reply(self, values: np.ndarray) -> np.ndarray:
        """From a value for each item received to a value for each item given."""
        returned = self._exchanged(values, self._received_ends)
        answers = np.empty_like(returned)
        answers[self._order] = returned
        return answers

    def _exchanged(self, values: np.ndarray, ends: Indices) -> np.ndarray:
        if self._comm.size == 1:
            return values
        return np.concatenate(self._comm.alltoall(np.split(values, ends)))


def largest_at_nodes(space: Space, nodes: Indices, values: Floats) -> Floats:
    """The largest value that any rank gives to each node, ghosts included. Collective."""
    numbering = space.periodic.dofmap.index_map
    largest = np.full(space.size + numbering.num_ghosts, -np.inf)
    np.maximum.at(largest, nodes, np.broadcast_to(values, nodes.shape))
    post = Post(space, np.arange(space.size, len(largest)))
    np.maximum.at(largest, post.nodes, post.send(largest[space.size :]))
    largest[space.size :] = post.reply(largest[post.nodes])
    return largest
