"""Checking the keys of a species that say how it moves."""

from lvfem.arrays import AXES
from lvfem.case.mistakes import Key, dotted
from lvfem.case.sections.boundaries import BoundaryRules
from lvfem.case.sections.coefficients import CoefficientReader
from lvfem.case.sections.schema import SpeciesSection
from lvfem.errors import count
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.movement import Drift, Movement

_NEVER_LEAVES = (
    "Under ecological movement the density at rest follows 1 / D, so individuals would gather "
    'there without limit. For a barrier, use movement = "fickian", or a small preference.'
)
_AVOIDED = "For ground that is avoided, give a small number. For a barrier, make the diffusion 0."


def read_movement(
    key: Key, section: SpeciesSection, rules: BoundaryRules, reader: CoefficientReader
) -> Movement:
    is_ecological = section.movement == "ecological"
    given = 0.0 if section.diffusion is None and section.reaction is not None else section.diffusion
    if is_ecological:
        diffusion = reader.read((*key, "diffusion"), given, Sign.POSITIVE, _NEVER_LEAVES)
    else:
        diffusion = reader.read((*key, "diffusion"), given, Sign.NOT_NEGATIVE)
    preference = None
    if section.preference is not None:
        preference = reader.read((*key, "preference"), section.preference, Sign.POSITIVE, _AVOIDED)
        if given == 0:
            reader.mistakes.add(
                (*key, "preference"), "acts through the diffusion, which is 0. Give a diffusion."
            )
    drift = _read_drift(key, section, rules.outlets, reader)
    return Movement(diffusion, rules.losses, preference, is_ecological, drift)


def _read_drift(
    key: Key, section: SpeciesSection, outlets: tuple[str, ...], reader: CoefficientReader
) -> Drift | None:
    mistakes = reader.mistakes
    summary = reader.summary
    if section.drift is None:
        if outlets:
            mistakes.notes.append(
                f"{dotted((*key, 'boundary'))}: outflow has no effect, since there is no drift. "
                "To let diffusion leave, give loss or density = 0."
            )
        if section.drift_axes:
            mistakes.notes.append(f"{dotted((*key, 'drift_axes'))} has no effect without a drift.")
        return None
    if summary and len(section.drift) != summary.dimension:
        mistakes.add(
            (*key, "drift"),
            f"has {count(len(section.drift), 'part')}, and the habitat is {summary.dimension}D. "
            "Give one for each axis, with 0 for an axis that has none.",
        )
    parts = zip(AXES, section.drift, strict=False)
    velocity = tuple(reader.read((*key, "drift", axis), part) for axis, part in parts)
    if summary is None or len(section.drift) != summary.dimension:
        return None
    projection = summary.projection if summary.dimension > 1 else None
    if section.drift_axes == "compass" and not projection:
        mistakes.add(
            (*key, "drift_axes"),
            "the habitat has no coordinate system, so no north. Give habitat.crs, or remove it.",
        )
    axes = section.drift_axes or ("compass" if any(map(_reads_a_map, velocity[:2])) else "habitat")
    return Drift(
        velocity, outlets, projection.compass if projection and axes == "compass" else None
    )


def _reads_a_map(coefficient: Coefficient) -> bool:
    return bool(coefficient.series or coefficient.maps)
