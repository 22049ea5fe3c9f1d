"""Time schemes."""

from collections.abc import Callable

from lvfem.fem.operators import Operators
from lvfem.schemes.adaptive import Adaptive
from lvfem.schemes.base import Scheme
from lvfem.schemes.imex import Imex
from lvfem.schemes.positive import Positive
from lvfem.schemes.staggered import Staggered

SCHEMES: dict[str, Callable[[Operators], Scheme]] = {
    "staggered": Staggered,
    "adaptive": Adaptive,
    "imex": Imex,
    "positive": Positive,
}


def make_scheme(operators: Operators) -> Scheme:
    chosen = operators.method.scheme
    return (SCHEMES[chosen] if isinstance(chosen, str) else chosen)(operators)
