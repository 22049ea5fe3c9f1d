"""Time schemes. To build one in, put its file here and name it in `SCHEMES`.

Checking a case reads the schemes' traits, and must work without DOLFINx or MPI. So a module that
defines a scheme imports those late, or only for type checking.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from lvfem.schemes.adaptive import Adaptive
from lvfem.schemes.imex import Imex
from lvfem.schemes.positive import Positive
from lvfem.schemes.staggered import Staggered

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.schemes.base import Scheme, SchemeClass

SCHEMES: dict[str, SchemeClass] = {
    "staggered": Staggered,
    "adaptive": Adaptive,
    "imex": Imex,
    "positive": Positive,
}

DEFAULT_WITH_STEP = "staggered"
DEFAULT_WITHOUT_STEP = "adaptive"
KEEPS_BOUNDS = next(name for name, scheme in SCHEMES.items() if scheme.traits.keeps_bounds)
"""The scheme to recommend where densities go below zero."""


def make_scheme(operators: Operators) -> Scheme:
    """The scheme that the case asks for. Collective."""
    chosen = operators.method.scheme
    if isinstance(chosen, str):
        return SCHEMES[chosen](operators)
    return chosen(operators)
