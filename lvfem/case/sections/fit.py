"""Checking [fit]."""

from collections.abc import Sequence
from typing import Any

from lvfem.case.files.places import is_finite_number
from lvfem.case.mistakes import Key, Mistakes, shown
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import FitSection
from lvfem.errors import suggest
from lvfem.model.observations.records import FitSettings, RecordSet, Unknown


def read_fit(
    given: Any,
    parameters: dict[str, Any],
    of_the_model: set[str],
    sets: Sequence[RecordSet],
    mistakes: Mistakes,
) -> FitSettings | None:
    """`of_the_model` are the parameters that a run reads."""
    if given is None:
        return None
    is_all_read = not mistakes.found
    section = read_section(FitSection, given, ("fit",), mistakes)
    used = set(of_the_model)
    for records in sets:
        used.update(name for formula in records.formulas for name, _ in formula.parameters)
        if records.is_of_arrivals:
            # When a place is reached is settled during the run.
            during = [formula for formula in records.formulas if formula is not records.spread]
            of_the_model = of_the_model | {name for part in during for name, _ in part.parameters}
    unknowns = []
    for name, bounds in (section.parameters or {}).items():
        key = ("fit", "parameters", name)
        if name not in parameters:
            advice = suggest(name, parameters) if parameters else "Add it there."
            mistakes.add(key, f"[parameters] has no first guess for it. {advice}")
        elif not is_finite_number(parameters[name]):
            mistakes.add(key, "only a number can be fitted. Give it one in [parameters].")
        elif name not in used and is_all_read and sets:
            mistakes.add(key, "neither the model nor the records depend on it. Remove it.")
        elif _are_bounds(key, bounds, mistakes):
            unknowns.append(
                Unknown(name, float(bounds[0]), float(parameters[name]), float(bounds[1]))
            )
    return FitSettings(
        unknowns=tuple(unknowns),
        of_the_model=frozenset(of_the_model),
        until=section.until,
        starts=section.starts,
        profiles=section.profiles,
        ensemble=section.ensemble,
    )


def _are_bounds(key: Key, bounds: Any, mistakes: Mistakes) -> bool:
    is_pair = isinstance(bounds, list) and len(bounds) == 2 and all(map(is_finite_number, bounds))
    if is_pair and 0 < bounds[1] - bounds[0] < float("inf"):
        return True
    mistakes.add(key, f"expected [lowest, highest], such as [1, 100], not {shown(bounds)}.")
    return False
