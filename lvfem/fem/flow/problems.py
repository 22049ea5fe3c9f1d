"""The flow problems of one diffusion at one time, posed on the lattices of subcells."""

from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.lattice import Lattice
from lvfem.fem.flow.links import SHARP, Sampled, sample
from lvfem.fem.flow.network import Flows, Network
from lvfem.fem.flow.owners import largest_at_nodes
from lvfem.fem.flow.patches import Patches
from lvfem.fem.flow.pieces import find_pieces
from lvfem.fem.flow.survey import Choice, Survey
from lvfem.fem.flow.terminals import Terminals, choose_terminals
from lvfem.model.coefficient import Coefficient
from lvfem.runtime.parallel import raising_on_all_ranks

_THROUGH = 0.6
"""Ground that runs so far across a subcell is a way through it, and not a pocket."""
_KEPT_POINTS = 10_000_000
"""Samples are kept for their next use up to this many points, which take about 300 MB."""


@dataclass(frozen=True)
class Posed:
    """Some cells' problems, with a row for each subcell."""

    sampled: Sampled
    along_links: Floats
    """The diffusion, throttled where banks meet corner to corner."""
    is_sharp: np.ndarray

    def chosen(self, is_chosen: np.ndarray) -> "Posed":
        sampled = Sampled(*[part[is_chosen] for part in vars(self.sampled).values()])
        return Posed(sampled, self.along_links[is_chosen], self.is_sharp[is_chosen])


class Problems:
    """Samples a diffusion, and ties the nodes to its ground. Making it is collective.

    Args:
        ruled_nodes: This rank's nodes on boundaries with a fixed density or a loss.
    """

    def __init__(
        self,
        diffusion: Coefficient,
        patches: Patches,
        time: float,
        found: Survey,
        choice: Choice,
        ruled_nodes: Indices,
    ) -> None:
        self._diffusion = diffusion
        self._patches = patches
        self._lattice = choice.lattice
        self.network = Network(choice.lattice, patches.space.comm)
        self._time = time
        self._survey = found
        # A link along a row of pixels crosses one edge at most, which its ends show.
        are_ends_enough = choice.follows_pixels and diffusion.is_of_maps_alone
        self._is_searched = found.may_be_sharp & (found.highest > found.lowest)
        self._is_searched &= not are_ends_enough
        self._kept = KeptSamples(patches.per_cell * len(found.highest), choice.lattice)

        is_near_barrier = found.is_near_barrier[patches.cells.nodes].any(axis=1)
        self._terminals = self._tied(np.flatnonzero(is_near_barrier), ruled_nodes)
        self.is_exception = is_near_barrier & (found.highest == 0)
        """Which cells are closed, or have a node that is not simply tied to where it stands."""
        self.is_exception[self._terminals.moved_subcells // patches.per_cell] = True
        self.is_exception[self._terminals.throttled_subcells // patches.per_cell] = True

    def posed(self, cells: Indices) -> Posed:
        subcells = self._patches.of_cells(cells)
        sampled = self._sample(subcells)
        along_links = self._throttled(sampled.along_links, subcells, self._terminals)
        is_sharp = sampled.is_sharp | self.is_exception[cells].repeat(self._patches.per_cell)
        return Posed(sampled, along_links, is_sharp)

    def ways(self, cells: Indices, posed: Posed) -> Floats:
        """The least resistances from the rims' points to the corners, as `Network.ways` gives."""
        subcells = self._patches.of_cells(cells)
        corners = self._patches.corners(subcells)
        with np.errstate(divide="ignore"):
            resistances = self._lattice.link_lengths(corners) / posed.along_links
        offsets = self._offsets(
            posed.sampled, posed.along_links, subcells, corners, self._terminals
        )
        return self.network.ways(resistances, offsets, posed.is_sharp)

    def _tied(self, cells: Indices, ruled_nodes: Indices) -> Terminals:
        """Ties the nodes of these cells, which are all that lie near a barrier. Collective."""
        patches = self._patches
        space = patches.space
        marks = np.zeros(space.size)
        marks[ruled_nodes] = 1
        is_ruled = space.with_ghosts(marks) > 0
        is_asked = self._stand_in_doubt(cells)
        cells = cells[is_asked[space.periodic.dofmap.list[cells]].any(axis=1)]
        records = []
        with raising_on_all_ranks(space.comm):
            for batch in [slice(0, 0), *patches.batches(cells, self._lattice)]:
                subcells = patches.of_cells(cells[batch])
                subcells = subcells[is_asked[patches.nodes(subcells)].any(axis=1)]
                sampled = self._sample(subcells)
                records.append(
                    find_pieces(patches, self.network, subcells, sampled, is_asked, is_ruled)
                )
        sectors, pieces, contacts = (np.concatenate(kind) for kind in zip(*records, strict=True))
        return choose_terminals(space, sectors, pieces, contacts, is_ruled)

    def _sample(self, subcells: Indices) -> Sampled:
        """Searching links is slow, so what that finds is kept."""
        is_searched = self._is_searched[subcells // self._patches.per_cell]
        is_known = self._kept.has(subcells)
        points = self._patches.points(subcells, self._lattice.nudged_hats, self._diffusion)
        is_new = is_searched & ~is_known
        sampled = sample(self._diffusion, self._lattice, points, self._time, is_new)
        self._kept.fill_in(sampled, subcells, is_known)
        self._kept.add(sampled, subcells, is_new)
        return sampled

    def _stand_in_doubt(self, cells: Indices) -> np.ndarray:
        """Which nodes, ghosts included, touch ground far slower than some nearby. Collective."""
        patches = self._patches
        space = patches.space
        subcells = patches.of_cells(cells)
        hats = self._lattice.nudged_hats[self._lattice.corner_points]
        points = patches.points(subcells, hats, self._diffusion)
        with raising_on_all_ranks(space.comm):
            at_nodes = self._diffusion(points.reshape(len(points), -1), self._time)
        nodes = patches.nodes(subcells).ravel()
        lowest = -largest_at_nodes(space, nodes, -np.asarray(at_nodes))
        return self._survey.is_near_barrier & (self._survey.highest_around > SHARP * lowest)

    def _throttled(self, along_links: Floats, subcells: Indices, terminals: Terminals) -> Floats:
        lattice = self._lattice
        rows, found = _rows_of(subcells, terminals.throttled_subcells)
        if not len(rows):
            return along_links
        limits = np.full((len(subcells), lattice.size), np.inf)
        points = lattice.corner_points[terminals.throttled_corners[found]]
        limits[rows, points] = terminals.limits[found]
        return np.minimum(
            along_links, np.minimum(limits[:, lattice.first], limits[:, lattice.second])
        )

    def _offsets(
        self,
        sampled: Sampled,
        along_links: Floats,
        subcells: Indices,
        corners: Floats,
        terminals: Terminals,
    ) -> Floats:
        """The resistance from each terminal to its corner, as `Network.solve` takes it."""
        lattice = self._lattice
        offsets = np.full(sampled.at_points.shape, np.inf)
        for point in lattice.corner_points:
            is_at_corner = (lattice.first == point) | (lattice.second == point)
            offsets[along_links[:, is_at_corner].any(axis=1), point] = 0
        rows, found = _rows_of(subcells, terminals.moved_subcells)
        points = terminals.moved_points[found]
        ways = (
            lattice.hats[points]
            - lattice.hats[lattice.corner_points][lattice.nearest_corner[points]]
        )
        distances = np.linalg.norm((ways[:, :, None] * corners[rows]).sum(axis=1), axis=1)
        offsets[rows, points] = distances / sampled.at_points[rows, points]
        return offsets

    def lost_channels(self, sampled: Sampled, flows: Flows) -> np.ndarray:
        """In which subcells open ground runs right through, and is tied to no corner."""
        lattice = self._lattice
        is_lost = (sampled.at_points > 0) & ~flows.basis.any(axis=2)
        rows = np.flatnonzero(is_lost.any(axis=1))
        labels = self.network.pieces(sampled.along_links[rows] > 0)
        lost = np.zeros(len(is_lost), dtype=bool)
        within, points = np.nonzero(is_lost[rows] & lattice.is_on_facet.any(axis=0))
        pieces, piece = np.unique(
            within * lattice.size + labels[within, points], return_inverse=True
        )
        for heights in lattice.facets @ lattice.hats[points].T:
            lowest = np.ones(len(pieces))
            highest = np.zeros(len(pieces))
            np.minimum.at(lowest, piece, heights)
            np.maximum.at(highest, piece, heights)
            lost[rows[pieces[highest - lowest > _THROUGH] // lattice.size]] = True
        return lost


class KeptSamples:
    """The diffusion along the links of some subcells, as far as there is room."""

    def __init__(self, count: int, lattice: Lattice) -> None:
        room = min(count, _KEPT_POINTS // lattice.size)
        self._rows = np.full(count, -1, dtype=np.int32)
        self._used = 0
        self._along_links = np.empty((room, len(lattice.first)))
        self._is_unresolved = np.empty(room, dtype=bool)

    def has(self, subcells: Indices) -> np.ndarray:
        return self._rows[subcells] >= 0

    def fill_in(self, sampled: Sampled, subcells: Indices, is_chosen: np.ndarray) -> None:
        rows = self._rows[subcells[is_chosen]]
        sampled.along_links[is_chosen] = self._along_links[rows]
        sampled.is_unresolved[is_chosen] = self._is_unresolved[rows]

    def add(self, sampled: Sampled, subcells: Indices, is_chosen: np.ndarray) -> None:
        chosen = np.flatnonzero(is_chosen)[: len(self._along_links) - self._used]
        rows = self._used + np.arange(len(chosen))
        self._used += len(chosen)
        self._rows[subcells[chosen]] = rows
        self._along_links[rows] = sampled.along_links[chosen]
        self._is_unresolved[rows] = sampled.is_unresolved[chosen]


def _rows_of(subcells: Indices, wanted: Indices) -> tuple[Indices, Indices]:
    """Where in the rising `subcells` the wanted ones are, and which of the wanted those are."""
    if not len(subcells):
        return subcells, subcells
    found = np.arange(*np.searchsorted(wanted, [subcells[0], subcells[-1] + 1]))
    return np.searchsorted(subcells, wanted[found]), found
