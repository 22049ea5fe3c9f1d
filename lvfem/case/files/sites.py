"""Release sites as a density."""

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.files.places import Places
from lvfem.case.sections.schema import SitesSection
from lvfem.errors import InputError
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.containment import covered, distance_outside, distances_to_edge
from lvfem.model.formulas.tree import PLACE, Source
from lvfem.model.humps import UNIT_VOLUME, Humps, hump

OWN_VALUES = ("density", "radius", "total")
"""The keys that a site may also give for itself."""

_RADIUS_IN_CELLS = 2
_SMALLEST_RADIUS = 1e-6
"""Of a cell's size. The search for a release does not go much further."""
_POINTS_ACROSS = 256
"""Of a hump that reaches the coast. They measure its part on land to a thousandth."""


def default_radius(sites: Places, section: SitesSection, summary: HabitatSummary) -> float | None:
    """The radius of the sites that have none, if there is any such site."""
    if section.radius or not np.isnan(_own_or(sites, "radius", np.nan)).any():
        return None
    return float(_RADIUS_IN_CELLS * summary.cell_size)


def release_density(sites: Places, section: SitesSection, summary: HabitatSummary) -> Source:
    """The sum of a smooth hump at each site, with its density at the centre or else its total."""
    if section.total is not None and "density" in section.model_fields_set:
        raise InputError("has both density and total. Give one.")
    centres = sites.points(summary).T
    radii = _own_or(sites, "radius", section.radius or _RADIUS_IN_CELLS * summary.cell_size)
    for index, (centre, radius) in enumerate(zip(centres, radii, strict=True)):
        smallest = _SMALLEST_RADIUS * summary.cell_size
        if radius < smallest:
            raise InputError(
                f"{sites.where(index)}: a radius of {radius:g} is too small to be found in these "
                f"cells. Give {2 * smallest:.1g} or more."
            )
        _check_reaches_habitat(sites, index, centre, radius / 2, summary)

    densities = _own_or(sites, "density", np.nan)
    totals = _own_or(sites, "total", np.nan)
    has_both = ~np.isnan(densities) & ~np.isnan(totals)
    if has_both.any():
        where = sites.where(int(has_both.argmax()))
        raise InputError(f"{where}: has both density and total. Give one.")
    has_neither = np.isnan(densities) & np.isnan(totals)
    if section.total is None:
        densities[has_neither] = section.density
    else:
        totals[has_neither] = section.total
    by_total = np.flatnonzero(~np.isnan(totals))
    volumes = _volumes_on_land(centres[by_total], radii[by_total], summary)
    densities[by_total] = totals[by_total] / volumes

    humps = Humps(centres, radii, densities)
    total = float(totals.sum()) if len(by_total) == len(sites) else None
    return Source(
        "release sites", lambda scope: humps(scope.points), PLACE, humps.bounds, total=total
    )


def _volumes_on_land(centres: Floats, radii: Floats, summary: HabitatSummary) -> Floats:
    """The integrals over the habitat of humps of height 1. In 3D each is a column."""
    from affine import Affine

    volumes = UNIT_VOLUME * radii**2
    for index in np.flatnonzero(distances_to_edge(summary, centres) < radii):
        centre = centres[index]
        lowest = np.maximum(centre - radii[index], summary.extent[:2, 0])
        highest = np.minimum(centre + radii[index], summary.extent[:2, 1])
        steps = (highest - lowest) / _POINTS_ACROSS
        transform = Affine.translation(*lowest) @ Affine.scale(*steps)
        rows, columns = np.nonzero(covered(summary, transform, (_POINTS_ACROSS, _POINTS_ACROSS)))
        x, y = transform @ (columns + 0.5, rows + 0.5)
        heights = hump(np.hypot(x - centre[0], y - centre[1]) / radii[index])
        volumes[index] = heights.sum() * steps.prod()
    return volumes * np.ptp(summary.extent[2:], axis=1).prod()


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
