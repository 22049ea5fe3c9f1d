"""The diffusion along a lattice's links, which misses no barrier however thin."""

from dataclasses import dataclass

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.fem.flow.lattice import Lattice
from lvfem.model.coefficient import Coefficient

SHARP = 30.0
"""The contrast in D beyond which ground counts as a barrier, and not as slow ground.

A node on slower ground would lag behind the ground around it. The errors on random maps hardly
change between 10 and 100.
"""
_DEPTH = 32
"""How often a link may be halved. That finds a barrier a billionth as wide as the link is long."""
_MOST_SEGMENTS = 64
"""A link with more parts than this to look into at once is given up."""
_ACCURACY = 0.02
"""Of a link's resistance: the doubt below which a part is not looked into."""
_MIDDLE = 1e-3
"""Half the width of a segment's middle part, in which the edge of an aligned pixel lies."""
_LEAST_PART_OF_A_PIXEL = 1 / 8
"""What a pixel counts for in a link that only clips its corner, so that corners do not conduct."""


@dataclass(frozen=True)
class Sampled:
    """A diffusion on the lattices of some subcells, with a row for each subcell."""

    at_points: Floats
    along_links: Floats
    """Its harmonic mean along each link."""
    is_unresolved: np.ndarray
    """Whether a barrier may have been missed."""

    @property
    def is_sharp(self) -> np.ndarray:
        lowest = np.minimum(self.at_points.min(axis=1), self.along_links.min(axis=1))
        return (self.at_points.max(axis=1) > SHARP * lowest) | (lowest == 0)


def sample(
    diffusion: Coefficient, lattice: Lattice, points: Floats, time: float, may_be_sharp: np.ndarray
) -> Sampled:
    """The diffusion at the points, given by row, subcell and point, and between them.

    Only where a subcell `may_be_sharp` are its links searched. Elsewhere their ends stand for them.
    """
    rows, count, _ = points.shape
    at_points = np.reshape(diffusion(points.reshape(rows, -1), time), (count, lattice.size))
    with np.errstate(divide="ignore", over="ignore"):
        inverses = 1 / at_points
        resistances = (inverses[:, lattice.first] + inverses[:, lattice.second]) / 2
        is_unresolved = np.zeros(count, dtype=bool)
        if may_be_sharp.any():
            searched = points[:, may_be_sharp]
            ends = np.stack([lattice.first, lattice.second])
            segments = _Segments(
                links=np.arange(searched.shape[1] * len(lattice.first)),
                ends=searched[:, :, ends].transpose(0, 2, 1, 3).reshape(rows, 2, -1),
                inverses=inverses[may_be_sharp][:, ends].transpose(1, 0, 2).reshape(2, -1),
                lengths=np.ones(searched.shape[1] * len(lattice.first)),
            )
            found, is_given_up = _mean_resistances(diffusion, segments, time)
            resistances[may_be_sharp] = found.reshape(-1, len(lattice.first))
            is_unresolved[may_be_sharp] = is_given_up.reshape(-1, len(lattice.first)).any(axis=1)
    return Sampled(at_points, 1 / resistances, is_unresolved)


@dataclass(frozen=True)
class _Segments:
    """Parts of links."""

    links: np.ndarray
    ends: Floats
    """By row, end and segment."""
    inverses: Floats
    """1 / D at the two ends."""
    lengths: Floats
    """As shares of their links."""

    @property
    def resistances(self) -> Floats:
        return self.lengths * (self.inverses[0] + self.inverses[1]) / 2

    def chosen(self, is_chosen: np.ndarray) -> "_Segments":
        kept = np.flatnonzero(is_chosen)
        return _Segments(
            self.links[kept], self.ends[:, :, kept], self.inverses[:, kept], self.lengths[kept]
        )

    def split(self, diffusion: Coefficient, time: float) -> "_Segments":
        """Each as two halves, with a short part between them."""
        start = self.ends[:, 0]
        end = self.ends[:, 1]
        before: Points = start + (0.5 - _MIDDLE) * (end - start)
        after: Points = start + (0.5 + _MIDDLE) * (end - start)
        at_before, at_after = np.split(
            1 / np.asarray(diffusion(np.hstack([before, after]), time)), 2
        )
        starts = np.concatenate([self.inverses[0], at_before, at_after])
        ends = np.concatenate([at_before, at_after, self.inverses[1]])
        return _Segments(
            links=np.tile(self.links, 3),
            ends=np.stack([np.hstack([start, before, after]), np.hstack([before, after, end])], 1),
            inverses=np.array([starts, ends]),
            lengths=np.outer([0.5 - _MIDDLE, 2 * _MIDDLE, 0.5 - _MIDDLE], self.lengths).ravel(),
        )


def _mean_resistances(
    diffusion: Coefficient, segments: _Segments, time: float
) -> tuple[Floats, np.ndarray]:
    """The mean of 1 / D along each link, and which links were given up."""
    count = len(segments.links)
    settled = np.zeros(count)
    steepest = np.zeros(count)
    is_given_up = np.zeros(count, dtype=bool)
    for depth in range(_DEPTH + 1):
        links = segments.links
        resistances = segments.resistances
        estimates = (settled + np.bincount(links, resistances, count))[links]
        highest = np.maximum(*segments.inverses)
        np.maximum.at(steepest, links, highest)
        if diffusion.is_bounded:
            lowest = diffusion.bounds(segments.ends, time).lowest
            highest = np.maximum(highest, 1 / np.maximum(lowest, 0.0))
        with np.errstate(invalid="ignore"):
            doubts = segments.lengths * (highest - np.minimum(*segments.inverses))
        is_doubtful = np.isfinite(estimates) & (doubts > _ACCURACY * estimates)
        is_crowded = np.bincount(links[is_doubtful], minlength=count) > _MOST_SEGMENTS
        is_given_up |= is_crowded
        goes_on = is_doubtful & ~is_crowded[links] & (depth < _DEPTH)
        settled += np.bincount(links[~goes_on], resistances[~goes_on], count)
        if not goes_on.any():
            break
        segments = segments.chosen(goes_on).split(diffusion, time)
    if diffusion.maps:
        settled = np.maximum(settled, _LEAST_PART_OF_A_PIXEL * steepest)
    return settled, is_given_up
