"""The basis functions on the edges of subcells, on which the subcells of an edge must agree.

A point of an edge takes the value at which the way to it leaves the best way between the edge's
ends. Where there are barriers, those ways may lead through any subcell of the edge.
"""

from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.lattice import Lattice
from lvfem.fem.flow.owners import Post
from lvfem.fem.flow.patches import Patches

FAR_NEARER = 20.0
"""A point of an edge is left free if another corner is this many times nearer than both ends.

In even ground no other corner is ever nearer by more than the subcell's aspect ratio.
"""


class Ways(NamedTuple):
    """Least resistances, for points of the rim."""

    to_first: Floats
    """To the end of its edge that is nearer as the crow flies."""
    to_second: Floats
    between: Floats
    """From one end to the other."""
    to_nearest: Floats
    """To any corner."""

    @classmethod
    def of(cls, array: Floats) -> "Ways":
        return cls(*np.moveaxis(array, -1, 0))

    @property
    def is_free(self) -> np.ndarray:
        to_an_end = np.minimum(self.to_first, self.to_second)
        return np.isinf(to_an_end) | (to_an_end > FAR_NEARER * self.to_nearest)

    @property
    def shares(self) -> Floats:
        """The second end's basis function at each point, or not a number if the point is free."""
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = ((self.to_first - self.to_second) / (2 * self.between) + 0.5).clip(0, 1)
        shares[np.isinf(self.to_second)] = 0
        shares[np.isinf(self.to_first)] = 1
        shares[self.is_free] = np.nan
        return shares


def agreed_shares(
    patches: Patches, lattice: Lattice, subcells: Indices, ways: Floats
) -> tuple[Floats, np.ndarray]:
    """By subcell and point of the rim, the shares from the best ways through any. Collective.

    It also says in which subcells a way between two nodes is closed, since it crosses an edge
    without being tied to either end.
    """
    inside = np.flatnonzero(lattice.point_entities[lattice.rim] == 1)
    points = lattice.rim[inside]
    names = patches.names(subcells) @ lattice.places[points].T.astype(np.uint64)
    post = Post(patches.space, patches.nodes(subcells)[:, lattice.nearest_corner[points]].ravel())
    received = post.send(ways[:, inside].reshape(-1, ways.shape[2]))
    _, point, sides = np.unique(post.send(names.ravel()), return_inverse=True, return_counts=True)
    order = np.argsort(point, kind="stable")
    starts = np.cumsum(sides) - sides
    best = Ways.of(np.minimum.reduceat(received[order], starts))
    best = best._replace(between=np.minimum(best.between, best.to_first + best.to_second))
    is_near = (
        FAR_NEARER * Ways.of(received).to_nearest < np.minimum(best.to_first, best.to_second)[point]
    )
    is_closed = np.bincount(point, is_near, len(sides)) > 1

    shares = Ways.of(ways).shares
    shares[:, inside] = post.reply(best.shares[point]).reshape(names.shape)
    return shares, post.reply(is_closed[point]).reshape(names.shape).any(axis=1)
