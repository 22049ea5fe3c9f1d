"""Checking the [species.NAME] sections."""

import unicodedata
from typing import Any

from lvfem.case.files.matrix import Matrix
from lvfem.case.mistakes import Key, Mistakes, dotted, shown
from lvfem.case.sections.boundaries import read_boundary_rules
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.colours import read_colour
from lvfem.case.sections.movement import read_movement
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import SpeciesSection
from lvfem.errors import nearest, suggest
from lvfem.keys import COEFFICIENT
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.community import Community, Population
from lvfem.model.movement import affinities_of
from lvfem.model.reaction import Dynamics
from lvfem.model.reaction.lotka_volterra import LotkaVolterra
from lvfem.model.reaction.recognition import as_lotka_volterra

LONGEST_NAME = 100
_UNPRINTABLE = ("Cc", "Cs", "Cn", "Zl", "Zp")
"""Unicode's categories of controls, surrogates, unassigned codes, and line and paragraph ends."""
_WAYS_OF_COMPETING = ("competition", "capacity", "relative_competition")


def read_community(
    sections: dict[str, Any], matrix: Matrix | None, reader: CoefficientReader
) -> Community:
    """The species of a case. `matrix` is that of [competition], if the case has one."""
    names = list(sections)
    checked = [_checked_section(name, sections[name], matrix, reader.mistakes) for name in names]
    rules = []
    movements = []
    for name, section in zip(names, checked, strict=True):
        key = ("species", name)
        rules.append(read_boundary_rules(section.boundary, (*key, "boundary"), reader))
        movements.append(read_movement(key, section, rules[-1], reader))
    reader.affinities = affinities_of(movements)
    populations = []
    for index, (name, section) in enumerate(zip(names, checked, strict=True)):
        key = ("species", name)
        if isinstance(sections[name], dict) and "reaction" in sections[name]:
            dynamics = _read_formula((*key, "reaction"), section.reaction, index, reader)
        else:
            dynamics = _read_growth(name, section, names, matrix, reader)
        initial = reader.read(
            (*key, "initial"), section.initial, Sign.NOT_NEGATIVE, times=reader.times[:1]
        )
        population = Population(
            name=name,
            colour=read_colour(section.colour, index, (*key, "colour"), reader.mistakes),
            initial=initial.during(initial.start),
            movement=movements[index],
            dynamics=dynamics,
            fixed=rules[index].fixed,
        )
        populations.append(population)
    return Community(tuple(populations), duration=reader.times[-1] - reader.times[0])


def check_name(key: Key, mistakes: Mistakes) -> None:
    """Checks that the last part of a key can head a column of a table."""
    name = key[-1]
    if not name or name != name.strip() or len(name) > LONGEST_NAME:
        fault = f"a name has 1 to {LONGEST_NAME} characters, and no space at either end"
    elif any(unicodedata.category(letter) in _UNPRINTABLE for letter in name):
        fault = "a name cannot hold tabs, line breaks or other control characters"
    elif name[0] in "=+-@":
        fault = f"a spreadsheet would take a name that starts with {name[0]} for a formula"
    else:
        return
    mistakes.add(key, f"{fault}. Rename it.")


def _checked_section(
    name: str, given: Any, matrix: Matrix | None, mistakes: Mistakes
) -> SpeciesSection:
    key = ("species", name)
    check_name(key, mistakes)
    section = read_section(SpeciesSection, given, key, mistakes)
    if isinstance(given, dict):
        _check_keys_go_together(name, given, matrix is not None, mistakes)
    return section


def _read_formula(key: Key, given: Any, species: int, reader: CoefficientReader) -> Dynamics:
    """A species' `reaction`. After a mistake, which is reported, it is a stand-in."""
    written = reader.read_of_densities(key, given)
    if written:
        with reader.mistakes.collecting():
            classic = as_lotka_volterra(written, species)
            if classic is None:
                return reader.local_formula(written)
            for coefficient in classic.coefficients:
                reader.tried(coefficient)
            return classic
    return LotkaVolterra(Coefficient.constant(dotted(key), 0.0), {})


def _read_growth(
    name: str,
    section: SpeciesSection,
    names: list[str],
    matrix: Matrix | None,
    reader: CoefficientReader,
) -> LotkaVolterra:
    """A species' growth, and how each species holds it back."""
    key = ("species", name)
    if section.capacity is None:
        growth = reader.read((*key, "growth"), section.growth)
        capacity = None
        row_key = (*key, "competition")
        row = section.competition or {}
    else:
        remedy = "For hostile land, give competition in place of capacity."
        growth = reader.read((*key, "growth"), section.growth, Sign.NOT_NEGATIVE, remedy)
        capacity = reader.read((*key, "capacity"), section.capacity, Sign.POSITIVE)
        row_key = (*key, "relative_competition")
        row = {name: 1.0} | (section.relative_competition or {})
    if matrix:
        row = matrix.get(name, {}) | row

    competition = {}
    for rival, given in row.items():
        coefficient = reader.read((*row_key, rival), given)
        if rival in names:
            competition[names.index(rival)] = coefficient
        else:
            advice = suggest(rival, names)
            reader.mistakes.add((*row_key, rival), f"there is no such species. {advice}")
    return LotkaVolterra(growth, competition, capacity)


def _check_keys_go_together(
    name: str, given: dict[str, Any], has_matrix: bool, mistakes: Mistakes
) -> None:
    """A species has either a reaction, or diffusion, growth and a way of competing."""
    key = ("species", name)
    # A misspelt key has been reported already, so it counts as the key that was meant.
    meant = {nearest(word, SpeciesSection.model_fields) for word in given}
    if "reaction" not in meant:
        for required in ("diffusion", "growth"):
            if required not in meant:
                other = ", or give reaction" if required == "growth" else ""
                advice = f"Give {COEFFICIENT.description}{other}."
                mistakes.add((*key, required), f"is missing. {advice}")
        _check_way_of_competing(name, given, meant, has_matrix, mistakes)
        return
    for classic in ("growth", *_WAYS_OF_COMPETING):
        if classic in given:
            mistakes.add(
                (*key, classic), "reaction gives the whole rate of change. Remove one of the two."
            )
    if has_matrix:
        mistakes.add(
            (*key, "reaction"),
            "the matrix in competition.file gives all competition. Remove one of the two.",
        )


def _check_way_of_competing(
    name: str, given: dict[str, Any], meant: set[str | None], has_matrix: bool, mistakes: Mistakes
) -> None:
    """Competition comes from exactly one of a matrix, `competition` and `capacity`."""
    key = ("species", name)
    ways = [way for way in _WAYS_OF_COMPETING if way in given]
    absolute = given.get("competition")
    relative = given.get("relative_competition")
    own_entry = f"{shown(name)} = ..."
    if has_matrix:
        for way in ways:
            mistakes.add(
                (*key, way),
                "the matrix in competition.file gives all competition. Remove one of the two.",
            )
    elif "competition" in ways and len(ways) > 1:
        mistakes.add(
            key,
            f"has both competition and {ways[1]}. "
            "Give competition alone, or capacity with relative_competition.",
        )
    elif meant.isdisjoint(("competition", "capacity")):
        mistakes.add(
            key,
            "nothing limits its growth. "
            f"Give capacity, or competition = {{ {own_entry} }} (0 is allowed).",
        )
    elif isinstance(absolute, dict) and name not in absolute:
        mistakes.add(
            (*key, "competition"),
            f"has no entry for the species itself. Add {own_entry} (0 is allowed).",
        )
    elif isinstance(relative, dict) and relative.get(name, 1) != 1:
        mistakes.add(
            (*key, "relative_competition", name), "a species' own entry is always 1. Remove it."
        )
