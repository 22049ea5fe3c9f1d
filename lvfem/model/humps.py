"""The density of releases: a smooth hump about each site, which is 0 from its radius on."""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from lvfem.arrays import Floats, Indices, Points
from lvfem.model.formulas.bounds import Bounds, Hulls

UNIT_VOLUME = math.pi / 2 - 2 / math.pi
"""The integral of a hump whose height and radius are 1."""


def hump(distances: Floats) -> Floats:
    """The height at these distances, which are measured in radii."""
    return np.where(distances < 1, np.cos(np.pi / 2 * distances) ** 2, 0.0)


@dataclass(frozen=True, eq=False)
class Humps:
    """Humps over x and y. A third coordinate makes no difference."""

    centres: Floats
    """A row for each."""
    radii: Floats
    heights: Floats

    def __call__(self, points: Points) -> Floats:
        places = points[:2].T
        sites, near = self._pairs(places, 0.0)
        distances = np.hypot(*(places[near] - self.centres[sites]).T)
        return self._summed(sites, near, distances, len(places))

    def bounds(self, hulls: Hulls) -> Bounds:
        """From each hump's values at the nearest and farthest point of a hull's bounding box."""
        lowest = hulls[:2].min(axis=1).T
        highest = hulls[:2].max(axis=1).T
        middles = (lowest + highest) / 2
        halves = (highest - lowest) / 2
        sites, near = self._pairs(middles, np.hypot(*halves.T).max(initial=0.0))
        offsets = np.abs(middles[near] - self.centres[sites])
        nearest: Floats = np.hypot(*np.maximum(offsets - halves[near], 0).T)
        farthest: Floats = np.hypot(*(offsets + halves[near]).T)
        is_hump = self.heights[sites] > 0
        to_lowest: Floats = np.where(is_hump, farthest, nearest)
        to_highest: Floats = np.where(is_hump, nearest, farthest)
        count = len(middles)
        return Bounds(
            lowest=self._summed(sites, near, to_lowest, count),
            highest=self._summed(sites, near, to_highest, count),
            may_jump=np.zeros(count, dtype=bool),
        )

    def _pairs(self, places: Floats, margin: float) -> tuple[Indices, Indices]:
        """Each site with each place that is within its radius and the margin."""
        reaches = self.radii + margin
        lowest = (self.centres - reaches[:, None]).min(axis=0)
        highest = (self.centres + reaches[:, None]).max(axis=0)
        within = np.flatnonzero(((lowest <= places) & (places <= highest)).all(axis=1))
        tree = scipy.spatial.KDTree(places[within], balanced_tree=False, compact_nodes=False)
        nearby = tree.query_ball_point(self.centres, reaches)
        sites = np.repeat(np.arange(len(nearby)), [len(near) for near in nearby])
        return sites, within[np.concatenate(nearby).astype(np.intp)]

    def _summed(self, sites: Indices, places: Indices, distances: Floats, count: int) -> Floats:
        values = self.heights[sites] * hump(distances / self.radii[sites])
        return np.bincount(places, values, count).astype(np.float64)
