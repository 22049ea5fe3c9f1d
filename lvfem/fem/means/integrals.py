"""A coefficient's integrals over the nodes' shares of its rough cells."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells, values_at
from lvfem.fem.means.sampling import Sampling
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks


@dataclass(frozen=True)
class Integrals:
    """A term in some cells, by cell and node."""

    amounts: Floats
    """Its integrals over the shares."""
    ground: Floats
    """The shares' sizes, as the same points measure them."""
    by_hats: Floats
    """Its integrals times the subcells' hats, if those were asked for."""
    ground_by_hats: Floats
    is_unresolved: np.ndarray
    """Which of all cells have detail that no sampling resolved."""

    @property
    def means(self) -> Floats:
        return self.amounts / self.ground


def integrate(
    term: Term,
    cells: Cells,
    rough: Indices,
    time: float,
    *,
    with_hats: bool = False,
    is_hurried: bool = False,
) -> Integrals:
    """Integrates a term over the nodes' shares of the rough cells. Collective."""
    sums = np.zeros((4, len(rough), cells.nodes.shape[1]))
    sampling = Sampling(term, [term], cells, rough, time, is_hurried)
    with raising_on_all_ranks(cells.space.comm):
        for samples in sampling:
            rows = np.searchsorted(rough, samples.boxes.cells)
            amounts = values_at(term, samples.points, time) * samples.volumes
            kinds = [samples.parts_in_shares(cells)]
            if with_hats:
                kinds.append(cells.shares.hats(samples.reference))
            for kind, parts in enumerate(kinds):
                _add(sums[2 * kind], rows, amounts, parts)
                _add(sums[2 * kind + 1], rows, samples.volumes, parts)
    return Integrals(sums[0], sums[1], sums[2], sums[3], sampling.unresolved())


class FixedRule:
    """Points and weights that give a changing term's means over the shares, at any time.

    Points at which its static parts all have the same values count as one. A map of classes so
    needs only a point for each class. Everything is collective.
    """

    def __init__(self, term: Term, cells: Cells, rough: Indices) -> None:
        self._term = term
        self._comm = cells.space.comm
        self._shape = (len(rough), cells.nodes.shape[1])
        guides = term.static_parts
        sampling = Sampling(term, guides, cells, rough, term.start)
        points = [np.zeros((cells.dimension + len(term.regions), 0))]
        blocks = [scipy.sparse.csc_array((rough.size * self._shape[1], 0))]
        with raising_on_all_ranks(self._comm):
            for samples in sampling:
                flat = samples.points.reshape(len(samples.points), -1)
                chosen, kinds = _kinds_of(flat, guides)
                weights = samples.volumes[..., None] * samples.parts_in_shares(cells)
                entries, boxes, nodes = np.nonzero(weights)
                rows = np.searchsorted(rough, samples.boxes.cells)[entries] * self._shape[1] + nodes
                columns = kinds.reshape(samples.volumes.shape)[entries, boxes]
                shape = (blocks[0].shape[0], len(chosen))
                values = weights[entries, boxes, nodes]
                blocks.append(scipy.sparse.csc_array((values, (rows, columns)), shape=shape))
                points.append(flat[:, chosen])
        self._points = np.hstack(points)
        self._weights = scipy.sparse.hstack(blocks, format="csr")
        self._ground = self._weights.sum(axis=1)
        self.is_unresolved = sampling.unresolved()

    def means(self, time: float) -> Floats:
        """By rough cell and node."""
        with raising_on_all_ranks(self._comm):
            values = values_at(self._term, self._points, time)
        return (self._weights @ values / self._ground).reshape(self._shape)


def _add(sums: Floats, rows: Indices, amounts: Floats, parts: Floats) -> None:
    """Adds amounts by entry and box to the entries' rows, in the parts that the nodes have."""
    if parts.ndim == 2:
        sums[rows] += amounts @ parts
        return
    first = rows[0]
    for node, part in enumerate(parts[:, 0].T):
        added = np.bincount(rows - first, amounts[:, 0] * part)
        sums[first : first + len(added), node] += added


def _kinds_of(points: Floats, guides: Sequence[Term]) -> tuple[Indices, Indices]:
    """A point for each combination of the guides' values, and which of those each point is like."""
    kinds = np.zeros(points.shape[1], dtype=np.int64)
    for guide in guides:
        distinct, codes = np.unique(guide.unchecked(points, guide.start), return_inverse=True)
        _, chosen, kinds = np.unique(
            kinds * len(distinct) + codes, return_index=True, return_inverse=True
        )
    return chosen, kinds
