"""A coefficient's means along some boundaries, for the nodes that lie on them."""

from collections.abc import Sequence

import basix
import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.means.cells import Cells, values_at
from lvfem.model.product import Term
from lvfem.runtime.parallel import raising_on_all_ranks

_POINTS_ALONG_A_SIDE = {1: 1, 2: 64, 3: 12}
"""By the habitat's dimension."""
_INWARDS = 1e-4
"""Of the way to the cell's centre, so that each point sees the ground within."""


class BoundaryMeans:
    """Samples a term on the facets of some boundaries. Everything is collective."""

    def __init__(self, term: Term, cells: Cells, boundaries: Sequence[str]) -> None:
        self._term = term
        self._space = cells.space
        owners, sides = self._space.facet_sides(boundaries)
        is_own = owners < len(cells.all)
        owners = owners[is_own]
        sides = sides[is_own]
        reference = _on_each_facet(cells)
        self._points = cells.points(owners, reference[sides], term)
        self._hats = cells.shares.hats(reference)[sides]
        self._nodes = cells.nodes[owners]
        self._ground = self._space.summed_at_nodes(self._nodes, self._hats.sum(axis=1))

    def at(self, time: float) -> Floats:
        """For each of this rank's nodes. Only those on the boundaries have a true mean."""
        with raising_on_all_ranks(self._space.comm):
            values = values_at(self._term, self._points, time)
        amounts = np.einsum("fp,fpn->fn", values, self._hats)
        sums = self._space.summed_at_nodes(self._nodes, amounts)
        return np.divide(sums, self._ground, out=np.ones_like(sums), where=self._ground > 0)


def _on_each_facet(cells: Cells) -> Floats:
    """Reference points that are spread evenly, by facet, point and axis."""
    kind = cells.space.mesh.basix_cell()
    corners = np.asarray(basix.geometry(kind))
    dimension = cells.dimension
    count = _POINTS_ALONG_A_SIDE[dimension]
    places = (np.array([*np.ndindex((count,) * (dimension - 1))]) + 0.5) / count
    if cells.is_simplex:
        places = places[places.sum(axis=1) < 1]
    facets = [corners[facet[:dimension]] for facet in basix.topology(kind)[dimension - 1]]
    points = np.array([facet[0] + places @ (facet[1:] - facet[0]) for facet in facets])
    return points + _INWARDS * (corners.mean(axis=0) - points)
