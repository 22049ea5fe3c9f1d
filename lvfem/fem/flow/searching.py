"""Integrals over the ground of cut cells, for terms with detail that the lattice would miss."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.cut_cells import CutCells
from lvfem.fem.flow.links import SHARP
from lvfem.fem.flow.local_flows import WHOLE
from lvfem.fem.means.boxes import Samples
from lvfem.fem.means.cells import Cells, values_at
from lvfem.fem.means.integrals import integrate
from lvfem.fem.means.roughness import find_roughness
from lvfem.fem.means.sampling import Sampling
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks

_MISSED = 0.02
"""The share of a cell's integral by which the lattice may miss it."""
_TIE_BREAK = (1e-5, 0.618e-5, 0.293e-5)
"""Of a cell. Without this shift, the partition would choose between equally near points."""


class Searched(NamedTuple):
    """A term in the cut cells where the lattice misses some of it."""

    rows: Indices
    """Those cells, among the cut ones."""
    means: Floats
    """By their subcells and corners: its mean over that corner's ground."""
    unclaimed: Floats
    """By cell, its integral over the ground that no node stands for."""


def search(term: Term, time: float, cut: CutCells, shares: np.ndarray, cells: Cells) -> Searched:
    """The term's integrals over each node's ground in the cut cells. Collective."""
    per_cell = cut.patches.per_cell
    rows = np.flatnonzero(find_roughness(term, cells, time).is_rough[cut.cells])
    exact = integrate(term, cells, cut.cells[rows], time).amounts.sum(axis=1)
    everywhere = np.broadcast_to(np.uint8(WHOLE), (*shares.shape[:2], 1))
    in_subcells = cut.integrals(everywhere, term, time)[:, 0]
    seen = in_subcells.reshape(-1, per_cell).sum(axis=1)[rows]
    rows = rows[np.abs(exact - seen) > _MISSED * np.abs(exact)]

    chosen = cut.cells[rows]
    amounts = np.zeros((len(rows) * per_cell, shares.shape[2]))
    ground = np.zeros_like(amounts)
    unclaimed = np.zeros(len(rows))
    sampling = Sampling(term, [term], cells, chosen, time)
    with raising_on_all_ranks(cells.space.comm):
        for samples in sampling:
            is_used = samples.volumes > 0
            own = np.searchsorted(chosen, samples.boxes.cells)[np.nonzero(is_used)[0]]
            subcells, points, is_reached = _lattice_points(samples, cut, rows[own])
            parts = shares[subcells, points] * (is_reached[:, None] / WHOLE)
            volumes = samples.volumes[is_used]
            values = values_at(term, samples.points[:, is_used], time) * volumes
            targets = own * per_cell + subcells % per_cell
            np.add.at(amounts, targets, parts * values[:, None])
            np.add.at(ground, targets, parts * volumes[:, None])
            np.add.at(unclaimed, own, values * ~parts.any(axis=1))
    means = np.divide(amounts, ground, out=np.full_like(amounts, np.nan), where=ground > 0)
    return Searched(rows, means, unclaimed)


def _lattice_points(
    samples: Samples, cut: CutCells, rows: Indices
) -> tuple[Indices, Indices, np.ndarray]:
    """For each sample, the nearest point of its cell's lattices on the same side of any barrier.

    It gives the subcell among the cut ones, the point, and whether there is such a point nearby.
    """
    patches = cut.patches
    diffusion = cut.diffusion
    dimension = patches.space.dimension
    distinct, group = np.unique(rows, return_inverse=True)
    subcells = patches.of_cells(distinct)
    lattice = patches.points(cut.subcells[subcells], cut.lattice.nudged_hats, diffusion)
    lattice = lattice.reshape(len(lattice), -1)
    places = samples.points[:dimension, samples.volumes > 0]
    if not places.size:
        return rows, rows, np.zeros(0, dtype=bool)
    # A further coordinate keeps each sample to its own cell.
    apart = 2 * np.ptp(lattice[:dimension], axis=1).sum()
    groups = np.arange(len(distinct)).repeat(patches.per_cell * cut.lattice.size)
    tree = KDTree(np.column_stack([*lattice[:dimension], apart * groups]))
    sizes = np.ptp(lattice[:dimension].reshape(dimension, len(distinct), -1), axis=2).max(axis=0)
    asked = places + np.outer(_TIE_BREAK[:dimension], sizes[group])
    _, nearest = tree.query(np.column_stack([*asked, apart * group]), k=2**dimension + 1)

    found = nearest[:, 0].copy()
    is_reached = np.zeros(len(found), dtype=bool)
    for candidates in nearest.T:
        left = np.flatnonzero(~is_reached)
        hulls = np.stack([lattice[:, candidates[left]]] * 2, axis=1)
        hulls[:dimension, 1] = places[:, left]
        bounds = diffusion.bounds(hulls, cut.time)
        level = left[SHARP * np.maximum(bounds.lowest, 0) >= bounds.highest]
        found[level] = candidates[level]
        is_reached[level] = True
    within, points = np.divmod(found, cut.lattice.size)
    return subcells[within], points, is_reached
