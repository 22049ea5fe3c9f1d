"""Checking [method] against the scheme's traits, and filling in the defaults."""

from collections.abc import Callable, Sequence
from typing import Any

from lvfem.case.mistakes import Mistakes
from lvfem.case.peclet import cell_peclet
from lvfem.case.sections.reading import read_choice
from lvfem.case.sections.schema import MethodSection, TimeSection
from lvfem.habitat.base import SIMPLICES, HabitatSummary
from lvfem.model.community import Community
from lvfem.model.method import Method, Traits, declared_traits, name_of
from lvfem.model.movement import Movement
from lvfem.model.timing.schedule import sample_times
from lvfem.schemes import DEFAULT_WITH_STEP, DEFAULT_WITHOUT_STEP, SCHEMES

_ASSEMBLIES = ("tuned", "plain")
_PILES_UP_FROM = 2.0
"""The cell Péclet number from which a layer against a boundary may be too thin for simplices."""
_SOLVER_MARGIN = 1000
"""How much tighter than a step's tolerance the solver's is, to keep it out of the estimate."""


def read_method(
    table: MethodSection,
    time: TimeSection,
    gives_step: bool,
    summary: HabitatSummary | None,
    community: Community,
    mistakes: Mistakes,
) -> Method:
    """The method of a case. `gives_step` holds even if the step is wrong or misspelt."""
    scheme = table.scheme or (DEFAULT_WITH_STEP if gives_step else DEFAULT_WITHOUT_STEP)
    name = name_of(scheme)
    traits = _traits_of(scheme, mistakes)
    if traits is None:
        # Nothing is known of this scheme, so it may read any key, and may choose its own steps.
        traits = Traits()
    else:
        _check_keys_suit(name, traits, table, gives_step, mistakes)
    if table.assembly:
        read_choice(table.assembly, _ASSEMBLIES, ("method", "assembly"), mistakes)

    keys = {key: value for key, value in table if value is not None}
    keys["scheme"] = scheme
    if table.degree is None and summary:
        times = sample_times(time.start, time.end)
        keys["degree"] = _default_degree(traits, community, summary, times, mistakes)
    keys.setdefault("degree", traits.default_degree)
    # Whoever names an accuracy wants to know whether it was met.
    keys.setdefault("estimate", traits.is_estimated or "accuracy" in keys)
    keys["lumped"] = _read_lumped(name, traits, table.lumped, keys["degree"], summary, mistakes)
    if traits.controls_error:
        tight_enough = keys.get("tolerance", Method.tolerance) / _SOLVER_MARGIN
        keys.setdefault("solver_tolerance", min(Method.solver_tolerance, tight_enough))
    return Method(traits=traits, step=time.step, start=time.start, end=time.end, **keys)


def check_movement_suits(method: Method, community: Community, mistakes: Mistakes) -> None:
    """Refuses each species whose movement the scheme cannot take."""
    for species in community:
        fault = method.traits.fault_in(species.movement)
        if fault:
            mistakes.add(
                ("method", "scheme"),
                f'the {method.scheme_name} scheme cannot take "{species.name}", whose movement '
                f"{fault}. Choose another scheme.",
            )


def _default_degree(
    traits: Traits,
    community: Community,
    summary: HabitatSummary,
    times: Sequence[float],
    mistakes: Mistakes,
) -> int:
    """The scheme's own, unless drift on simplices may need a lumped mass, and so degree 1."""
    degree = traits.default_degree
    movements = [species.movement for species in community]
    if (
        degree == 1
        or summary.cell_type not in SIMPLICES
        or not any(movement.drift for movement in movements)
    ):
        return degree
    if not any(_may_jump_or_pile_up(movement, summary, times) for movement in movements):
        return degree
    mistakes.notes.append(
        f"method.degree is 1, and not {degree}: here drift may need a lumped mass, which a "
        f"{summary.cell_type} has only at that degree. Quadrilaterals and hexahedra are more "
        "accurate. To go without this note, set degree = 1."
    )
    return 1


def _may_jump_or_pile_up(
    movement: Movement, summary: HabitatSummary, times: Sequence[float]
) -> bool:
    if any(
        part.dependence.can_jump for part in movement.inner_coefficients if part.varies_in_space
    ):
        return True
    drift = movement.drift
    if drift is None or {*summary.boundary_samples} <= {*drift.outlets}:
        return False
    return cell_peclet(movement, summary, times) > _PILES_UP_FROM


def _traits_of(scheme: str | Callable[..., Any], mistakes: Mistakes) -> Traits | None:
    """The traits of a scheme, or None if it is unknown or declares none."""
    if not isinstance(scheme, str):
        traits = declared_traits(scheme)
        return traits if isinstance(traits, Traits) else None
    if read_choice(scheme, SCHEMES, ("method", "scheme"), mistakes):
        return SCHEMES[scheme].traits
    return None


def _check_keys_suit(
    name: str, traits: Traits, table: MethodSection, gives_step: bool, mistakes: Mistakes
) -> None:
    for key, value in table:
        readers = [other for other, scheme in SCHEMES.items() if key in scheme.traits.keys]
        if value is not None and readers and key not in traits.keys:
            mistakes.add(
                ("method", key),
                f'the {name} scheme would ignore it. Remove it, or set scheme = "{readers[0]}".',
            )
    if traits.needs_step and not gives_step:
        mistakes.add(
            ("time", "step"),
            f"is missing, and the {name} scheme needs one. "
            f'Try 0.1 / growth, or set scheme = "{DEFAULT_WITHOUT_STEP}".',
        )


def _read_lumped(
    name: str,
    traits: Traits,
    asked: bool | None,
    degree: int,
    summary: HabitatSummary | None,
    mistakes: Mistakes,
) -> bool:
    """Whether the mass matrix is lumped."""
    is_required = traits.lumping == "required"
    if asked is False:
        if is_required:
            mistakes.add(
                ("method", "lumped"),
                f"the {name} scheme works only with a lumped mass. Remove it.",
            )
        return False
    if summary is None or degree == 1 or summary.cell_type not in SIMPLICES:
        return asked or traits.lumping != "optional"

    unsound = (
        f"lumping is unsound on a {summary.cell_type} of degree {degree}: "
        "nodes would get no mass, or accuracy would be lost."
    )
    remedy = "degree = 1, or use quadrilaterals or hexahedra."
    if is_required:
        mistakes.add(
            ("method", "degree"), f"the {name} scheme needs lumping, and {unsound} Set {remedy}"
        )
    elif asked:
        mistakes.add(("method", "lumped"), f"{unsound} Set lumped = false or {remedy}")
    return asked or is_required
