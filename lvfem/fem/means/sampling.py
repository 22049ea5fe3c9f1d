"""Points that integrate a coefficient over its rough cells: in each pixel, and along each jump."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.fem.means.boxes import Boxes, Samples
from lvfem.fem.means.cells import Cells, runs, values_at
from lvfem.fem.means.pixels import groups, measure_in_pixels
from lvfem.model.product import Term
from lvfem.runtime.parallel import reduce

_PARTS = {1: 16, 2: 4, 3: 2}
"""By dimension, into how many parts a box is cut along each axis."""
_TOLERANCE = {1: 1e-6, 2: 1e-4, 3: 4e-4}
"""The doubt that a box may leave, as a share of its cell's integral.

The boxes' errors mostly cancel, so a cell's own is about as large.
"""
_FEW_CELLS = 8
_LOOSEST = 20
"""Among more rough cells the errors cancel further, so the tolerance grows, up to this factor."""
_GRADUAL = 0.1
"""What a gradual change within a box counts for beside a jump, since its centre is a good guess."""
_SLOPING = 0.01
"""Of the tolerance: the doubt from which a box without a jump is cut one last time."""
_HURRIED_DIVISIONS = {1: 2048, 2: 24, 3: 8}
_DEEPEST = 2**30
"""The most divisions of a cell, which finds a release a billionth of its width."""
_BOXES = 2_000_000
"""All rough cells together may be cut into so many boxes, which takes a few seconds."""
_BOXES_PER_CELL = (256, 65_536)
"""The least and the most that a single cell is allowed, whatever their number."""
_UNRESOLVED = 0.5
"""The doubt left in a cell, as a share of its integral, from which the user is told."""
_MINOR = 0.1
"""A cell's integral counts as no less than this share of the largest, in judging its doubt."""
_POINTS_PER_PIXEL = 2
"""Along each axis, if the boxes cannot follow the pixels' edges."""
_FEWEST_DIVISIONS = 12
"""The same for a cell, where pixels are so large that their edges matter more than their number."""
_MOST_DIVISIONS = 2048
_SIZES = 1.25


class Sampling:
    """Finds the points for a term in some cells. Only making it is collective.

    Args:
        guides: What the points must resolve. It is the term, or its parts that do not change.
        rough: The cells, in rising order.
        is_hurried: Whether to take a single fine lattice, and not to search.
    """

    def __init__(
        self,
        term: Term,
        guides: Sequence[Term],
        cells: Cells,
        rough: Indices,
        time: float,
        is_hurried: bool = False,
    ) -> None:
        self._term = term
        self._cells = cells
        self._rough = rough
        self._time = time
        self._formulas = [guide for guide in guides if _needs_searching(guide) and not is_hurried]
        self._is_hurried = is_hurried
        count = cells.space.comm.allreduce(len(rough))
        self._tolerance = _TOLERANCE[cells.dimension] * np.clip(count / _FEW_CELLS, 1, _LOOSEST)
        self._allowance = int(np.clip(_BOXES // max(count, 1), *_BOXES_PER_CELL))
        self._doubts = np.zeros((len(self._formulas), len(cells.all)))
        self._integrals = np.zeros_like(self._doubts)
        self._skips_pixels = np.zeros(len(cells.all), dtype=bool)
        self._divisions = self._first_divisions()

    def __iter__(self) -> Iterator[Samples]:
        for kind, alike in groups(self._divisions, self._rough):
            points_each = int(kind.prod()) + (self._allowance // 16 if self._formulas else 0)
            for run in runs(len(alike), points_each):
                boxes = Boxes.filling(alike[run], kind.tolist())
                if self._formulas:
                    yield from self._refined(boxes)
                else:
                    yield Samples.of(boxes, True, self._term, self._cells)

    def unresolved(self) -> np.ndarray:
        """Which cells have detail that the points, once all taken, have missed. Collective."""
        largest = reduce(self._cells.space.comm, self._integrals.max(axis=1, initial=0), MPI.MAX)
        sizes = np.maximum(self._integrals, _MINOR * largest[:, None])
        return self._skips_pixels | (self._doubts > _UNRESOLVED * sizes).any(axis=0)

    def _first_divisions(self) -> Indices:
        """By rough cell and axis, the boxes of the lattice that all else starts from."""
        cells = self._cells
        parts = _PARTS[cells.dimension]
        # Hats are sampled at one point of a box, where shares are measured exactly.
        per_subcell = 5 if cells.is_simplex else 2
        fewest = parts * math.ceil(per_subcell * cells.space.degree / parts)
        if self._is_hurried:
            fewest = _HURRIED_DIVISIONS[cells.dimension]
        if not self._term.maps:
            return np.full((len(self._rough), cells.dimension), fewest)
        pixels, are_blocks = measure_in_pixels(self._term, cells, self._rough)
        divisions = np.maximum(pixels.round(), 1)
        if not are_blocks:
            wanted = np.maximum(_POINTS_PER_PIXEL * pixels, _FEWEST_DIVISIONS)
            # Rounded up to a few sizes, so that many cells have the same lattice.
            divisions = np.ceil(_SIZES ** np.ceil(np.log(wanted) / np.log(_SIZES)))
            if not cells.is_simplex:
                divisions[pixels == 0] = 1
        if not self._term.is_of_maps_alone:
            divisions *= np.ceil(fewest / divisions)
        self._skips_pixels[self._rough] = (pixels > _MOST_DIVISIONS).any(axis=1)
        return np.minimum(divisions, _MOST_DIVISIONS).astype(int)

    def _refined(self, boxes: Boxes) -> Iterator[Samples]:
        """The boxes, with each one that leaves doubt cut into smaller ones."""
        cells = self._cells
        own = boxes.cells
        parts = _PARTS[cells.dimension]
        settled = np.zeros((len(self._formulas), len(own)))
        used = np.zeros(len(own))
        while len(boxes.cells):
            rows = np.searchsorted(own, boxes.cells)

            def by_cell(values: np.ndarray, rows: Indices = rows) -> Floats:
                return np.bincount(rows, values.sum(axis=1), len(own))

            samples, sizes, doubts, may_jump = self._looked_at(boxes)
            integrals = settled + [by_cell(size) for size in sizes]
            with np.errstate(divide="ignore", invalid="ignore"):
                doubt = np.nan_to_num(doubts / integrals[:, rows, None], posinf=1.0).max(axis=0)
            goes_on = doubt > self._tolerance
            used += by_cell(goes_on) * parts**cells.dimension
            is_given_up = (used > self._allowance) | (boxes.divisions.max() >= _DEEPEST)
            left = np.where(goes_on & is_given_up[rows, None], doubts, 0.0)
            self._doubts[:, own] += [by_cell(part) for part in left]
            goes_on &= ~is_given_up[rows, None]

            settled += [by_cell(size * ~goes_on) for size in sizes]
            # A centre misjudges a curved slope always in the same way, so such errors add up.
            is_sloping = ~goes_on & ~may_jump & (doubt > _SLOPING * self._tolerance)
            is_sloping &= not self._term.maps
            if is_sloping.any():
                yield Samples.of(boxes.chosen(is_sloping).split(parts), False, self._term, cells)
            yield replace(samples, volumes=samples.volumes * ~(goes_on | is_sloping))
            boxes = boxes.chosen(goes_on).split(parts)
        self._integrals[:, own] = settled

    def _looked_at(self, boxes: Boxes) -> tuple[Samples, Floats, Floats, np.ndarray]:
        """The samples; by guide, each box's integral and its doubt; and where any may jump."""
        cells = self._cells
        bounds = [boxes.bounds(guide, self._time, cells) for guide in self._formulas]
        may_jump = np.any([found.may_jump for found in bounds], axis=0)
        is_staggered: np.ndarray | bool = True
        if boxes.places.ndim == 3:
            # Away from jumps, a box's centre is the more accurate point.
            is_staggered = may_jump[..., None]
        elif not self._term.maps:
            is_staggered = False
        samples = Samples.of(boxes, is_staggered, self._term, cells)
        sizes = []
        doubts = []
        for guide, found in zip(self._formulas, bounds, strict=True):
            # A guide need not be finite where its branch is not taken.
            values = values_at(guide, samples.points, self._time, is_checked=False)
            sizes.append(np.abs(np.nan_to_num(values, posinf=0, neginf=0)) * samples.volumes)
            # No box is small enough to resolve white noise.
            gradual = 0.0 if guide.dependence.is_white else _GRADUAL
            with np.errstate(invalid="ignore"):
                spread = np.where(found.may_jump, 1, gradual) * (found.highest - found.lowest)
                doubts.append(spread * samples.volumes)
        return samples, np.array(sizes), np.array(doubts), may_jump


def _needs_searching(guide: Term) -> bool:
    """Whether a guide can have detail that a point in each pixel would miss."""
    if guide.is_of_maps_alone:
        return False
    return guide.is_bounded or not guide.maps
