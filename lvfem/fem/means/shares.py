"""How the reference cell is shared among its nodes.

On intervals, quadrilaterals and hexahedra, the Gauss–Lobatto weights cut each side into a share
for each node. On simplices a point is shared by its subcell's corners, as their hats say.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property

import basix
import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.subcells import corners_of_subcells
from lvfem.habitat.base import DIMENSIONS, SIMPLICES

_BALANCING_ROUNDS = 500
"""Of Sinkhorn's iteration, which reaches rounding error well before."""
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Shares:
    """The nodes of a reference cell, and their shares of it. Arrays have the nodes last."""

    cell_type: str
    degree: int
    is_lumped: bool
    element: basix.finite_element.FiniteElement

    @property
    def node_points(self) -> Floats:
        return self.element.points

    def basis(self, reference: Floats) -> Floats:
        """The element's basis functions, by point and node."""
        return self.element.tabulate(0, reference)[0, :, :, 0]

    @property
    def rule_points(self) -> Floats:
        return self._rule[0]

    @property
    def rule_weights(self) -> Floats:
        """By point and node. With `rule_points`, they give the nodes' weights in `Space`."""
        return self._rule[1]

    def of_boxes(self, lowest: Floats, highest: Floats, reference: Floats) -> Floats:
        """The part of each box that is in each node's share. `reference` is a point of the box."""
        if self.cell_type in SIMPLICES:
            return self.hats(reference)
        ends = self._share_ends
        inside = np.minimum(highest[..., None], ends[1:]) - np.maximum(lowest[..., None], ends[:-1])
        return self._tensor_product(np.maximum(inside, 0) / (highest - lowest)[..., None])

    def hats(self, reference: Floats) -> Floats:
        """The linear basis functions of the subcells, which keep a point's place."""
        if self.cell_type not in SIMPLICES:
            ticks = self.ticks
            along = [np.interp(reference, ticks, unit) for unit in np.eye(len(ticks))]
            return self._tensor_product(np.stack(along, axis=-1))
        flat = reference.reshape(-1, reference.shape[-1])
        homogeneous = np.column_stack([np.ones(len(flat)), flat])
        coordinates = homogeneous @ self._to_barycentric
        each = np.arange(len(flat))
        subcells = coordinates.min(axis=2).argmax(axis=0)
        hats = np.zeros((len(flat), self.element.dim))
        hats[each[:, None], self._subcells[subcells]] = np.maximum(coordinates[subcells, each], 0)
        return hats.reshape(*reference.shape[:-1], self.element.dim)

    @cached_property
    def blend(self) -> Floats | None:
        """From the means over the shares to values at the nodes, if the two differ.

        On simplices above degree 1, a node's weight is not the size of its share. A node with less
        weight passes the rest on to its neighbours, which keeps both integrals and bounds.
        """
        surplus = self._sizes_of_hats - self.rule_weights.sum(axis=0)
        if self.cell_type not in SIMPLICES or np.abs(surplus).max() < _NEGLIGIBLE:
            return None
        givers = np.flatnonzero(surplus > _NEGLIGIBLE)
        takers = np.flatnonzero(surplus < -_NEGLIGIBLE)
        offsets = self.node_points[givers, None] - self.node_points[takers]
        passed = 1 / (offsets**2).sum(axis=2) ** 2
        for _ in range(_BALANCING_ROUNDS):
            passed *= (surplus[givers] / passed.sum(axis=1))[:, None]
            passed *= -surplus[takers] / passed.sum(axis=0)
        blend = np.diag(self._sizes_of_hats)
        blend[np.ix_(givers, takers)] = passed
        return blend / blend.sum(axis=0)

    def blended(self, means: Floats) -> Floats:
        return means if self.blend is None else means @ self.blend

    @cached_property
    def _rule(self) -> tuple[Floats, Floats]:
        if self.is_lumped and self.cell_type in SIMPLICES:
            return self.node_points.mean(axis=0, keepdims=True), self._sizes_of_hats[None]
        if self.is_lumped:
            return self.node_points, np.diag(self.sides.prod(axis=1))
        points, weights = basix.make_quadrature(self.element.cell_type, 2 * self.degree)
        return np.asarray(points), np.asarray(weights)[:, None] * self.basis(np.asarray(points))

    @property
    def sides(self) -> Floats:
        """By node and axis, the side of its share. It is not for simplices."""
        return np.diff(self._share_ends)[self._places]

    @cached_property
    def ticks(self) -> Floats:
        """The nodes' places along a side."""
        is_on_side = (np.abs(self.node_points[:, 1:]) < _NEGLIGIBLE).all(axis=1)
        return np.sort(self.node_points[is_on_side, 0])

    @cached_property
    def _places(self) -> Indices:
        """By node and axis, the number of its tick."""
        return np.abs(self.node_points[..., None] - self.ticks).argmin(axis=-1)

    @cached_property
    def _share_ends(self) -> Floats:
        points, weights = basix.make_quadrature(
            basix.CellType.interval, 2 * self.degree - 1, basix.QuadratureType.gll
        )
        return np.cumsum([0, *np.asarray(weights)[np.argsort(np.ravel(points))]])

    def _tensor_product(self, along: Floats) -> Floats:
        """From factors by axis and tick, which are the last two axes, to products by node."""
        factors = [along[..., axis, ticks] for axis, ticks in enumerate(self._places.T)]
        return math.prod(factors[1:], start=factors[0])

    @cached_property
    def _subcells(self) -> Indices:
        return corners_of_subcells(self.cell_type, self.degree)

    @cached_property
    def _to_barycentric(self) -> Floats:
        corners = self.node_points[self._subcells]
        return np.linalg.inv(np.pad(corners, [(0, 0), (0, 0), (1, 0)], constant_values=1))

    @cached_property
    def _sizes_of_hats(self) -> Floats:
        if self.cell_type not in SIMPLICES:
            return self.rule_weights.sum(axis=0)
        corners = DIMENSIONS[self.cell_type] + 1
        parts = 1 / np.abs(np.linalg.det(self._to_barycentric)) / math.factorial(corners)
        return np.bincount(self._subcells.ravel(), parts.repeat(corners))


@cache
def shares_of(cell_type: str, degree: int, is_lumped: bool) -> Shares:
    element = basix.create_element(
        basix.ElementFamily.P, basix.CellType[cell_type], degree, basix.LagrangeVariant.gll_warped
    )
    return Shares(cell_type, degree, is_lumped, element)
