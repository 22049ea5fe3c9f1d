"""Each cell as a network of the sides of its subcells, along which flows can be monotone."""

from itertools import combinations

import numpy as np
from scipy.special import exprel

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells
from lvfem.fem.means.shares import shares_of
from lvfem.fem.subcells import corners_of_subcells


class Graph:
    """The links between neighbouring nodes of this rank's cells. Only making it is collective."""

    def __init__(self, cells: Cells) -> None:
        self._cells = cells
        self._ends, shares = _links_of(cells)
        places = cells.node_places(cells.all)
        first, second = self._ends.T
        squares = ((places[..., second] - places[..., first]) ** 2).sum(axis=0)
        volumes = cells.weights(cells.all).sum(axis=1, keepdims=True)
        self._widths = shares * volumes / squares
        """By cell and link, its conductance where C = 1."""
        self._incidence = np.eye(cells.nodes.shape[1])[second] - np.eye(cells.nodes.shape[1])[first]
        self.node_widths = self._widths @ np.abs(self._incidence)
        """By cell and node, the sum of the same over its links."""
        self.node_faces = (self._widths * np.sqrt(squares)) @ np.abs(self._incidence)
        """By cell and node, the size of the faces that its links cross."""

    def nodes(self, chosen: Indices) -> Indices:
        """The two ends of each link of some cells, a link to a row."""
        return self._cells.nodes[chosen][:, self._ends].reshape(-1, 2)

    def flows(self, chosen: Indices, gathered: Floats) -> Floats:
        """By cell and link, the potential flow that brings each node what it gathers."""
        widths = self._widths[chosen]
        laplacians = np.einsum("li,cl,lj->cij", self._incidence, widths, self._incidence)
        # Adding one number to all the entries fixes the potential's free constant.
        laplacians += widths.mean(axis=1)[:, None, None]
        potentials = np.linalg.solve(laplacians, gathered[..., None])[..., 0]
        return widths * (potentials @ self._incidence.T)

    def fitted(self, chosen: Indices, flows: Floats, conductances: Floats) -> Floats:
        """By cell and link, the 2 × 2 block of K that is exact for a steady layer.

        It is the flux of Scharfetter and Gummel (1969), which no Péclet number makes ring.
        """
        mixing = conductances[:, None] * self._widths[chosen]
        with np.errstate(all="ignore"):
            against = np.where(mixing > 0, mixing / exprel(np.abs(flows) / mixing), 0.0)
        forth = against + np.maximum(flows, 0)
        back = against + np.maximum(-flows, 0)
        return np.moveaxis(np.array([[-forth, back], [forth, -back]]), (0, 1), (2, 3))


def _links_of(cells: Cells) -> tuple[Indices, Floats]:
    """The reference cell's links, and their shares of its volume, which add up to the dimension."""
    space = cells.space
    subcells = corners_of_subcells(space.cell_type, space.degree)
    pairs = np.sort(subcells[:, [*combinations(range(subcells.shape[1]), 2)]].reshape(-1, 2))
    ends, counts = np.unique(pairs, axis=0, return_counts=True)
    if cells.is_simplex:
        return ends, cells.dimension * counts / counts.sum()
    lumped = shares_of(space.cell_type, space.degree, is_lumped=True)
    steps = np.abs(np.diff(lumped.node_points[ends], axis=1))[:, 0]
    is_along = steps > 1e-9
    is_side = is_along.sum(axis=1) == 1
    # A link stands for its own length, and across it for the Gauss–Lobatto share of its nodes.
    across = lumped.sides[ends[:, 0]]
    return ends[is_side], np.where(is_along, steps, across).prod(axis=1)[is_side]
