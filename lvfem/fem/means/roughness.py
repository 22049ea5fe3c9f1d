"""Finding the cells in which a coefficient has detail that its values at the nodes would miss.

Smooth coefficients must keep those values, which have the higher order. The limits here are such
that a bell is rough once its width is under about half the distance between nodes.
"""

from dataclasses import dataclass

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.boxes import Boxes, Samples
from lvfem.fem.means.cells import Cells, runs, values_at
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks, reduce

_HIDDEN = 0.25
"""The share of its size by which a peak or a dip must pass the values at its cell's nodes."""
_MISFIT = 0.25
"""The share of its whole range by which a coefficient must miss its interpolant."""
_FLAT = 1e-3
"""A range below this share of the coefficient's size is none."""
_ROUNDING = 1e-9
_PROBES = 3
"""Along each axis of a subcell."""
_HALVINGS = 30
_KEPT_BOXES = 4
"""The search for a peak follows so many of a cell's most promising boxes."""


@dataclass(frozen=True)
class Roughness:
    """A coefficient inside each of this rank's cells, at one time."""

    lowest: Floats
    highest: Floats
    may_jump: np.ndarray
    is_rough: np.ndarray
    """Whether it may jump, or has a peak, a dip or a slope that the nodes miss."""


def find_roughness(term: Term, cells: Cells, time: float) -> Roughness:
    """Finds the cells in which a term has detail that its nodes would miss. Collective."""
    comm = cells.space.comm
    count = len(cells.all)
    lowest = np.empty(count)
    highest = np.empty(count)
    may_jump = np.empty(count, dtype=bool)
    at_nodes = np.empty(cells.nodes.shape)
    with raising_on_all_ranks(comm), np.errstate(invalid="ignore"):
        for run in runs(count, cells.nodes.shape[1]):
            bounds = term.bounds(cells.hulls(cells.all[run], term), time)
            lowest[run] = bounds.lowest
            highest[run] = bounds.highest
            may_jump[run] = bounds.may_jump
        if not term.dependence.gradually or term.dependence.is_nodal:
            return Roughness(lowest, highest, may_jump, may_jump)
        for run in runs(count, cells.nodes.shape[1]):
            points = cells.inner_nodes(cells.all[run], term)
            at_nodes[run] = values_at(term, points, time, is_checked=False)

    finite = at_nodes[np.isfinite(at_nodes)]
    top, depth = reduce(comm, [finite.max(initial=-np.inf), -finite.min(initial=np.inf)], MPI.MAX)
    size = max(abs(top), abs(depth))
    most_misfit = _MISFIT * max(top + depth, _FLAT * size)
    is_rough = may_jump.copy()
    with raising_on_all_ranks(comm), np.errstate(invalid="ignore"):
        steep = np.flatnonzero(~is_rough & (highest - lowest > most_misfit))
        is_rough[steep] = _misfits(term, cells, time, steep, at_nodes[steep]) > most_misfit
        margins = _HIDDEN * np.abs(at_nodes).max(axis=1) + _ROUNDING * size
        limits = np.array([at_nodes.min(axis=1) - margins, at_nodes.max(axis=1) + margins])
        doubtful = np.flatnonzero(~is_rough & ((lowest < limits[0]) | (highest > limits[1])))
        for run in runs(len(doubtful), _KEPT_BOXES * 4**cells.dimension):
            is_rough[_passing(term, cells, time, doubtful[run], limits)] = True
    return Roughness(lowest, highest, may_jump, is_rough)


def _misfits(term: Term, cells: Cells, time: float, some: Indices, at_nodes: Floats) -> Floats:
    """The most by which the term misses its interpolant at some points of each cell."""
    divisions = [_PROBES * cells.space.degree] * cells.dimension
    reference, _ = cells.from_cube(Boxes.filling(some, divisions).inner_places(True))
    basis = cells.shares.basis(reference)
    misfits = np.empty(len(some))
    for run in runs(len(some), len(reference)):
        values = values_at(term, cells.points(some[run], reference, term), time, is_checked=False)
        misfits[run] = np.abs(values - at_nodes[run] @ basis.T).max(axis=1)
    return misfits


def _passing(term: Term, cells: Cells, time: float, some: Indices, limits: Floats) -> Indices:
    """The cells with a point at which the term passes their limits, by branch and bound."""
    has_passed = np.zeros(len(cells.all), dtype=bool)
    boxes = Boxes.filling(some, [1] * cells.dimension).chosen(np.ones((len(some), 1), dtype=bool))
    for _ in range(_HALVINGS):
        if not len(boxes.cells):
            break
        boxes = boxes.split(2)
        floor, ceiling = limits[:, boxes.cells]
        points = Samples.of(boxes, False, term, cells).points
        values = values_at(term, points, time, is_checked=False)[:, 0]
        has_passed[boxes.cells[(values < floor) | (values > ceiling)]] = True
        bounds = boxes.bounds(term, time, cells)
        promise = np.maximum(floor - bounds.lowest[:, 0], bounds.highest[:, 0] - ceiling)
        goes_on = (promise > 0) & ~has_passed[boxes.cells] & _is_among_best(boxes.cells, promise)
        boxes = boxes.chosen(goes_on[:, None])
    return np.flatnonzero(has_passed)


def _is_among_best(groups: Indices, scores: Floats) -> np.ndarray:
    order = np.lexsort((-scores, groups))
    ranks = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    is_among = np.empty(len(order), dtype=bool)
    is_among[order] = ranks < _KEPT_BOXES
    return is_among
