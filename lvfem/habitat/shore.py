"""The true length of a shore, which a staircase of pixels overstates and a simplified one lacks."""

from dataclasses import dataclass

import numpy as np
import shapely

from lvfem.arrays import Floats, Indices

_SMOOTHING_PASSES = 32
"""They average a direction over about four edges each way. Discs of radius 10 to 1,000 pixels then
get their circumference to half a per cent."""
_PIECES_PER_FACET = 8


@dataclass(frozen=True)
class Shore:
    """Straight segments, by segment, end and axis; and the length of shore that each stands for."""

    segments: Floats
    lengths: Floats

    def shared_among(self, facets: Floats, reach: float) -> tuple[Floats, float]:
        """Each facet's length of shore over its own, and the share that is beyond their reach."""
        own_lengths = lengths_of(facets)
        wanted = _PIECES_PER_FACET * lengths_of(self.segments) / np.median(own_lengths)
        counts = np.maximum(np.ceil(wanted - 1e-3), 1).astype(int)
        segment = np.repeat(np.arange(len(counts)), counts)
        number = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
        along = ((number + 0.5) / counts[segment])[:, None]
        middles = (1 - along) * self.segments[segment, 0] + along * self.segments[segment, 1]
        tree = shapely.STRtree(shapely.linestrings(facets))
        pieces, nearest = tree.query_nearest(shapely.points(middles), reach, all_matches=False)
        taken = np.bincount(nearest, (self.lengths / counts)[segment[pieces]], len(facets))
        return taken / own_lengths, 1 - taken.sum() / self.lengths.sum()


def lengths_of(segments: Floats) -> Floats:
    return np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1)


def pixel_edges(mask: np.ndarray) -> tuple[Indices, Indices]:
    """The edges between a mask and the rest, and the one that follows each along its shore.

    Edges are by edge, end, and row or column. A shore keeps to its own pixel where two meet at a
    corner.
    """
    padded = np.pad(mask, 1)
    steps = np.array([(0, 1), (1, 0), (0, -1), (-1, 0)])
    first_corners = np.array([(0, 0), (0, 1), (1, 1), (1, 0)])
    starts = []
    for side, corner in enumerate(first_corners):
        beyond = np.roll(padded, tuple(-steps[side - 1]), axis=(0, 1))
        starts.append(np.argwhere(padded & ~beyond) - 1 + corner)
    sides = np.repeat(np.arange(4), [len(found) for found in starts])
    begins = np.concatenate(starts)
    ends = begins + steps[sides]

    def names(corners: Indices, headings: Indices) -> Indices:
        return 4 * (corners[:, 0] * (mask.shape[1] + 1) + corners[:, 1]) + headings % 4

    order = np.argsort(names(begins, sides))
    known = names(begins, sides)[order]
    following = np.empty(len(sides), dtype=np.intp)
    # The last turn that exists is taken, which is the one round the edge's own pixel.
    for turn in (-1, 0, 1):
        wanted = names(ends, sides + turn)
        places = np.minimum(np.searchsorted(known, wanted), len(known) - 1)
        exists = known[places] == wanted
        following[exists] = order[places[exists]]
    return np.stack([begins, ends], axis=1), following


def drawn_lengths(
    edges: Indices, following: Indices, segments: Floats, is_coast: np.ndarray
) -> Floats:
    """Each edge's extent along the line that the pixels draw. `segments` are the edges' places."""
    preceding = np.argsort(following)
    headings = edges[:, 1] - edges[:, 0]
    is_corner = _is_true_corner(headings, following, preceding) | (is_coast != is_coast[following])
    own = np.arange(len(edges))
    ahead = np.where(is_corner, own, following)
    behind = np.where(is_corner[preceding], own, preceding)
    steps = (segments[:, 1] - segments[:, 0]) @ [1, 1j]
    directions = steps
    for _ in range(_SMOOTHING_PASSES):
        directions = (2 * directions + directions[ahead] + directions[behind]) / 4
    return np.abs(steps * np.cos(np.angle(steps) - np.angle(directions)))


def _is_true_corner(headings: Indices, following: Indices, preceding: Indices) -> np.ndarray:
    """Whether the shore itself turns after each edge.

    At each turn of a staircase that draws a smooth line, one of the two runs is a single edge.
    """
    turns = (headings != headings[following]).any(axis=1)
    ends_a_long_run = ~turns[preceding]
    starts_a_long_run = ~turns[following]
    # The tip of a spit, or the end of an inlet, that is one pixel wide.
    is_tip = (headings[preceding] == -headings[following]).all(axis=1)
    is_tip &= ends_a_long_run[preceding] & starts_a_long_run
    return turns & ((ends_a_long_run & starts_a_long_run) | is_tip | is_tip[following])
