"""Release sites as a density."""

import numpy as np
import scipy

from lvfem.arrays import Floats
from lvfem.case.files.places import Places
from lvfem.case.sections.schema import SitesSection
from lvfem.errors import InputError
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.containment import distance_outside
from lvfem.model.formulas.scope import Scope, Value
from lvfem.model.formulas.tree import PLACE, Source

OWN_VALUES = ("density", "radius")
"""The keys that a site may also give for itself."""
_RADIUS_IN_CELLS = 2


def release_density(sites: Places, section: SitesSection, summary: HabitatSummary) -> Source:
    """The sum of a smooth hump at each site, with its density at the centre and 0 at its radius."""
    centres = sites.points(summary).T
    densities = _own_or(sites, "density", section.density)
    radii = _own_or(sites, "radius", section.radius or _RADIUS_IN_CELLS * summary.cell_size)
    for index, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        if radius < summary.cell_size * (1 - 1e-9):
            raise InputError(
                f"{sites.where(index)}: a radius of {radius:g} could miss the nodes. "
                f"Give {1.005 * summary.cell_size:.3g} or more."
            )
        _check_reaches_habitat(sites, index, centre, radius / 2, summary)

    def evaluate(scope: Scope) -> Value:
        points = scope.points[:2].T
        total = np.zeros(len(points))
        nearby = scipy.spatial.KDTree(points).query_ball_point(centres, radii)
        for centre, radius, density, near in zip(centres, radii, densities, nearby, strict=True):
            distances = np.hypot(*(points[near] - centre).T)
            total[near] += density * np.cos(np.pi / 2 * distances / radius) ** 2
        return total

    return Source("release sites", evaluate, PLACE)


def _own_or(sites: Places, name: str, default: float) -> Floats:
    """Each site's own value, or the default where it has none."""
    own = sites.values.get(name, np.full(len(sites), np.nan))
    return np.where(np.isnan(own), default, own)


def _check_reaches_habitat(
    sites: Places, index: int, centre: Floats, reach: float, summary: HabitatSummary
) -> None:
    """Refuses a site that is further outside than `reach`, and names the slip if it is common."""
    distance = _distance_outside(centre, summary)
    if distance <= reach:
        return
    advice = "Move it, or remove it."
    for slip, point in sites.other_readings(index, summary).items():
        if _distance_outside(point, summary) <= reach:
            advice = slip
            break
    unit = " km" if summary.projection else ""
    how_far = f"{distance:.3g}{unit}" if np.isfinite(distance) else "far"
    raise InputError(f"{sites.where(index)}: the site is {how_far} outside the habitat. {advice}")


def _distance_outside(point: Floats, summary: HabitatSummary) -> float:
    return distance_outside(summary, *point) if np.isfinite(point).all() else np.inf
