"""Which ground a node stands for, where a barrier runs through its share.

A node is tied to the ground that it stands on, with two exceptions. On a barrier it is tied to the
best ground in its share, so that a corridor beside it conducts. And where two banks meet at it
corner to corner, it is tied to one of them only.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.links import SHARP
from lvfem.fem.flow.owners import Post
from lvfem.fem.space import Space

_SEALED = 1e4
"""The contrast beyond which a node leaves a barrier even for ground on one side of it.

Leaving skips up to half the barrier's width. Below this contrast, that would matter more than a
corridor's conductance gains.
"""
_AROUND_A_CORNER = 4.0
"""Two pixels that meet at a corner connect through the pixels beside them, as if by a link with
this many times those pixels' diffusion."""
_TIE_DIGITS = 6


@dataclass(frozen=True)
class Terminals:
    """The exceptions in this rank's subcells, in the order of the subcells."""

    moved_subcells: Indices
    moved_points: Indices
    """The points of the lattice that are tied to their nearest corner, besides the corner's own."""
    throttled_subcells: Indices
    throttled_corners: Indices
    limits: Floats
    """The highest diffusion of the links at each of those corners."""


def choose_terminals(
    space: Space,
    sectors: np.ndarray,
    pieces: np.ndarray,
    contacts: np.ndarray,
    is_ruled: np.ndarray,
) -> Terminals:
    """Decides for each node, on the rank that owns it. Collective.

    A node that `is_ruled`, by a fixed density or a loss, moves only to ground on the boundary.
    """
    posts = [Post(space, records["node"]) for records in (sectors, pieces, contacts)]
    received = [
        post.send(sent) for post, sent in zip(posts, (sectors, pieces, contacts), strict=True)
    ]
    for post, records in zip(posts, received, strict=True):
        records["node"] = post.nodes
    around = _Around(space.size, *received)
    is_moved_to = posts[1].reply(around.moved_to(is_ruled))
    limits = posts[0].reply(around.limits())
    is_throttled = np.isfinite(limits)
    return Terminals(
        moved_subcells=pieces["subcell"][is_moved_to],
        moved_points=pieces["point"][is_moved_to],
        throttled_subcells=sectors["subcell"][is_throttled],
        throttled_corners=sectors["corner"][is_throttled],
        limits=limits[is_throttled],
    )


class _Around:
    """All that is known around this rank's own nodes. Pieces that touch make up a tract."""

    def __init__(
        self, size: int, sectors: np.ndarray, pieces: np.ndarray, contacts: np.ndarray
    ) -> None:
        self._size = size
        self._sectors = sectors
        self._pieces = pieces
        self._by_number = np.argsort(pieces["number"])
        first, second = _pairs(contacts["node"], contacts["name"])
        values = np.array([contacts["diffusion"][first], contacts["diffusion"][second]])
        is_level = SHARP * values.min(axis=0) > values.max(axis=0)
        ends = [self._find(contacts["piece"][side[is_level]]) for side in (first, second)]
        graph = sparse.coo_array((np.ones(len(ends[0])), tuple(ends)), shape=(len(pieces),) * 2)
        self._count, self._tract = connected_components(graph, directed=False)
        self._strength = self._summed(pieces["strength"])

    def moved_to(self, is_ruled: np.ndarray) -> np.ndarray:
        """Which pieces their node is tied to, though it does not stand on them."""
        sectors = self._sectors
        pieces = self._pieces
        nodes = np.zeros(self._count, dtype=np.int64)
        nodes[self._tract] = pieces["node"]
        is_allowed = ~is_ruled[nodes] | (self._summed(pieces["is_on_boundary"]) > 0)
        place = self._summed(pieces["place"]) / self._summed(np.ones(len(pieces)))
        is_best = _is_best(nodes, np.where(is_allowed, self._strength, 0.0), place) & is_allowed

        at_node = np.zeros(self._size)
        np.maximum.at(at_node, sectors["node"], sectors["at_node"])
        at_node = at_node[nodes]
        level = self._strength / self._summed(pieces["volume"])
        visited = np.unique(np.column_stack([self._tract, pieces["sector"]]), axis=0)[:, 0]
        sector_count = np.bincount(sectors["node"], minlength=self._size)[nodes]
        is_all_round = np.bincount(visited, minlength=self._count) == sector_count
        is_weak = at_node * np.where(is_all_round, SHARP, _SEALED) < level
        # Slow ground would else be joined to the tract, though a closed line may lie between.
        has_zero = np.bincount(sectors["node"], sectors["has_zero"], self._size)[nodes] > 0
        moves = is_best & ((at_node == 0) | (is_weak & ~has_zero))
        return moves[self._tract]

    def limits(self) -> Floats:
        """The limit on each sector's links at the node, which is infinite if none is needed.

        It is the worst diffusion on the best way round the node, from its strongest tract.
        """
        sectors = self._sectors
        at_node = sectors["at_node"]
        strength = np.zeros(len(sectors))
        is_live = sectors["piece"] >= 0
        strength[is_live] = self._strength[self._tract[self._find(sectors["piece"][is_live])]]
        reached = np.where(_is_best(sectors["node"], strength, sectors["place"]), at_node, 0.0)
        facets = sectors["facets"].shape[1]
        first, second = _pairs(sectors["node"].repeat(facets), sectors["facets"].ravel())
        sources = np.concatenate([first, second]) // facets
        targets = np.concatenate([second, first]) // facets
        while True:
            offered = np.minimum(reached[sources], at_node[targets])
            if (offered <= reached[targets]).all():
                break
            np.maximum.at(reached, targets, offered)
        return np.where(at_node > SHARP * reached, _AROUND_A_CORNER * reached, np.inf)

    def _summed(self, of_pieces: np.ndarray) -> Floats:
        return np.bincount(self._tract, of_pieces, self._count).astype(np.float64)

    def _find(self, numbers: Indices) -> Indices:
        found = np.searchsorted(self._pieces["number"], numbers, sorter=self._by_number)
        return self._by_number[found]


def _pairs(nodes: Indices, names: np.ndarray) -> tuple[Indices, Indices]:
    """The pairs of items that have the same node and the same name."""
    keys = names + nodes.astype(np.uint64)
    order = np.argsort(keys)
    first = order[:-1]
    second = order[1:]
    are_same = (keys[first] == keys[second]) & (nodes[first] == nodes[second])
    return first[are_same], second[are_same]


def _is_best(nodes: Indices, strengths: Floats, places: Floats) -> np.ndarray:
    """Which item is the strongest of its node's. Of those that are as good as equal, the first."""
    strongest = np.full(nodes.max(initial=0) + 1, np.finfo(float).tiny)
    np.maximum.at(strongest, nodes, strengths)
    scores = np.round(strengths / strongest[nodes], _TIE_DIGITS)
    order = np.lexsort((places, -scores, nodes))
    is_best = np.zeros(len(nodes), dtype=bool)
    is_best[order] = np.diff(nodes[order], prepend=-1) != 0
    return is_best
