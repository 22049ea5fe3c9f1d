"""Checking the [species.NAME] tables."""

import colorsys
import unicodedata
from typing import Any, Literal

import numpy as np
from PIL import ImageColor

from lvfem.case.mistakes import Key, Mistakes, shown
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import BoundarySection, SpeciesSection
from lvfem.errors import nearest, suggest
from lvfem.model.coefficient import Sign
from lvfem.model.community import OTHER_BOUNDARIES, Community, FixedBoundary, Population
from lvfem.model.movement import BoundaryLoss, Diffusion, Movement
from lvfem.model.reaction import LotkaVolterra

LONGEST_NAME = 100
_PALETTE = (
    "lime",
    "blue",
    "red",
    "gold",
    "magenta",
    "cyan",
    "darkorange",
    "white",
    "darkviolet",
    "sienna",
)


def read_community(
    tables: dict[str, Any], matrix: dict[str, dict[str, float]] | None, reader: CoefficientReader
) -> Community:
    return Community(
        tuple(
            _read_species(name, given, list(tables), matrix, reader)
            for name, given in tables.items()
        )
    )


def _read_species(
    name: str,
    given: Any,
    names: list[str],
    matrix: dict[str, dict[str, float]] | None,
    reader: CoefficientReader,
) -> Population:
    key, mistakes = ("species", name), reader.mistakes
    check_name(key, mistakes)
    table = read_section(SpeciesSection, given, key, mistakes)
    if isinstance(given, dict):
        _check_way_of_competing(name, given, matrix is not None, mistakes)
    diffusion = reader.read((*key, "diffusion"), table.diffusion, Sign.NOT_NEGATIVE)
    if table.capacity is None:
        growth, capacity = reader.read((*key, "growth"), table.growth), None
        way, row = "competition", table.competition
    else:
        remedy = "For hostile land, give competition in place of capacity."
        growth = reader.read((*key, "growth"), table.growth, Sign.NOT_NEGATIVE, remedy)
        capacity = reader.read((*key, "capacity"), table.capacity, Sign.POSITIVE)
        way, row = "relative_competition", {name: 1.0} | (table.relative_competition or {})
    competition = {}
    for other, value in ((matrix or {}).get(name, {}) | (row or {})).items():
        coefficient = reader.read((*key, way, other), value)
        if other in names:
            competition[names.index(other)] = coefficient
        else:
            mistakes.add((*key, way, other), f"there is no such species. {suggest(other, names)}")
    initial = reader.read((*key, "initial"), table.initial, Sign.NOT_NEGATIVE, times=[0.0])
    colour = _read_colour(table.colour, names.index(name), (*key, "colour"), mistakes)
    fixed, losses = _read_rules(table.boundary, (*key, "boundary"), reader)
    return Population(
        name=name,
        colour=colour,
        initial=initial,
        movement=Movement((Diffusion(diffusion), *losses)),
        dynamics=LotkaVolterra(growth, competition, capacity),
        fixed=tuple(fixed),
    )


def check_name(key: Key, mistakes: Mistakes) -> None:
    name = key[-1]
    if not name or name != name.strip() or len(name) > LONGEST_NAME:
        mistakes.add(
            key,
            f"a name has 1 to {LONGEST_NAME} characters, and no space at either end. Rename it.",
        )
    elif any(unicodedata.category(letter) in ("Cc", "Cs", "Cn", "Zl", "Zp") for letter in name):
        mistakes.add(
            key, "a name cannot hold tabs, line breaks or other control characters. Rename it."
        )
    elif name[0] in "=+-@":
        mistakes.add(
            key,
            f"a spreadsheet would take a name that starts with {name[0]} for a formula. Rename it.",
        )


def _check_way_of_competing(
    name: str, given: dict[str, Any], has_matrix: bool, mistakes: Mistakes
) -> None:
    key = ("species", name)
    ways = [way for way in ("competition", "capacity", "relative_competition") if way in given]
    meant = {nearest(word, SpeciesSection.model_fields) for word in given}
    own = f"{shown(name)} = ..."
    if has_matrix:
        for way in ways:
            mistakes.add(
                (*key, way),
                "the matrix in competition.file gives all competition. Remove one of the two.",
            )
    elif "competition" in ways and len(ways) > 1:
        mistakes.add(
            key,
            f"has both competition and {ways[1]}. Give competition alone, or capacity with relative_competition.",
        )
    elif not meant & {"competition", "capacity"}:
        mistakes.add(
            key,
            f"nothing limits its growth. Give capacity, or competition = {{ {own} }} (0 is allowed).",
        )
    elif isinstance(row := given.get("competition"), dict) and name not in row:
        mistakes.add(
            (*key, "competition"), f"has no entry for the species itself. Add {own} (0 is allowed)."
        )
    elif isinstance(row := given.get("relative_competition"), dict) and row.get(name, 1) != 1:
        mistakes.add(
            (*key, "relative_competition", name), "a species' own entry is always 1. Remove it."
        )


def _read_colour(given: str | None, index: int, key: Key, mistakes: Mistakes) -> str:
    if given is None and index >= len(_PALETTE):
        golden_turns = index * 0.618034 % 1
        channels = [
            round(255 * c)
            for c in colorsys.hsv_to_rgb(golden_turns, 0.45 + 0.25 * (index % 3), 0.95)
        ]
    else:
        try:
            channels = [
                min(c, 255)
                for c in ImageColor.getrgb(_PALETTE[index] if given is None else given)[:3]
            ]
        except ValueError:
            match = nearest(str(given), ImageColor.colormap)
            advice = (
                f'Did you mean "{match}"?'
                if match
                else 'Give a CSS name, or a code such as "#b22222".'
            )
            mistakes.add(key, f"there is no colour {shown(given)}. {advice}")
            channels = [0, 0, 0]
    return "#" + bytes(channels).hex()


def _read_rules(
    tables: dict[str, Any], key: Key, reader: CoefficientReader
) -> tuple[list[FixedBoundary], list[BoundaryLoss]]:
    mistakes, samples = reader.mistakes, reader.summary.boundary_samples if reader.summary else {}
    fixed: list[FixedBoundary] = []
    losses: list[BoundaryLoss] = []
    for name in sorted(tables, key=lambda name: name != OTHER_BOUNDARIES):
        table = read_section(BoundarySection, tables[name], (*key, name), mistakes)
        sides = [
            side
            for side in samples
            if side == name or (name == OTHER_BOUNDARIES and side not in tables)
        ]
        if reader.summary and not sides and (name != OTHER_BOUNDARIES or not samples):
            advice = suggest(name, [*samples, OTHER_BOUNDARIES]) if samples else "Remove it."
            periodic = (
                "A periodic direction has none. "
                if reader.summary.coast is None
                and len(samples) < 2 * reader.summary.dimension
                and not reader.summary.description
                else ""
            )
            mistakes.add((*key, name), f"the habitat has no such boundary. {periodic}{advice}")
        if table.density is not None and table.loss is not None:
            mistakes.add((*key, name), "has both density and loss. Give one.")
        elif table.density is not None or table.loss is not None:
            points = np.hstack([samples[side] for side in sides]) if sides else np.zeros((0, 0))
            kind: Literal["density", "loss"] = "loss" if table.density is None else "density"
            value = reader.read(
                (*key, name, kind), getattr(table, kind), Sign.NOT_NEGATIVE, points=points
            )
            if sides and kind == "density":
                fixed.append(FixedBoundary(value, tuple(sides)))
            elif sides:
                losses.append(BoundaryLoss(value, tuple(sides)))
    return fixed, losses
