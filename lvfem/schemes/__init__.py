"""Time schemes, one to a file."""

from collections.abc import Callable

from lvfem.fem.operators import Operators
from lvfem.schemes.base import Scheme
from lvfem.schemes.staggered import Staggered

SCHEMES: dict[str, Callable[[Operators], Scheme]] = {"staggered": Staggered}


def make_scheme(operators: Operators) -> Scheme:
    chosen = operators.method.scheme
    return (SCHEMES[chosen] if isinstance(chosen, str) else chosen)(operators)
