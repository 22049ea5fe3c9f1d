"""The conductances that a fine pattern of diffusion has between the nodes.

This is the multiscale finite element method of Hou and Wu (1997), on the subcells of rough cells.
"""

from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.flow.lattice import Lattice
from lvfem.fem.flow.links import SHARP
from lvfem.fem.flow.owners import largest_at_nodes
from lvfem.fem.flow.patches import Patches
from lvfem.fem.flow.problems import Problems
from lvfem.fem.flow.rims import Ways, agreed_shares
from lvfem.fem.flow.survey import Survey, choose_lattice, survey
from lvfem.model.coefficient import Coefficient
from lvfem.runtime.parallel import raising_on_all_ranks

WHOLE = 255
"""What a point's shares add up to. A byte each is accurate enough, and keeps large maps small."""
_LEAST_HOLD = 0.01
"""A node whose basis function is below this on some ground is too remote to take it over."""


@dataclass(frozen=True)
class LocalFlows:
    """What the flow problems of one diffusion gave, in this rank's cells."""

    lattice: Lattice
    sees_every_pixel: bool
    is_in_open_cell: np.ndarray
    """For each node, ghosts included: whether it is in an uncut cell where the species moves."""
    cells: Indices
    """The cells whose stiffness they give."""
    even_parts: Floats
    """In each, the part of D that is left to the UFL form, which has the higher order."""
    energies: Floats
    """The rest, by subcell of those cells, corner and corner."""
    is_cut: np.ndarray
    """Which of those cells hold a barrier."""
    shares: np.ndarray
    """By subcell of the cut cells, point and corner: the nodes' shares, as parts of `WHOLE`."""
    is_unresolved: np.ndarray
    """Which cells have detail that no sampling found."""
    has_lost_channel: np.ndarray
    """Which cells have a way through them that no node could be tied to."""


def solve_local_flows(
    diffusion: Coefficient, patches: Patches, time: float, ruled_nodes: Indices
) -> LocalFlows | None:
    """None if the diffusion has no detail finer than the cells on any rank. Collective.

    `ruled_nodes` are this rank's nodes on boundaries with a fixed density or a loss.
    """
    space = patches.space
    found = survey(diffusion, patches, time)
    nodes = space.periodic.dofmap.list[: space.cell_count]
    is_near_barrier = found.is_near_barrier[nodes].any(axis=1)
    candidates = np.flatnonzero(found.is_rough | found.may_dip | is_near_barrier)
    if not space.comm.allreduce(len(candidates)):
        return None
    choice = choose_lattice(diffusion, patches, candidates)
    lattice = choice.lattice
    problems = Problems(diffusion, patches, time, found, choice, ruled_nodes)
    cells = np.flatnonzero(found.is_rough | found.may_dip | problems.is_exception)
    # Even cells beside a barrier have their say too, since a corridor may open into one.
    rims = _AgreedRims(problems, patches, np.flatnonzero(is_near_barrier | problems.is_exception))
    with raising_on_all_ranks(space.comm):
        parts = [
            _solve(problems, patches, cells[batch], rims, found)
            for batch in [slice(0, 0), *patches.batches(cells, lattice)]
        ]
    joined = {name: np.concatenate([part.pop(name) for part in parts]) for name in list(parts[0])}
    if not space.comm.allreduce(len(joined["cells"])):
        return None
    is_open = found.highest > 0
    is_open[joined["cells"][joined["is_cut"]]] = False
    is_in_open_cell = largest_at_nodes(space, nodes, is_open[:, None].astype(float)) > 0
    return LocalFlows(lattice, choice.sees_every_pixel, is_in_open_cell, **joined)


class _AgreedRims:
    """The values on the rims of the cells that are near a barrier. Making it is collective."""

    def __init__(self, problems: Problems, patches: Patches, cells: Indices) -> None:
        lattice = problems.network.lattice
        self._rows = np.full(patches.space.cell_count, -1)
        self._rows[cells] = np.arange(len(cells))
        self._patches = patches
        with raising_on_all_ranks(patches.space.comm):
            ways = [
                problems.ways(cells[batch], problems.posed(cells[batch]))
                for batch in [slice(0, 0), *patches.batches(cells, lattice)]
            ]
        subcells = patches.of_cells(cells)
        self.shares, self.is_closed = agreed_shares(
            patches, lattice, subcells, np.concatenate(ways)
        )

    def rows_of(self, cells: Indices) -> tuple[np.ndarray, Indices]:
        """Which of these cells it has, and the rows of their subcells."""
        rows = self._rows[cells]
        return rows >= 0, self._patches.of_cells(rows[rows >= 0])


def _solve(
    problems: Problems, patches: Patches, cells: Indices, rims: _AgreedRims, found: Survey
) -> dict[str, np.ndarray]:
    """The arrays of `LocalFlows` for some cells, less those that prove to be smooth."""
    network = problems.network
    per_cell = patches.per_cell
    posed = problems.posed(cells)
    is_agreed, rows = rims.rows_of(cells)
    is_own = ~is_agreed.repeat(per_cell)
    shares = np.empty((len(is_own), len(network.lattice.rim)))
    shares[~is_own] = rims.shares[rows]
    shares[is_own] = Ways.of(problems.ways(cells[~is_agreed], posed.chosen(is_own))).shares
    weights, even_energies = network.lattice.unit_conductances(
        patches.corners(patches.of_cells(cells))
    )
    flows = network.solve(weights * posed.along_links, shares)
    is_closed = problems.lost_channels(posed.sampled, flows)
    is_closed[~is_own] |= rims.is_closed[rows]

    def in_any_subcell(flags: np.ndarray) -> np.ndarray:
        return flags.reshape(-1, per_cell).any(axis=1)

    is_cut = in_any_subcell(posed.is_sharp)
    even_parts = network.even_parts(flows.energies, even_energies)
    even_parts = np.where(is_cut, 0.0, even_parts.reshape(-1, per_cell).min(axis=1))
    energies = flows.energies - even_parts.repeat(per_cell)[:, None, None] * even_energies
    in_cut = is_cut.repeat(per_cell)
    is_kept = is_cut | found.is_rough[cells]
    return {
        "cells": cells[is_kept],
        "even_parts": even_parts[is_kept],
        "energies": energies[is_kept.repeat(per_cell)],
        "is_cut": is_cut[is_kept],
        "shares": _as_bytes(_ground_shares(flows.basis[in_cut], posed.sampled.at_points[in_cut])),
        "is_unresolved": in_any_subcell(posed.sampled.is_unresolved)[is_kept],
        "has_lost_channel": in_any_subcell(is_closed)[is_kept],
    }


def _ground_shares(basis: Floats, diffusion: Floats) -> Floats:
    """The basis functions, less the slow ground of a fast node, where a slow node can take that.

    Slow ground fills long after the fast ground beside it, so it is no part of that.
    """
    basis = basis * (diffusion[..., None] > 0)
    levels = (diffusion[..., None] * (basis > 0.5)).max(axis=1, keepdims=True)
    kept = np.where(SHARP * diffusion[..., None] < levels, 0.0, basis)
    sums = kept.sum(axis=2, keepdims=True)
    return np.divide(kept, sums, out=basis, where=sums > _LEAST_HOLD)


def _as_bytes(basis: Floats) -> np.ndarray:
    """Rounded so that each point's shares still add up, and a share of 0 stays 0."""
    running = np.rint(WHOLE * basis.cumsum(axis=2)).astype(np.uint8)
    return np.diff(running, axis=2, prepend=np.uint8(0))
