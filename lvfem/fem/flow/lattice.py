"""The network of points and links on which a subcell's flow problem is solved."""

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.habitat.base import DIMENSIONS, SIMPLICES
from lvfem.small_matrices import determinants, inverses

_NUDGE = 1e-6
"""Points move by this share towards the inside, so that they see their own side of a jump."""
_NUDGED_TOWARDS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19])
"""The corners' weights in that place. They share no ratio, so no link stays on a diagonal."""
_THIN = 1e-6
"""The width of a line that stands for no ground, and the least weight of a direction."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Points in the reference subcell, and links between neighbours. Corners are as in Basix."""

    cell_type: str
    divisions: int
    """How many steps lead along an edge."""
    places: Indices
    """Each point's weight on each corner, in whole numbers, which every cell agrees on."""
    volumes: Floats
    """The share of the subcell that each point stands for."""
    first: Indices
    second: Indices
    """With `first`, the two points of each link. This is the later one."""
    steps: Indices
    """The directions that links take, in reference coordinates, a row to each."""
    direction: Indices
    """Each link's row of `steps`."""
    widths: Floats
    """Each link's cross-section over its length, in the reference subcell."""

    @property
    def size(self) -> int:
        return len(self.places)

    @property
    def corner_count(self) -> int:
        return self.places.shape[1]

    @cached_property
    def hats(self) -> Floats:
        """The corners' linear basis functions, at each point."""
        return self.places / self.places.sum(axis=1, keepdims=True)

    @cached_property
    def nudged_hats(self) -> Floats:
        """The same at the places where coefficients are taken."""
        towards = _NUDGED_TOWARDS[: self.corner_count]
        return (1 - _NUDGE) * self.hats + _NUDGE * towards / towards.sum()

    @cached_property
    def nearest_corner(self) -> Indices:
        """The corner in whose share each point lies."""
        return self.places.argmax(axis=1).astype(np.int32)

    @cached_property
    def corner_points(self) -> Indices:
        return self.places.argmax(axis=0)

    @cached_property
    def facets(self) -> np.ndarray:
        """Which corners each facet has, with a row for each facet."""
        if self.cell_type in SIMPLICES:
            return ~np.eye(self.corner_count, dtype=bool)
        is_high = _corner_offsets(DIMENSIONS[self.cell_type]).T == 1
        return np.vstack([~is_high, is_high])

    @cached_property
    def is_on_facet(self) -> np.ndarray:
        """Which points lie on each facet, with a row for each facet."""
        return ~self.facets @ self.places.T == 0

    @cached_property
    def point_entities(self) -> Indices:
        """The dimension of the corner, edge, face or body that each point is inside of."""
        return self._entity_of(self.places)

    @cached_property
    def rim(self) -> Indices:
        """The points on the corners and the edges."""
        return np.flatnonzero(self.point_entities <= 1)

    @cached_property
    def link_entities(self) -> Indices:
        return self._entity_of(self.places[self.first] + self.places[self.second])

    @cached_property
    def edge_ends(self) -> Indices:
        """For each point inside an edge, the two corners of that edge."""
        return np.ascontiguousarray(np.argsort(-self.places, axis=1)[:, :2], dtype=np.int32)

    @cached_property
    def links_at_points(self) -> tuple[Indices, Indices]:
        """The links that meet at each point, as compressed rows: the starts, and the links."""
        ends = np.concatenate([self.first, self.second])
        order = np.argsort(ends, kind="stable")
        starts = np.searchsorted(ends[order], np.arange(self.size + 1))
        return starts.astype(np.int32), (order % len(self.first)).astype(np.int32)

    def jacobians(self, corners: Floats) -> Floats:
        """The derivatives of the subcells' maps at their centres, by axis and reference axis."""
        dimension = corners.shape[2]
        if self.cell_type in SIMPLICES:
            slopes = np.vstack([-np.ones(dimension), np.eye(dimension)])
        else:
            slopes = (2 * _corner_offsets(dimension) - 1) / 2 ** (dimension - 1)
        return np.tensordot(corners, slopes, axes=(1, 0))

    def subcell_volumes(self, corners: Floats) -> Floats:
        volumes = np.abs(determinants(self.jacobians(corners)))
        if self.cell_type in SIMPLICES:
            return volumes / math.factorial(corners.shape[2])
        return volumes

    def link_lengths(self, corners: Floats) -> Floats:
        """By subcell and link."""
        along = np.linalg.norm(np.tensordot(self.jacobians(corners), self.steps.T, 1), axis=1)
        return along[:, self.direction] * self._extents

    def unit_conductances(self, corners: Floats) -> tuple[Floats, Floats]:
        """Where D = 1: each link's conductance, and each subcell's matrix of the hats' energies."""
        count = self.corner_count
        along = self._direction_weights(corners)
        energies = (along @ self._hat_energies.reshape(len(self.steps), -1)).reshape(
            -1, count, count
        )
        # The coordinates' energies must add up to the dimension times the volume.
        offsets = corners - corners[:, :1]
        found = np.einsum("sax,sab,sbx->s", offsets, energies, offsets)
        scales = corners.shape[2] * self.subcell_volumes(corners) / found
        conductances = (scales[:, None] * along)[:, self.direction] * self.widths
        return conductances, scales[:, None, None] * energies

    @cached_property
    def _extents(self) -> Floats:
        """How much of the reference subcell's side each link spans."""
        heights = self.hats @ self.facets.T
        return np.abs(heights[self.first] - heights[self.second]).max(axis=1)

    @cached_property
    def _hat_energies(self) -> Floats:
        """For each direction, the hats' energies if its links alone conduct."""
        drops = self.hats[self.first] - self.hats[self.second]
        is_along = self.direction == np.arange(len(self.steps))[:, None]
        return np.einsum("dl,la,lb->dab", is_along * self.widths, drops, drops)

    def _direction_weights(self, corners: Floats) -> Floats:
        """The directions' weights that add up to the same diffusion every way, but for a factor.

        A direction whose weight would be negative, as opposite an obtuse angle, is left out.
        """
        jacobians = self.jacobians(corners)
        metric = inverses(np.einsum("sxa,sxb->sab", jacobians, jacobians))
        along = np.zeros((len(corners), len(self.steps)))
        is_axis = np.count_nonzero(self.steps, axis=1) == 1
        for number in np.flatnonzero(~is_axis):
            step = self.steps[number]
            i, j = np.flatnonzero(step)
            along[:, number] = metric[:, i, j] * step[i] * step[j]
        if self.cell_type not in SIMPLICES:
            # Both diagonals are there, and the one with a positive weight is enough.
            along = np.maximum(along, 0)
        on_axes = np.diagonal(metric, axis1=1, axis2=2) - along @ self.steps**2
        along[:, is_axis] = on_axes @ np.abs(self.steps[is_axis]).T
        return np.maximum(along, _THIN * np.diagonal(metric, axis1=1, axis2=2).min(axis=1)[:, None])

    def _entity_of(self, places: Indices) -> Indices:
        corners = np.count_nonzero(places, axis=1)
        if self.cell_type in SIMPLICES:
            return (corners - 1).astype(np.int32)
        return np.log2(corners).round().astype(np.int32)


@cache
def lattice_of(cell_type: str, divisions: int, is_rectangular: bool) -> Lattice:
    """The lattice with about so many divisions.

    Their number is made even or odd, so that no point lies halfway between two corners.
    """
    if cell_type in SIMPLICES:
        return _simplex_lattice(cell_type, divisions | 1)
    if is_rectangular:
        return _pixel_lattice(cell_type, divisions + divisions % 2)
    return _skew_lattice(cell_type, divisions | 1)


def _pixel_lattice(cell_type: str, divisions: int) -> Lattice:
    """Finite volumes on equal boxes, with a line of no width along each side."""
    ticks = np.array([0, *range(1, 2 * divisions, 2), 2 * divisions])
    widths = np.array([_THIN, *[1.0] * divisions, _THIN])
    steps = np.eye(DIMENSIONS[cell_type], dtype=int)
    return _tensor_lattice(cell_type, divisions, ticks, widths, steps)


def _skew_lattice(cell_type: str, divisions: int) -> Lattice:
    """Evenly spaced points, with the diagonal links that slanted sides need."""
    ticks = 2 * np.arange(divisions + 1)
    widths = np.array([0.5, *[1.0] * (divisions - 1), 0.5])
    axes = np.eye(DIMENSIONS[cell_type], dtype=int)
    diagonals = [a + sign * b for a, b in itertools.combinations(axes, 2) for sign in (1, -1)]
    return _tensor_lattice(cell_type, divisions, ticks, widths, np.array([*axes, *diagonals]))


def _tensor_lattice(
    cell_type: str, divisions: int, ticks: Indices, widths: Floats, steps: Indices
) -> Lattice:
    """`ticks` are the points' places along each axis, in half divisions."""
    dimension = DIMENSIONS[cell_type]
    indices = np.array(list(itertools.product(range(len(ticks)), repeat=dimension)))
    along = ticks[indices][:, None, :]
    places = np.where(_corner_offsets(dimension), along, 2 * divisions - along).prod(axis=2)
    volumes = widths[indices].prod(axis=1)
    first, second, direction = _links(indices, steps)
    lengths = np.abs(ticks[indices[second]] - ticks[indices[first]]).max(axis=1) / 2
    sections = np.where(steps[direction] == 0, widths[indices[first]], 1).prod(axis=1)
    return Lattice(
        cell_type=cell_type,
        divisions=divisions,
        places=places,
        volumes=volumes / volumes.sum(),
        first=first,
        second=second,
        steps=steps,
        direction=direction,
        widths=sections / lengths,
    )


def _simplex_lattice(cell_type: str, divisions: int) -> Lattice:
    """Evenly spaced points, with links parallel to the simplex's edges."""
    dimension = DIMENSIONS[cell_type]
    indices = np.array(list(itertools.product(range(divisions + 1), repeat=dimension)))
    indices = indices[indices.sum(axis=1) <= divisions]
    places = np.column_stack([divisions - indices.sum(axis=1), indices])
    axes = np.eye(dimension, dtype=int)
    steps = np.array([*axes, *(a - b for a, b in itertools.combinations(axes, 2))])
    first, second, direction = _links(indices, steps)
    # The share of the space around it that a point or link has, by the facets that it lies on.
    shares = np.array([1, 1 / 2, 1 / 6, 1 / 24])
    volumes = shares[(places == 0).sum(axis=1)]
    return Lattice(
        cell_type=cell_type,
        divisions=divisions,
        places=places,
        volumes=volumes / volumes.sum(),
        first=first,
        second=second,
        steps=steps,
        direction=direction,
        widths=shares[(places[first] + places[second] == 0).sum(axis=1)],
    )


def _links(indices: Indices, steps: Indices) -> tuple[Indices, Indices, Indices]:
    """Each link's earlier point, later point and step. Every step leads to a later point."""
    numbers = np.full((indices.max() + 3,) * indices.shape[1], -1, dtype=np.int32)
    numbers[tuple(indices.T + 1)] = np.arange(len(indices))
    reached = np.array([numbers[tuple((indices + step).T + 1)] for step in steps]).T
    first, direction = np.nonzero(reached >= 0)
    return first.astype(np.int32), reached[first, direction], direction


def _corner_offsets(dimension: int) -> Indices:
    """The corners of the unit cube, with x changing fastest."""
    return np.array([corner[::-1] for corner in itertools.product((0, 1), repeat=dimension)])
