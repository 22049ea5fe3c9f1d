"""The pieces of level ground around a node, as far as one subcell can see them.

A sector is the part of a node's share that lies in one subcell. A piece is a part of a sector that
hangs together without crossing a barrier. A contact is a piece's point on a facet of the subcell.
"""

import numpy as np

from lvfem.arrays import Indices
from lvfem.fem.flow.lattice import Lattice
from lvfem.fem.flow.links import SHARP, Sampled
from lvfem.fem.flow.network import Network
from lvfem.fem.flow.patches import Patches
from lvfem.model.formulas.shapes import mix


def sector_type(dimension: int) -> np.dtype:
    """A sector's record."""
    return np.dtype(
        [
            ("node", np.int32),
            ("number", np.int64),  # Unique among all ranks, as are the pieces' numbers.
            ("subcell", np.int64),
            ("corner", np.int8),
            ("at_node", np.float64),  # The diffusion there.
            ("piece", np.int64),  # The number of the piece at the node, or −1.
            ("has_zero", bool),
            ("facets", np.uint64, dimension),  # The names of those that meet at the node.
            ("place", np.float64),  # It breaks ties in the same way on any number of ranks.
        ]
    )


PIECE = np.dtype(
    [
        ("node", np.int32),
        ("number", np.int64),
        ("sector", np.int64),
        ("subcell", np.int64),
        ("point", np.int32),  # The nearest to the node.
        ("volume", np.float64),
        ("strength", np.float64),  # The integral of the diffusion.
        ("place", np.float64),
        ("is_on_boundary", bool),
    ]
)
CONTACT = np.dtype(
    [
        ("node", np.int32),
        ("piece", np.int64),
        ("name", np.uint64),  # The subcells on both sides of a facet give a point the same one.
        ("diffusion", np.float64),
    ]
)
_NUMBERS_PER_RANK = 2**44
_ASLANT = np.sqrt([1.0, 0.3, 0.07])
"""A direction that no row of a grid is likely to be square to."""


def find_pieces(
    patches: Patches,
    network: Network,
    subcells: Indices,
    sampled: Sampled,
    is_asked: np.ndarray,
    is_ruled: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The sectors, pieces and contacts of the nodes that are asked about, in some subcells.

    Both masks are by node: `is_ruled` marks boundaries with a fixed density or a loss. Pieces that
    reach no facet are left out, as nothing can flow through them.
    """
    lattice = network.lattice
    space = patches.space
    nodes = patches.nodes(subcells)
    names = patches.names(subcells)
    facet_names = mix(names @ lattice.facets.T.astype(np.uint64))
    base = space.comm.rank * _NUMBERS_PER_RANK + subcells * lattice.size
    places = patches.corners(subcells)
    slants = places @ _ASLANT[: space.dimension]
    labels = network.pieces(_is_level(lattice, sampled))
    is_wanted = is_asked[nodes][:, lattice.nearest_corner] & (sampled.at_points > 0)

    rows, corners = np.nonzero(is_asked[nodes])
    points = lattice.corner_points[corners]
    sectors = np.empty(len(rows), sector_type(space.dimension))
    sectors["node"] = nodes[rows, corners]
    sectors["number"] = base[rows] + corners
    sectors["subcell"] = subcells[rows]
    sectors["corner"] = corners
    sectors["at_node"] = sampled.at_points[rows, points]
    sectors["piece"] = np.where(is_wanted[rows, points], base[rows] + labels[rows, points], -1)
    sectors["has_zero"] = _has_zero(lattice, sampled)[rows, corners]
    facets_at = np.nonzero(lattice.facets.T)[1].reshape(lattice.corner_count, -1)
    sectors["facets"] = facet_names[rows[:, None], facets_at[corners]]
    sectors["place"] = slants.mean(axis=1)[rows]

    facets, points = np.nonzero(lattice.is_on_facet)
    rows, found = np.nonzero(is_wanted[:, points])
    facets = facets[found]
    points = points[found]
    point_names = (names[rows] * lattice.places[points].astype(np.uint64)).sum(axis=1)
    contacts = np.empty(len(rows), CONTACT)
    contacts["node"] = nodes[rows, lattice.nearest_corner[points]]
    contacts["piece"] = base[rows] + labels[rows, points]
    contacts["name"] = facet_names[rows, facets] + point_names
    contacts["diffusion"] = sampled.at_points[rows, points]
    is_outer = (is_ruled[nodes][:, None, :] | ~lattice.facets).all(axis=2)[rows, facets]

    # A piece's label is one of its points, so sums over pieces fit in an array over the points.
    flat_labels = (labels + lattice.size * np.arange(len(labels))[:, None]).ravel()
    kept, piece_of_contact = np.unique(
        flat_labels[rows * lattice.size + points], return_inverse=True
    )
    volumes = np.outer(lattice.subcell_volumes(places), lattice.volumes)
    nearest = _nearest_points(lattice, flat_labels)[kept]
    rows = kept // lattice.size
    corners = lattice.nearest_corner[nearest]
    pieces = np.empty(len(kept), PIECE)
    pieces["node"] = nodes[rows, corners]
    pieces["number"] = base[rows] + kept % lattice.size
    pieces["sector"] = base[rows] + corners
    pieces["subcell"] = subcells[rows]
    pieces["point"] = nearest
    pieces["volume"] = np.bincount(flat_labels, volumes.ravel())[kept]
    pieces["strength"] = np.bincount(flat_labels, (volumes * sampled.at_points).ravel())[kept]
    pieces["place"] = (slants[rows] * lattice.hats[nearest]).sum(axis=1)
    pieces["is_on_boundary"] = np.bincount(piece_of_contact, is_outer, len(kept)) > 0
    return sectors, pieces, contacts


def _is_level(lattice: Lattice, sampled: Sampled) -> np.ndarray:
    """Which links stay within one sector, and cross no barrier."""
    is_within = lattice.nearest_corner[lattice.first] == lattice.nearest_corner[lattice.second]
    at_first = sampled.at_points[:, lattice.first]
    at_second = sampled.at_points[:, lattice.second]
    lowest = np.minimum(np.minimum(at_first, at_second), sampled.along_links)
    return is_within & (SHARP * lowest > np.maximum(at_first, at_second))


def _has_zero(lattice: Lattice, sampled: Sampled) -> np.ndarray:
    """By subcell and corner, whether any link that starts in the sector is closed."""
    is_in_sector = lattice.nearest_corner[lattice.first, None] == np.arange(lattice.corner_count)
    return (sampled.along_links == 0).astype(np.float32) @ is_in_sector.astype(np.float32) > 0


def _nearest_points(lattice: Lattice, flat_labels: Indices) -> Indices:
    """For each label, the point of its piece that is nearest to the node."""
    by_nearness = np.argsort(-lattice.nudged_hats.max(axis=1))
    ranks = np.argsort(by_nearness)
    best = np.full(len(flat_labels), lattice.size - 1)
    np.minimum.at(best, flat_labels, np.tile(ranks, len(flat_labels) // lattice.size))
    return by_nearness[best]
