"""Where a diffusion is finer than the cells, and how fine a lattice it needs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.lattice import Lattice, lattice_of
from lvfem.fem.flow.links import SHARP
from lvfem.fem.flow.owners import largest_at_nodes
from lvfem.fem.flow.patches import Patches
from lvfem.fem.means.cells import values_at
from lvfem.fem.means.pixels import measure_in_pixels
from lvfem.fem.means.roughness import find_roughness
from lvfem.model.coefficient import Coefficient
from lvfem.runtime.parallel import raising_on_all_ranks

_DIVISIONS = {1: (32, 1024), 2: (8, 64), 3: (4, 10)}
"""By dimension, the fewest and the most divisions of a subcell for a formula."""
_MOST_DIVISIONS_FOR_PIXELS = {2: 128, 3: 12}
"""A flow problem costs their fourth power in 2D, and their seventh in 3D."""
_POINTS = 500_000
"""More divisions than the fewest are taken while all lattices have no more points than this."""
_POINTS_IF_CHANGING = 2_000
"""The same for a diffusion whose flow problems are solved again and again."""
_SKEW = 0.03
"""The cosine of the angle up to which a subcell counts as a rectangle."""
_MOST_TO_A_PIXEL = 2
"""Times the divisions that a map needs. More would add little to the flow round its corners."""
_SLACK = 0.01
"""Pixels that a subcell may have beyond its divisions, by rounding."""
_DEEP = 1e3
"""A formula that may dip by this factor within a cell is searched, even if it is smooth."""


@dataclass(frozen=True)
class Survey:
    """A diffusion in each of this rank's cells, at one time."""

    lowest: Floats
    highest: Floats
    may_jump: np.ndarray
    is_rough: np.ndarray
    """Whether it has detail that the quadrature points would miss."""
    may_dip: np.ndarray
    """Whether it is smooth, but may fall so low inside the cell as to form a barrier."""
    highest_around: Floats
    """For each node, ghosts included: its highest value in the node's cells."""
    is_near_barrier: np.ndarray
    """For each node: whether it may change sharply among those cells."""

    @property
    def may_be_sharp(self) -> np.ndarray:
        return (self.highest > SHARP * self.lowest) | (self.lowest <= 0)


def survey(diffusion: Coefficient, patches: Patches, time: float) -> Survey:
    """Finds the subcells in which a diffusion has fine detail. Collective."""
    space = patches.space
    nodes = space.periodic.dofmap.list[: space.cell_count]
    found = find_roughness(diffusion, patches.cells, time)
    highest = found.highest
    may_jump = found.may_jump
    is_rough = found.is_rough
    lowest = np.maximum(found.lowest, 0.0)
    if diffusion.dependence.gradually:
        fading = ~is_rough & _fades_at_the_boundary(diffusion, patches, time, highest)
        lowest[fading] = highest[fading]
    may_dip = ~is_rough & (highest > _DEEP * lowest)
    highest_around = largest_at_nodes(space, nodes, highest[:, None])
    lowest_around = -largest_at_nodes(space, nodes, -lowest[:, None])
    is_near_barrier = highest_around > SHARP * lowest_around
    return Survey(lowest, highest, may_jump, is_rough, may_dip, highest_around, is_near_barrier)


def _fades_at_the_boundary(
    diffusion: Coefficient, patches: Patches, time: float, highest: Floats
) -> np.ndarray:
    """Which cells touch a part of the boundary where D vanishes, and so separates nothing."""
    space = patches.space
    with raising_on_all_ranks(space.comm):
        at_nodes = values_at(diffusion, space.points_for(diffusion), time)
    cells, nodes = space.facet_nodes(list(space.domain.boundaries))
    is_fading = _DEEP * space.with_ghosts(at_nodes)[nodes].max(axis=1) < highest[cells]
    is_marked = largest_at_nodes(space, nodes[is_fading], np.ones(1)) > 0
    return is_marked[patches.cells.nodes].any(axis=1)


class Choice(NamedTuple):
    """A lattice, and how it suits a diffusion's maps."""

    lattice: Lattice
    sees_every_pixel: bool
    follows_pixels: bool
    """Whether it does, with links that run along their rows and columns."""


def choose_lattice(diffusion: Coefficient, patches: Patches, cells: Indices) -> Choice:
    """The lattice for these cells. Collective."""
    space = patches.space
    subcells = patches.of_cells(cells)
    sides = lattice_of(space.cell_type, 2, True).jacobians(patches.corners(subcells))
    lengths = np.linalg.norm(sides, axis=1)
    directions = sides / lengths[:, None]
    cosines = np.einsum("sxa,sxb->sab", directions, directions) - np.eye(space.dimension)
    is_rectangular = space.comm.allreduce(np.abs(cosines).max(initial=0), op=MPI.MAX) < _SKEW

    count = space.comm.allreduce(len(subcells))
    budget = _POINTS if diffusion.season or not diffusion.varies_in_time else _POINTS_IF_CHANGING
    fewest, most = _DIVISIONS[space.dimension]
    affordable = min(int((budget / count) ** (1 / space.dimension)), most)
    if not diffusion.maps:
        lattice = lattice_of(space.cell_type, max(affordable, fewest), is_rectangular)
        return Choice(lattice, sees_every_pixel=True, follows_pixels=False)
    # Unless the points follow the pixels, it takes two to a pixel to find the way between them.
    pixels, are_blocks = measure_in_pixels(diffusion, patches.cells, cells)
    longest_subcell = np.diff(patches.cells.shares.ticks).max()
    most_pixels = space.comm.allreduce(pixels.max(initial=0), op=MPI.MAX) * longest_subcell
    is_aligned = is_rectangular and are_blocks
    needed = max(math.ceil(most_pixels * (1 if is_aligned else 2) - _SLACK), 1)
    finer = affordable // needed
    if diffusion.is_of_maps_alone:
        finer = min(finer, max(_MOST_TO_A_PIXEL, fewest // needed))
    divisions = needed * max(finer, math.ceil(fewest / 2 / needed))
    divisions = min(divisions, _MOST_DIVISIONS_FOR_PIXELS[space.dimension])
    sees_all = bool(divisions > most_pixels - _SLACK)
    lattice = lattice_of(space.cell_type, divisions, is_rectangular)
    return Choice(lattice, sees_all, follows_pixels=is_aligned and sees_all)
