"""The density at a place, for a species that gathers in patterns finer than the cells.

A node holds the mean over its share of the ground. Divided by the mean of the affinity Q there, it
gives the smooth w, which is interpolated and multiplied by Q at the very place.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.case.document import read_document
from lvfem.case.plan import Plan, make_plan
from lvfem.errors import InputError
from lvfem.habitat.base import HabitatSummary
from lvfem.model.product import Affinities
from lvfem.store import files
from lvfem.store.run import SavedRun


@dataclass(frozen=True)
class FinePattern:
    """The affinities of a case's species."""

    affinities: Affinities
    summary: HabitatSummary
    start: float

    @classmethod
    def of(cls, plan: Plan) -> Self:
        return cls(plan.community.affinities, plan.summary, plan.schedule.start)

    @classmethod
    def of_saved(cls, run: SavedRun) -> Self:
        """That of the case in a results folder, whose files are read again."""
        try:
            return cls.of(make_plan(read_document(run.folder / files.CASE), memory=math.inf))
        except InputError as error:
            raise InputError(
                "the density between the nodes follows the case's diffusion and preference, which "
                f"cannot be read again. The nodes' own values can. {error}"
            ) from None

    def shapes(self, species: int, time: float) -> bool:
        """Whether a species follows it. At the start, the density is as the case gave it."""
        return species in self.affinities and time > self.start

    def density(self, species: int, time: float, points: Points, smooth: Floats) -> Floats:
        """From w at some points, which is not a number outside the habitat."""
        is_inside = ~np.isnan(smooth)
        inside = self.summary.with_regions(points[:, is_inside])
        density = smooth.copy()
        density[is_inside] *= self.affinities[species](inside, time)
        return density

    @property
    def pixel_size(self) -> float:
        """The least side of any of its maps' pixels, near the habitat's middle; or infinity."""
        middle = self.summary.extent[:2].mean(axis=1, keepdims=True)
        step = self.summary.cell_size
        points = middle + step * np.eye(2, 3, k=1)
        sizes = []
        for affinity in self.affinities.values():
            for pixels in affinity.during(self.start).maps:
                places = pixels.places(*points)
                sizes.append(step / np.linalg.norm(places[:, 1:] - places[:, :1], axis=0).max())
        return min(sizes, default=math.inf)


type FindPattern = Callable[[], FinePattern]
