"""Checking [measure] and [stop]."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvfem.arrays import Floats, describe_point
from lvfem.case.mistakes import Key, shown
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import LineSection, MeasureSection, StopSection
from lvfem.case.sections.species import check_name
from lvfem.errors import InputError, suggest
from lvfem.geo.projection import LON_LAT
from lvfem.habitat.base import HabitatSummary
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.community import Community
from lvfem.model.stopping import Stopping
from lvfem.store.files import ARRIVAL_TABLE, MEASUREMENTS


@dataclass(frozen=True)
class Measures:
    points: Mapping[str, Floats]
    regions: Mapping[str, Coefficient]
    fronts: Mapping[str, tuple[Floats, Floats]]
    area: bool
    diversity: bool
    arrival: bool
    thresholds: Floats
    """By species: the density from which it counts as present."""

    @property
    def files(self) -> list[str]:
        wanted = self.points, self.regions, self.area, self.diversity, self.fronts, self.arrival
        return [
            name
            for name, is_wanted in zip((*MEASUREMENTS, ARRIVAL_TABLE), wanted, strict=True)
            if is_wanted
        ]


def read_measures(given: Any, community: Community, reader: CoefficientReader) -> Measures:
    mistakes, summary, names = reader.mistakes, reader.summary, [one.name for one in community]
    table = read_section(MeasureSection, given, ("measure",), mistakes)

    def place(key: Key, value: Any) -> Floats:
        with mistakes.collecting(key):
            return _place(value, summary) if summary and value is not None else np.zeros(0)
        return np.zeros(0)

    for kind in ("points", "regions", "fronts"):
        for name in getattr(table, kind):
            check_name(("measure", kind, name), mistakes)
    fronts = {}
    for name, line in table.fronts.items():
        ends = read_section(LineSection, line, key := ("measure", "fronts", name), mistakes)
        fronts[name] = start, end = (
            place((*key, "start"), ends.start),
            place((*key, "end"), ends.end),
        )
        if len(start) and np.array_equal(start, end):
            mistakes.add(key, "starts and ends at the same point. Give two.")
    chosen = (
        table.threshold
        if isinstance(table.threshold, dict)
        else dict.fromkeys(names, table.threshold)
    )
    for name in chosen.keys() - set(names):
        mistakes.add(
            ("measure", "threshold", name), f"there is no such species. {suggest(name, names)}"
        )
    thresholds = np.ones(len(names))
    if not (table.area or table.arrival or table.fronts):
        if table.threshold is not None:
            mistakes.add(
                ("measure", "threshold"), "only area, fronts and arrival use it. Remove it."
            )
    elif summary and not mistakes.found:
        thresholds[:] = [
            chosen.get(one.name) or _usual_density(community, k, summary) / 2
            for k, one in enumerate(community)
        ]
        for k in np.flatnonzero(thresholds == 0):
            mistakes.add(
                ("measure", "threshold"),
                f'"{names[k]}" has no capacity and no start to take it from. Give one.',
            )
    regions = {
        name: reader.read(("measure", "regions", name), value, Sign.NOT_NEGATIVE)
        for name, value in table.regions.items()
    }
    return Measures(
        {name: place(("measure", "points", name), value) for name, value in table.points.items()},
        regions, fronts, table.area, table.diversity, table.arrival, thresholds,
    )  # fmt: skip


def read_stopping(given: Any, community: Community, reader: CoefficientReader) -> Stopping:
    mistakes, names = reader.mistakes, [one.name for one in community]
    table = read_section(StopSection, given, ("stop",), mistakes)
    watched = [table.extinct] if isinstance(table.extinct, str) else table.extinct
    for name in set(watched) - set(names):
        mistakes.add(
            ("stop", "extinct"), f"there is no species {shown(name)}. {suggest(name, names)}"
        )
    if table.one_left and len(names) == 1:
        mistakes.add(("stop", "one_left"), "there is only one species from the start. Remove it.")
    for coefficient in (
        (rate for one in community for rate in one.coefficients) if table.steady else ()
    ):
        if coefficient.varies_in_time:
            mistakes.add(
                ("stop", "steady"),
                f"{coefficient.key} changes in time, so a calm may not last. Remove it.",
            )
    extinct = tuple(names.index(name) for name in watched if name in names)
    return Stopping(table.steady, extinct, table.one_left, table.extinct_below)


def _place(given: Any, summary: HabitatSummary) -> Floats:
    numbers = (
        list(given.values())
        if isinstance(given, dict)
        else given
        if isinstance(given, list)
        else [given]
    )
    is_numeric = all(type(number) in (int, float) and np.isfinite(number) for number in numbers)
    if (
        is_numeric
        and isinstance(given, dict)
        and set(given) == {"lon", "lat"}
        and summary.dimension == 2
    ):
        if not summary.projection:
            raise InputError("the habitat has no coordinate system. Give [x, y], or habitat.crs.")
        point = summary.projection.from_crs(LON_LAT, given["lon"], given["lat"])
    elif is_numeric and not isinstance(given, dict) and len(numbers) == summary.dimension:
        point = np.array(numbers, dtype=np.float64)
    else:
        raise InputError(
            f"expected [{', '.join('xyz'[: summary.dimension])}], or {{ lon, lat }}, not {shown(given)}."
        )
    if not np.isfinite(point).all():
        raise InputError(
            f"{describe_point(point)} is not on the map. Check the longitude and latitude."
        )
    return point


@np.errstate(all="ignore")
def _usual_density(community: Community, index: int, summary: HabitatSummary) -> float:
    """The median capacity of the land on which it can live; or with none, the peak of its start."""
    samples = summary.samples
    capacity = np.ravel(community.reaction.carrying_capacity(index, samples, 0.0))
    livable = capacity[np.isfinite(capacity) & (capacity > 0)]
    return float(
        np.median(livable) if len(livable) else np.max(community[index].initial(samples, 0))
    )
