"""A start for the nodes, in which each release keeps its total and its place."""

from dataclasses import dataclass
from typing import Protocol

from mpi4py import MPI

import basix
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells, runs, values_at
from lvfem.fem.means.integrals import Integrals, integrate
from lvfem.fem.means.layout import Cut, Layout
from lvfem.model.coefficient import Coefficient
from lvfem.runtime.parallel import raising_on_all_ranks, reduce

_CONCENTRATED = 0.1
"""A start whose mean is under this share of its peak is a release, whose total matters most."""
_CLOSE_ENOUGH = 1e-4
"""A total within this share is left alone, since it is not measured any better."""


class StartingGround(Protocol):
    """The ground of one species, with its start in the cells that its barriers cut."""

    @property
    def cells(self) -> Indices: ...

    @property
    def weights(self) -> Floats: ...

    @property
    def start(self) -> Cut: ...

    @property
    def left_out(self) -> float: ...


@dataclass(frozen=True)
class Start:
    """One species' densities at the nodes at the start."""

    densities: Floats
    has_detail: bool
    is_unresolved: np.ndarray
    """Which cells have detail that no sampling resolved."""


def start_of(initial: Coefficient, cells: Cells, ground: StartingGround | None) -> Start:
    """The densities that the nodes start from. Collective."""
    space = cells.space
    with raising_on_all_ranks(space.comm):
        at_nodes = np.array(values_at(initial, space.points_for(initial), initial.start))
    is_unresolved = np.zeros(len(cells.all), dtype=bool)
    is_nodal = initial.dependence.is_nodal
    if not initial.varies_in_space or initial.dependence.is_taken_at_nodes:
        return Start(at_nodes, False, is_unresolved)

    layout = Layout([initial], cells, initial.start, ground.cells if ground else None)
    rough = layout.all_rough
    integrals = integrate(initial, cells, rough, initial.start, with_hats=True)
    densities = at_nodes
    if layout.has_detail:
        placed = _in_place(integrals, cells, rough, layout.roughness[0].highest[rough])
        in_rough = placed[np.isin(rough, layout.rough)]
        cut = ground.start if ground else None
        densities = layout.nodal(initial, initial.start, at_nodes, in_rough, cut)

    weights = ground.weights if ground else space.weights
    found, size = reduce(space.comm, [np.vdot(densities, weights), weights.sum()], MPI.SUM)
    peak = space.comm.allreduce(densities.max(initial=0.0), op=MPI.MAX)
    is_release = initial.total is not None or found < _CONCENTRATED * peak * size
    if found > 0 and is_release and initial.dependence.gradually and not is_nodal:
        wanted = initial.total or _total(initial, cells, rough, integrals)
        wanted -= ground.left_out if ground else 0.0
        if initial.total or abs(wanted / found - 1) > _CLOSE_ENOUGH:
            densities = _with_total(densities, weights, wanted, layout, cells)
    return Start(densities, layout.has_detail, integrals.is_unresolved)


def _in_place(integrals: Integrals, cells: Cells, rough: Indices, highest: Floats) -> Floats:
    """By cell and node, densities that have the cell's total, and as near as may be its centre.

    The hats keep the centre, but would turn an even density into an uneven one, so they carry only
    what stands above the even part. They give way to the shares where they would pass `highest`.
    """
    ground = integrals.ground
    totals = integrals.amounts.sum(axis=1, keepdims=True)
    excess = integrals.ground_by_hats - ground
    with np.errstate(divide="ignore", invalid="ignore"):
        affordable = np.where(excess > 0, integrals.by_hats / excess, np.inf)
        even = np.minimum(affordable.min(axis=1), totals[:, 0] / ground.sum(axis=1))
        shift = (integrals.by_hats - even[:, None] * excess) / ground - integrals.means
        room = np.where(shift > 0, (highest[:, None] - integrals.means) / shift, np.inf)
    part = np.nan_to_num(room.min(axis=1, keepdims=True)).clip(0, 1)
    # The maximum only removes rounding errors.
    densities = cells.shares.blended(np.maximum(integrals.means + part * shift, 0))
    # On a skew cell, the nodes' weights are not quite the shares' sizes.
    weights = cells.weights(rough)
    found = (densities * weights).sum(axis=1, keepdims=True)
    wanted = totals * (weights.sum(axis=1) / ground.sum(axis=1))[:, None]
    return densities * np.divide(wanted, found, out=np.ones_like(found), where=found > 0)


def _total(initial: Coefficient, cells: Cells, rough: Indices, integrals: Integrals) -> float:
    """The start's integral over the habitat. Collective."""
    space = cells.space
    points, weights = basix.make_quadrature(space.mesh.basix_cell(), 2 * space.degree + 4)
    reference = np.asarray(points)
    smooth = np.setdiff1d(cells.all, rough, assume_unique=True)
    totals = np.zeros(len(cells.all))
    totals[rough] = integrals.amounts.sum(axis=1)
    with raising_on_all_ranks(space.comm):
        for run in runs(len(smooth), len(reference)):
            values = values_at(
                initial, cells.points(smooth[run], reference, initial), initial.start
            )
            totals[smooth[run]] = (values * cells.densities(smooth[run], reference)) @ weights
    if space.domain.porosity is not None:
        # The ground that wide land gains from widened necks does not lie under the release.
        totals /= np.maximum(space.domain.porosity[cells.all], 1)
    return space.comm.allreduce(totals.sum())


def _with_total(
    densities: Floats,
    weights: Floats,
    wanted: float,
    layout: Layout,
    cells: Cells,
) -> Floats:
    """The densities scaled to a total. A level top stays as it is, since the nodes get it right."""
    comm = cells.space.comm
    found = layout.roughness[0]
    is_uneven = np.broadcast_to((found.highest > found.lowest)[:, None], cells.nodes.shape)
    is_level = cells.space.summed_at_nodes(cells.nodes, is_uneven.astype(np.float64)) == 0
    amounts = densities * weights
    level, uneven = reduce(comm, [amounts[is_level].sum(), amounts[~is_level].sum()], MPI.SUM)
    if uneven <= 0 or wanted <= level:
        return densities
    return np.where(is_level, densities, densities * ((wanted - level) / uneven))
