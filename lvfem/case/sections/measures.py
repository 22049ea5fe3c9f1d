"""Checking [measure] and [stop]."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.files.places import read_point
from lvfem.case.mistakes import Key, Mistakes, shown
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import LineSection, MeasureSection, StopSection
from lvfem.case.sections.species import check_name
from lvfem.errors import suggest
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.community import Community
from lvfem.model.events import TimedEvent
from lvfem.model.outlook import outlook_of
from lvfem.model.stopping import Stopping
from lvfem.store import files


@dataclass(frozen=True)
class Measures:
    """What a run measures besides its totals."""

    points: Mapping[str, Floats]
    regions: Mapping[str, Coefficient]
    fronts: Mapping[str, tuple[Floats, Floats]]
    """The start and the end of each line."""
    area: bool
    diversity: bool
    arrival: bool
    thresholds: Floats
    """By species: the density from which it counts as present."""

    @property
    def files(self) -> list[str]:
        """The names of the tables that these measures are written to."""
        wanted = {
            files.POINTS: self.points,
            files.REGIONS: self.regions,
            files.AREAS: self.area,
            files.DIVERSITY: self.diversity,
            files.FRONTS: self.fronts,
            files.ARRIVAL_TABLE: self.arrival,
        }
        return [name for name, is_wanted in wanted.items() if is_wanted]


def read_measures(
    given: Any,
    community: Community,
    events: Sequence[TimedEvent],
    reader: CoefficientReader,
    has_fit: bool,
) -> Measures:
    """The measures that [measure] asks for."""
    mistakes = reader.mistakes
    section = read_section(MeasureSection, given, ("measure",), mistakes)
    if section.threshold is not None and not (has_fit or _uses_thresholds(section)):
        mistakes.add(("measure", "threshold"), "only area, fronts and arrival use it. Remove it.")
    _check_names(("measure", "points"), section.points, community.names, mistakes)
    _check_names(("measure", "regions"), section.regions, community.names, mistakes)
    _check_names(("measure", "fronts"), section.fronts, community.names, mistakes)
    points = {
        name: _read_place(("measure", "points", name), place, reader)
        for name, place in section.points.items()
    }
    regions = {
        name: reader.read(("measure", "regions", name), weight, Sign.NOT_NEGATIVE)
        for name, weight in section.regions.items()
    }
    fronts = {
        name: _read_line(("measure", "fronts", name), line, reader)
        for name, line in section.fronts.items()
    }
    return Measures(
        points=points,
        regions=regions,
        fronts=fronts,
        area=section.area,
        diversity=section.diversity,
        arrival=section.arrival,
        thresholds=_read_thresholds(section, community, events, reader),
    )


def read_stopping(given: Any, community: Community, mistakes: Mistakes) -> Stopping:
    """The rules of [stop]."""
    names = community.names
    section = read_section(StopSection, given, ("stop",), mistakes)
    watched = [section.extinct] if isinstance(section.extinct, str) else section.extinct
    for name in watched:
        if name not in names:
            advice = suggest(name, names)
            mistakes.add(("stop", "extinct"), f"there is no species {shown(name)}. {advice}")
    if section.one_left and len(names) == 1:
        mistakes.add(("stop", "one_left"), "there is only one species from the start. Remove it.")
    if section.steady:
        _check_can_be_steady(community, mistakes)
    extinct = tuple(names.index(name) for name in watched if name in names)
    return Stopping(section.steady, extinct, section.one_left, section.extinct_below)


def _check_can_be_steady(community: Community, mistakes: Mistakes) -> None:
    for species in community:
        for coefficient in species.coefficients:
            if coefficient.varies_in_time:
                mistakes.add(
                    ("stop", "steady"),
                    f"{coefficient.key} changes in time, so a calm may not last. Remove it.",
                )


def _check_names(
    key: Key, places: Iterable[str], species: Sequence[str], mistakes: Mistakes
) -> None:
    """Each place's name must be sound, and give each species a column of its own."""
    owners: dict[str, str] = {}
    for place in places:
        check_name((*key, place), mistakes)
        for name in species:
            heading = f"{place}_{name}"
            owner = f"{shown(name)} at {shown(place)}"
            if heading in owners:
                mistakes.add(
                    (*key, place),
                    f"{owner} and {owners[heading]} would share the heading {heading}. Rename one.",
                )
            owners[heading] = owner


def _read_place(key: Key, given: Any, reader: CoefficientReader) -> Floats:
    """A place's coordinates. There are none after a mistake."""
    mistakes = reader.mistakes
    point = np.zeros(0)
    notes: list[str] = []
    if reader.summary and given is not None:
        with mistakes.collecting(key):
            point = read_point(given, reader.summary, notes)
    # One note serves all the places that are written alike.
    for note in notes:
        if f"measure: {note}" not in mistakes.notes:
            mistakes.notes.append(f"measure: {note}")
    return point


def _read_line(key: Key, given: Any, reader: CoefficientReader) -> tuple[Floats, Floats]:
    section = read_section(LineSection, given, key, reader.mistakes)
    start = _read_place((*key, "start"), section.start, reader)
    end = _read_place((*key, "end"), section.end, reader)
    if len(start) and np.array_equal(start, end):
        reader.mistakes.add(key, "starts and ends at the same point. Give two.")
    return start, end


def _uses_thresholds(section: MeasureSection) -> bool:
    return bool(section.area or section.arrival or section.fronts)


@np.errstate(all="ignore")
def _read_thresholds(
    section: MeasureSection,
    community: Community,
    events: Sequence[TimedEvent],
    reader: CoefficientReader,
) -> Floats:
    """Each species' threshold: the one given, or half its usual density."""
    key = ("measure", "threshold")
    mistakes = reader.mistakes
    names = community.names
    given: Mapping[str, float | None]
    if isinstance(section.threshold, dict):
        given = section.threshold
    else:
        given = dict.fromkeys(names, section.threshold)
    for name in given:
        if name not in names:
            mistakes.add((*key, name), f"there is no such species. {suggest(name, names)}")

    thresholds = np.ones(len(names))
    if not _uses_thresholds(section) or reader.summary is None or mistakes.found:
        return thresholds
    outlook = outlook_of(community, events, reader.summary.samples, reader.times)
    for index, name in enumerate(names):
        thresholds[index] = given.get(name) or outlook.usual_density(index) / 2
        if thresholds[index] == 0:
            mistakes.add(key, f'"{name}" has no capacity and no start to take it from. Give one.')
    return thresholds
