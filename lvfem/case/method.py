"""Checking [method], and filling in each scheme's defaults."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from lvfem.case.mistakes import Mistakes
from lvfem.case.schema import MethodTable
from lvfem.case.tables import read_choice
from lvfem.habitat.base import SIMPLICES, Survey


@dataclass(frozen=True)
class Method:
    scheme: str | Callable[..., Any]
    step: float | None
    """The longest step."""
    degree: int
    lumped: bool
    tolerance: float
    solver_tolerance: float
    assembly: str

    @property
    def scheme_name(self) -> str:
        return self.scheme if isinstance(self.scheme, str) else getattr(self.scheme, "__name__", "custom")


SCHEME_KEYS = {"staggered": {"solver_tolerance", "assembly"}}
"""Each built-in scheme, and which of the keys that only some schemes take it uses."""


def read_method(
    table: MethodTable, step: float | None, gives_step: bool, survey: Survey | None, mistakes: Mistakes
) -> Method:
    scheme = table.scheme or "staggered"
    if isinstance(scheme, str) and read_choice(scheme, SCHEME_KEYS, ("method", "scheme"), mistakes):
        for key in ("tolerance", "solver_tolerance", "assembly"):
            if getattr(table, key) is not None and key not in SCHEME_KEYS[scheme]:
                mistakes.add(("method", key), f"the {scheme} scheme would ignore it. Remove it.")
        if not gives_step:
            mistakes.add(("time", "step"), f"is missing. The {scheme} scheme needs one: try 0.1 / growth.")
    degree, lumped = table.degree or 1, bool(table.lumped)
    if lumped and degree > 1 and survey and survey.cell_type in SIMPLICES:
        mistakes.add(
            ("method", "lumped"),
            f"lumping is unsound on a {survey.cell_type} of degree {degree}: nodes would get no mass, or accuracy "
            "would be lost. Set lumped = false or degree = 1, or use quadrilaterals or hexahedra.",
        )
    assembly = read_choice(table.assembly or "tuned", ("tuned", "plain"), ("method", "assembly"), mistakes)
    return Method(
        scheme,
        step,
        degree,
        lumped,
        table.tolerance or 1e-4,
        table.solver_tolerance or 1e-8,
        assembly or "tuned",
    )
