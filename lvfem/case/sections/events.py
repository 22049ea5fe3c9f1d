"""Checking the [events.NAME] sections."""

import bisect
from dataclasses import replace
from typing import Any

import numpy as np

from lvfem.case.mistakes import Key, Mistakes, dotted
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import EventSection
from lvfem.case.sections.species import check_name
from lvfem.errors import nearest, suggest
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.events import Action, Change, TimedEvent
from lvfem.model.local.formula import LocalFormula
from lvfem.model.local.written import species_in
from lvfem.model.timing.schedule import Schedule, regular_times, time_slack

MOST_TIMES = 100_000
"""Of one event. More is taken for a slip, since each makes the scheme start again."""
_TRIED_TIMES = 17
_REMEDIES = {Action.MULTIPLY: "Give the share that is left: 0.7 takes away 30%."}


def read_events(
    sections: dict[str, Any], names: list[str], schedule: Schedule, reader: CoefficientReader
) -> tuple[TimedEvent, ...]:
    """The events in the order written. Times that differ only by rounding are made the same."""
    mistakes = reader.mistakes
    known_times = list(schedule.times)
    events = []
    for name, given in sections.items():
        key = ("events", name)
        check_name(key, mistakes)
        section = read_section(EventSection, given, key, mistakes)
        if not isinstance(given, dict):
            continue
        _check_keys_go_together(key, given, mistakes)
        times = _snapped(_read_times(key, section, schedule, mistakes), known_times, schedule)
        if len(set(times)) < len(times):
            twice = times[int(np.argmin(np.diff(times)))]
            mistakes.add((*key, "times"), f"has {twice:g} twice. Give each time once.")
        known_times = sorted({*known_times, *times})
        tried = [*times[:-1][:: 1 + len(times) // _TRIED_TIMES], *times[-1:]] or [schedule.start]
        changes = []
        for action in Action:
            for species, amount in (getattr(section, action) or {}).items():
                amount_key = (*key, action.value, species)
                checked = _read_amount(amount_key, action, amount, tried, reader)
                if species not in names:
                    mistakes.add(amount_key, f"there is no such species. {suggest(species, names)}")
                elif checked:
                    changes.append(Change(action, names.index(species), checked))
        events.append(TimedEvent(name, tuple(times), tuple(changes)))
    return tuple(events)


def _check_keys_go_together(key: Key, given: dict[str, Any], mistakes: Mistakes) -> None:
    # A misspelt key has been reported already, so it counts as the key that was meant.
    meant = {nearest(word, EventSection.model_fields) for word in given}
    if meant.isdisjoint(("times", "every")):
        mistakes.add(key, "has no time. Give times = [...], or every.")
    for regular in ("every", "first", "last"):
        if "times" in given and regular in given:
            mistakes.add(key, f"has both times and {regular}. Give times alone, or every.")
    if meant.isdisjoint(Action) or {} in given.values():
        mistakes.add(
            key, "changes no species. Give multiply, add or set, as in add = { NAME = 1 }."
        )
    written = [word for word in given if word in Action and isinstance(given[word], dict)]
    for place, first in enumerate(written):
        for second in written[place + 1 :]:
            if (first, second) == (Action.MULTIPLY, Action.ADD):
                continue
            for species in sorted(given[first].keys() & given[second].keys()):
                mistakes.add(
                    (*key, second, species),
                    f"cannot follow {first} in one event. Give each an event of its own.",
                )


def _read_times(
    key: Key, section: EventSection, schedule: Schedule, mistakes: Mistakes
) -> list[float]:
    """The times within the run, in order."""
    start = schedule.start
    end = schedule.end
    slack = time_slack(start, end)
    if section.times is not None:
        times = sorted(map(float, section.times))
        if times and times[0] < start - slack:
            mistakes.add(
                (*key, "times"),
                f"{times[0]:g} is before the start, {start:g}. Remove it, or change time.start.",
            )
    elif section.every:
        every = float(section.every)
        first = start + every if section.first is None else float(section.first)
        last = end if section.last is None else min(float(section.last), end)
        if section.last is not None and section.last < first - slack:
            mistakes.add((*key, "last"), f"is before the first time, {first:g}. Make it later.")
        if (last - first) / every > MOST_TIMES:
            shortest = (last - first) / MOST_TIMES
            mistakes.add(
                (*key, "every"), f"gives over {MOST_TIMES:,} times. Make it {shortest:g} or more."
            )
            return []
        times = regular_times(first, every, last) if first <= last + slack else []
    else:
        return []
    within = [time for time in times if start - slack <= time <= end + slack]
    if not within:
        mistakes.notes.append(
            f"{dotted(key)} has no effect: none of its times is from {start:g} to {end:g}."
        )
    return within


def _snapped(times: list[float], known: list[float], schedule: Schedule) -> list[float]:
    """The times, each moved onto a known one if only rounding parts them."""
    slack = time_slack(schedule.start, schedule.end)
    snapped: list[float] = []
    for time in times:
        near = [*snapped[-1:], known[min(bisect.bisect_left(known, time - slack), len(known) - 1)]]
        snapped.append(next((other for other in near if abs(other - time) <= slack), time))
    return snapped


def _read_amount(
    key: Key, action: Action, given: Any, times: list[float], reader: CoefficientReader
) -> Coefficient | LocalFormula | None:
    """A factor or a density. It is None after a mistake, which is reported."""
    written = reader.read_of_densities(key, given, times)
    if written is None:
        return None
    with reader.mistakes.collecting():
        if species_in(written.tree):
            return reader.local_formula(written, times)
        amount = written.context
        if action is Action.ADD and _may_take(amount, times, reader):
            return reader.local_formula(written, times)
        signed = replace(amount, sign=Sign.NOT_NEGATIVE, remedy=_REMEDIES.get(action, ""))
        return reader.tried(signed, times=times)
    return None


def _may_take(amount: Coefficient, times: list[float], reader: CoefficientReader) -> bool:
    assert reader.summary, "formulas are read only on a sound habitat"
    return any(np.min(amount(reader.summary.samples, time)) < 0 for time in times)
