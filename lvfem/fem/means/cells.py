"""This rank's cells as images of the unit cube, on which coefficients are sampled."""

from functools import cached_property

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.inwards import LEAST_SHARE, moved_inwards
from lvfem.fem.means.shares import Shares, shares_of
from lvfem.fem.space import Space
from lvfem.habitat.base import SIMPLICES
from lvfem.model.formulas.bounds import Hulls
from lvfem.model.product import Term
from lvfem.small_matrices import determinants

_ROUNDING = 1e-9
_POINTS_AT_ONCE = 100_000
"""It bounds the memory, and is still enough to hide the cost of Python."""


class Cells:
    """The places, volumes and nodes of this rank's cells. Nothing here is collective.

    Reference points are by point and axis if all cells have the same, or else by cell too.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        self.dimension = space.dimension
        self.is_simplex = space.cell_type in SIMPLICES
        self.all = np.arange(space.cell_count)
        self.nodes: Indices = space.periodic.dofmap.list[: space.cell_count]
        self.shares: Shares = shares_of(space.cell_type, space.degree, space.lumped)
        self._shape = space.mesh.ufl_domain().ufl_coordinate_element().basix_element

    def points(self, cells: Indices, reference: Floats, term: Term) -> Floats:
        """Points as `term` takes them, by row, cell and point."""
        return self.with_regions(self.places(cells, reference), cells, term)

    def places(self, cells: Indices, reference: Floats) -> Floats:
        """Points by axis, cell and point."""
        corners = self._corners(cells)
        # From one corner, so that far from the origin the points keep their digits.
        origins = corners[:, :, :1]
        return origins + _combined(corners - origins, self._basis(reference, 0)[0])

    def jacobians(self, cells: Indices, reference: Floats) -> Floats:
        """The derivatives of the cells' maps, by reference axis, axis, cell and point."""
        corners = self._corners(cells)
        offsets = corners - corners[:, :, :1]
        return np.array([_combined(offsets, slopes) for slopes in self._basis(reference, 1)[1:]])

    def densities(self, cells: Indices, reference: Floats) -> Floats:
        """The ground to a unit of reference volume, by cell and point."""
        shape = (len(cells), reference.shape[-2])
        if self._are_affine:
            reference = np.zeros((1, self.dimension))
        volumes = np.abs(determinants(self.jacobians(cells, reference).transpose(2, 3, 0, 1)))
        porosity = self.space.domain.porosity
        if porosity is not None:
            volumes *= porosity[cells, None]
        return np.broadcast_to(volumes, shape)

    def weights(self, cells: Indices) -> Floats:
        """What each cell adds to the weights of its nodes."""
        return self.densities(cells, self.shares.rule_points) @ self.shares.rule_weights

    def importances(self, cells: Indices) -> Floats:
        """How much a node's mean owes to each of its cells. It is never 0, as a weight can be."""
        weights = self.weights(cells)
        if self.shares.blend is None:
            return weights
        return np.broadcast_to(weights.sum(axis=1, keepdims=True), weights.shape)

    def inner_nodes(self, cells: Indices, term: Term) -> Floats:
        """The cells' nodes, moved just inside, by row, cell and node."""
        points = self.points(cells, self.shares.node_points, term)[: self.dimension]
        return self.with_regions(moved_inwards(points), cells, term)

    def hulls(self, cells: Indices, term: Term) -> Hulls:
        """The insides of cells, as `term.bounds` takes them."""
        return self.points(cells, _inwards(self._shape.points), term).transpose(0, 2, 1)

    def from_cube(self, places: Floats) -> tuple[Floats, Floats]:
        """The reference points of places in the unit cube, and the reference volume per volume."""
        stretch = np.ones(places.shape[:-1])
        if not self.is_simplex:
            return places, stretch
        # Duffy's map, which collapses the cube onto the simplex.
        reference = np.empty_like(places)
        left = np.ones(places.shape[:-1])
        for axis in range(self.dimension):
            reference[..., axis] = left * places[..., axis]
            stretch *= left
            left = left * (1 - places[..., axis])
        return reference, stretch

    def with_regions(self, points: Floats, cells: Indices, term: Term) -> Floats:
        """Points by axis, cell and point, with the regions' rows added if `term` reads any."""
        if not term.regions:
            return points
        is_member = self._is_in_region[:, cells, None]
        return np.vstack([points, np.broadcast_to(is_member, (len(is_member), *points.shape[1:]))])

    def node_places(self, cells: Indices) -> Floats:
        """The cells' nodes from their first corners, by axis, cell and node."""
        corners = self._corners(cells)
        return _combined(corners - corners[:, :, :1], self._basis(self.shares.node_points, 0)[0])

    def centres(self, cells: Indices) -> Floats:
        """A row for each cell."""
        return self._corners(cells).mean(axis=2).T

    def _corners(self, cells: Indices) -> Floats:
        """The points that give the cells their shape, by axis, cell and point."""
        geometry = self.space.mesh.geometry
        return geometry.x.T[: self.dimension, geometry.dofmaps[0][cells]]

    def _basis(self, reference: Floats, order: int) -> Floats:
        flat = np.ascontiguousarray(reference.reshape(-1, self.dimension))
        shape = (1 + order * self.dimension, *reference.shape[:-1], self._shape.dim)
        return self._shape.tabulate(order, flat).reshape(shape) if len(flat) else np.zeros(shape)

    @cached_property
    def _are_affine(self) -> bool:
        """Whether every cell is stretched alike at all its corners, but for rounding."""
        if self._shape.degree > 1:
            return False
        jacobians = self.jacobians(self.all, self._shape.points)
        spread = np.abs(jacobians - jacobians[..., :1]).max(axis=(0, 1, 3))
        return bool((spread <= _ROUNDING * np.abs(jacobians).max(axis=(0, 1, 3))).all())

    @cached_property
    def _is_in_region(self) -> np.ndarray:
        regions = self.space.domain.regions
        return np.array([np.isin(self.all, members) for members in regions.values()])


def values_at(term: Term, points: Floats, time: float, is_checked: bool = True) -> Floats:
    """A term at points that are given by row and any further axes."""
    flat = points.reshape(len(points), -1)
    values = term(flat, time) if is_checked else term.unchecked(flat, time)
    return np.broadcast_to(values, flat.shape[1:]).reshape(points.shape[1:])


def runs(count: int, points_each: int) -> list[slice]:
    """Runs of so many items, whose points can be held together."""
    stride = 1 + _POINTS_AT_ONCE // points_each
    return [slice(start, start + stride) for start in range(0, count, stride)]


def _inwards(reference: Floats) -> Floats:
    return reference + LEAST_SHARE * (reference.mean(axis=0) - reference)


def _combined(corners: Floats, basis: Floats) -> Floats:
    """By axis, cell and point: the sums of values at the corners times their basis functions."""
    if basis.ndim == 2:
        return corners @ basis.T
    return np.einsum("xcn,cpn->xcp", corners, basis)
