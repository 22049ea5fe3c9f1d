"""Naming the place at which a run has gone wrong."""

from collections.abc import Callable

import numpy as np

from lvfem.arrays import describe_point
from lvfem.errors import InputError
from lvfem.fem.space import Space


def refuse_nodes(space: Space, is_wrong: np.ndarray, explain: Callable[[int, str], str]) -> None:
    """Raises an InputError if any node is wrong, about the same one on any ranks. Collective.

    `explain` makes the message, from the node's index and its place in words.
    """
    nodes = np.flatnonzero(is_wrong)
    own = []
    if len(nodes):
        node = int(nodes[np.lexsort(space.points[::-1, nodes])[0]])
        point = space.points[:, node]
        own.append((point.tolist(), explain(node, describe_point(point))))
    found = space.comm.allreduce(own)
    if found:
        raise InputError(min(found)[1])
