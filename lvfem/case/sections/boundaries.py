"""Checking a species' rules on the habitat's boundaries."""

from typing import Any, NamedTuple

import numpy as np

from lvfem.case.mistakes import Key
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.reading import read_section
from lvfem.case.sections.schema import BoundarySection
from lvfem.errors import suggest
from lvfem.habitat.base import HabitatSummary
from lvfem.model.coefficient import Sign
from lvfem.model.community import OTHER_BOUNDARIES, FixedBoundary
from lvfem.model.movement import BoundaryLoss


class BoundaryRules(NamedTuple):
    """One species' boundaries with a fixed density, with a loss, and with free outflow."""

    fixed: tuple[FixedBoundary, ...]
    losses: tuple[BoundaryLoss, ...]
    outlets: tuple[str, ...]


def read_boundary_rules(
    rules: dict[str, Any], key: Key, reader: CoefficientReader
) -> BoundaryRules:
    mistakes = reader.mistakes
    samples = reader.summary.boundary_samples if reader.summary else {}
    fixed: list[FixedBoundary] = []
    losses: list[BoundaryLoss] = []
    outlets: list[str] = []
    # The rule for the rest comes first, so that a named one holds where the two meet.
    for name in sorted(rules, key=lambda name: name != OTHER_BOUNDARIES):
        rule_key = (*key, name)
        rule = read_section(BoundarySection, rules[name], rule_key, mistakes)
        if name == OTHER_BOUNDARIES:
            sides = tuple(side for side in samples if side == name or side not in rules)
            exists = bool(samples)
        else:
            sides = (name,) if name in samples else ()
            exists = name in samples
        if reader.summary and not exists:
            mistakes.add(rule_key, _explain_unknown(name, reader.summary))

        points = np.hstack([samples[side] for side in sides]) if sides else np.zeros((0, 0))
        if rule.outflow:
            outlets += sides
        if rule.density is not None and (rule.loss is not None or rule.outflow):
            other = "outflow" if rule.outflow else "loss"
            mistakes.add(rule_key, f"has both density and {other}. Give one.")
        elif rule.density is not None:
            density_key = (*rule_key, "density")
            density = reader.read(density_key, rule.density, Sign.NOT_NEGATIVE, points=points)
            if sides:
                fixed.append(FixedBoundary(density, sides))
        elif rule.loss is not None:
            loss = reader.read((*rule_key, "loss"), rule.loss, Sign.NOT_NEGATIVE, points=points)
            if sides:
                losses.append(BoundaryLoss(loss, sides))
    return BoundaryRules(tuple(fixed), tuple(losses), tuple(outlets))


def _explain_unknown(name: str, summary: HabitatSummary) -> str:
    boundaries = list(summary.boundary_samples)
    sentences = ["the habitat has no such boundary."]
    is_box = summary.coast is None and not summary.description
    if is_box and len(boundaries) < 2 * summary.dimension:
        sentences.append("A periodic direction has none.")
    sentences.append(suggest(name, [*boundaries, OTHER_BOUNDARIES]) if boundaries else "Remove it.")
    return " ".join(sentences)
