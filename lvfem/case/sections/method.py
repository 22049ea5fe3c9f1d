"""Checking [method], and filling in each scheme's defaults."""

from lvfem.case.mistakes import Mistakes
from lvfem.case.sections.reading import read_choice
from lvfem.case.sections.schema import MethodTable, TimeTable
from lvfem.habitat.base import SIMPLICES, HabitatSummary
from lvfem.model.method import Method

_OWN_KEYS = {"tolerance": "adaptive", "assembly": "staggered"}
"""The keys that only one scheme takes."""
SCHEME_NAMES = ("staggered", "adaptive", "imex", "positive")
EXTRAPOLATING = ("staggered", "imex")
"""These carry the reaction on from past steps. So they have a largest step, and nothing keeps them above zero."""


def read_method(
    table: MethodTable,
    time: TimeTable,
    gives_step: bool,
    summary: HabitatSummary | None,
    mistakes: Mistakes,
) -> Method:
    scheme = table.scheme or ("staggered" if gives_step else "adaptive")
    if isinstance(scheme, str) and read_choice(
        scheme, SCHEME_NAMES, ("method", "scheme"), mistakes
    ):
        _check_keys_suit(scheme, table, gives_step, mistakes)
    degree = table.degree or (2 if scheme == "adaptive" else 1)
    can_lump = degree == 1 or not summary or summary.cell_type not in SIMPLICES
    lumped = table.lumped
    if lumped is None:
        lumped = scheme == "positive" or (scheme == "adaptive" and can_lump)
    if lumped and summary and not can_lump:
        is_own_choice = scheme != "positive"
        mistakes.add(
            ("method", "lumped" if is_own_choice else "degree"),
            ("" if is_own_choice else "the positive scheme needs lumping, and ")
            + f"lumping is unsound on a {summary.cell_type} of degree {degree}: nodes would get no mass, or accuracy "
            f"would be lost. Set {'lumped = false or ' * is_own_choice}degree = 1, or use quadrilaterals or hexahedra.",
        )
    assembly = read_choice(
        table.assembly or "tuned", ("tuned", "plain"), ("method", "assembly"), mistakes
    )
    tolerance = table.tolerance or 1e-4
    solver_tolerance = table.solver_tolerance or (
        min(1e-8, tolerance / 1000) if scheme == "adaptive" else 1e-8
    )
    return Method(
        scheme,
        time.step,
        time.end,
        degree,
        lumped,
        tolerance,
        solver_tolerance,
        assembly or "tuned",
    )


def _check_keys_suit(scheme: str, table: MethodTable, gives_step: bool, mistakes: Mistakes) -> None:
    for key, owner in _OWN_KEYS.items():
        if getattr(table, key) is not None and scheme != owner:
            advice = f'Remove it, or set scheme = "{owner}".'
            mistakes.add(("method", key), f"the {scheme} scheme would ignore it. {advice}")
    if not gives_step and scheme != "adaptive":
        advice = 'Try 0.1 / growth, or set scheme = "adaptive".'
        mistakes.add(("time", "step"), f"is missing, and the {scheme} scheme needs one. {advice}")
    if scheme == "positive" and table.lumped is False:
        mistakes.add(
            ("method", "lumped"), "the positive scheme works only with a lumped mass. Remove it."
        )
