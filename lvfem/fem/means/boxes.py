"""Boxes in the unit cube of some cells, each of which stands for its ground by one point."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.cells import Cells
from lvfem.model.formulas.bounds import Bounds
from lvfem.model.product import Term

_STAGGER = np.array([[0, 0.618034, 0.754878], [0.618034, 0, 0.569840], [0.754878, 0.569840, 0]])
"""How a box's point shifts along each axis with the box's place along the others.

The steps are the golden and the plastic ratio's, so no two points of a lattice are in line, and a
stripe along an axis is met as often as its width deserves.
"""
_MARGIN = 0.01
"""The share of a box by which its point keeps off its sides, where pixels may end."""
_INWARDS = 1e-6
"""By this share a box shrinks for its bounds, so that a jump along its side does not count."""


@dataclass(frozen=True)
class Boxes:
    """Boxes of one size in some cells.

    They are either the same lattice in each cell, or a single box for each entry of `cells`.
    """

    cells: Indices
    places: Indices
    """Their places in the lattice: by box and axis, or by entry, a single box, and axis."""
    divisions: Indices
    """How many boxes fill the cube along each axis."""

    @classmethod
    def filling(cls, cells: Indices, divisions: Sequence[int]) -> "Boxes":
        return cls(cells, _lattice(tuple(divisions)), np.array(divisions))

    def chosen(self, is_chosen: np.ndarray) -> "Boxes":
        """Those of a mask by entry and box, as single boxes."""
        rows, columns = np.nonzero(is_chosen)
        places = self.places[columns] if self.places.ndim == 2 else self.places[rows, 0]
        return Boxes(self.cells[rows], places[:, None], self.divisions)

    def split(self, parts: int) -> "Boxes":
        """Single boxes, each cut into so many parts along every axis."""
        offsets = _lattice((parts,) * len(self.divisions))
        places = (parts * self.places + offsets).reshape(-1, 1, len(self.divisions))
        return Boxes(self.cells.repeat(len(offsets)), places, parts * self.divisions)

    def inner_places(self, is_staggered: np.ndarray | bool) -> Floats:
        """A place of the cube in each box: its centre, unless it is staggered."""
        shifts = (self.places @ _STAGGER[: len(self.divisions), : len(self.divisions)] + 0.5) % 1
        within = np.where(is_staggered, _MARGIN + (1 - 2 * _MARGIN) * shifts, 0.5)
        return (self.places + within) / self.divisions

    def bounds(self, term: Term, time: float, cells: Cells) -> Bounds:
        """A term's bounds, by entry and box."""
        corners = _INWARDS + (1 - 2 * _INWARDS) * _lattice((2,) * len(self.divisions))
        cube = (self.places[..., None, :] + corners) / self.divisions
        reference, _ = cells.from_cube(cube.reshape(*self.places.shape[:-2], -1, cube.shape[-1]))
        points = cells.points(self.cells, reference, term)
        hulls = points.reshape(len(points), -1, len(corners)).transpose(0, 2, 1)
        found = term.bounds(np.ascontiguousarray(hulls), time)
        shape = (len(self.cells), self.places.shape[-2])
        return Bounds(*[part.reshape(shape) for part in vars(found).values()])


@dataclass(frozen=True)
class Samples:
    """Boxes with their points and their ground, by entry and box."""

    boxes: Boxes
    reference: Floats
    points: Floats
    volumes: Floats

    @classmethod
    def of(
        cls, boxes: Boxes, is_staggered: np.ndarray | bool, term: Term, cells: Cells
    ) -> "Samples":
        reference, _ = cells.from_cube(boxes.inner_places(is_staggered))
        centres, stretch = cells.from_cube(boxes.inner_places(False))
        volumes = cells.densities(boxes.cells, centres) * (stretch / boxes.divisions.prod())
        return cls(boxes, reference, cells.points(boxes.cells, reference, term), volumes)

    def parts_in_shares(self, cells: Cells) -> Floats:
        """The part of each box that is in the share of each of its cell's nodes."""
        lowest = self.boxes.places / self.boxes.divisions
        return cells.shares.of_boxes(lowest, lowest + 1 / self.boxes.divisions, self.reference)


@cache
def _lattice(divisions: tuple[int, ...]) -> Indices:
    return np.array(list(itertools.product(*map(range, divisions))))
