"""The numerical method that a case asks for, and what a time scheme says about itself."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, Protocol, get_args

from lvfem.errors import InputError

type Lumping = Literal["optional", "preferred", "required"]


class Moving(Protocol):
    """A species' movement, or its matrix, as far as a scheme's traits concern it."""

    @property
    def is_symmetric(self) -> bool: ...

    @property
    def keeps_maximum(self) -> bool: ...


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What a time scheme says about itself, in its class attribute `traits`.

    The checks of a case, the advice on its step and the diagnostics all go by it.

    Args:
        order: The order of accuracy in time.
        controls_error: Whether it chooses its steps to meet `method.tolerance`. If it does not,
            the case must give `time.step`.
        lumping: "optional" lumps the mass matrix only if the case asks. "preferred" lumps it
            wherever that is sound, unless the case declines. "required" always lumps it.
        default_degree: The degree of the elements, if the case gives none.
        own_keys: The keys of [method] that it reads and that other schemes ignore.
        calm_step: The rate × step above which densities overshoot.
        stable_step: The rate × step above which it is unstable.
        accurate_step: The rate × step above which fronts lose their pace, though it is stable.
        decay_weight: What a rate of decay counts for in those limits, where growth counts for 1.
        may_ring: Whether stiff modes can go up and down from step to step.
        dips_die_away: Whether a negative density can never grow.
        keeps_bounds: Whether densities never go below zero.
        takes_sources: Whether it adds `operators.source`. If not, a reaction with one is refused.
        is_estimated: Whether a run estimates its error, unless the case says otherwise.
        needs_symmetry: Whether it works only with movement whose matrix is symmetric.
        needs_maximum: Whether it works only with movement that never raises the highest density.

    Example:
        class Heun:
            traits = lvfem.Traits(order=2, controls_error=True, lumping="required")
    """

    order: int | None = None
    controls_error: bool = False
    lumping: Lumping = "optional"
    default_degree: int = 1
    own_keys: tuple[str, ...] = ()
    calm_step: float = math.inf
    stable_step: float = math.inf
    accurate_step: float = math.inf
    decay_weight: float = 0.5
    may_ring: bool = False
    dips_die_away: bool = False
    keeps_bounds: bool = False
    takes_sources: bool = False
    is_estimated: bool = False
    needs_symmetry: bool = False
    needs_maximum: bool = False

    def __post_init__(self) -> None:
        choices = get_args(Lumping.__value__)
        if self.lumping not in choices:
            raise InputError(
                f"Traits: there is no lumping {self.lumping!r}. Choose from: {', '.join(choices)}."
            )

    @property
    def needs_step(self) -> bool:
        """Whether the case must give `time.step`."""
        return not self.controls_error

    @property
    def keys(self) -> tuple[str, ...]:
        """The keys of [method] that it reads, besides those that hold for every scheme."""
        if self.controls_error:
            return ("tolerance", *self.own_keys)
        return self.own_keys

    def fault_in(self, movement: Moving) -> str | None:
        """Why the scheme cannot take a movement, in words that follow "its movement"; or None."""
        if self.needs_symmetry and not movement.is_symmetric:
            return "is not symmetric"
        if self.needs_maximum and not movement.keeps_maximum:
            return "can raise the highest density"
        return None


@dataclass(frozen=True, kw_only=True)
class Method:
    """How a case is solved: the keys of [method] with their defaults filled in, and the clock."""

    scheme: str | Callable[..., Any]
    """The name of a built-in scheme, or what makes the user's own."""
    degree: int
    lumped: bool
    tolerance: float = 1e-4
    solver_tolerance: float = 1e-8
    assembly: str = "tuned"
    accuracy: float = 0.01
    estimate: bool = False

    traits: Traits
    """The scheme's own, or the defaults if it declares none."""
    step: float | None
    """The longest step."""
    end: float
    start: float = 0.0

    @property
    def is_built_in(self) -> bool:
        """Whether the scheme is one of lvfem's own."""
        return isinstance(self.scheme, str)

    @property
    def scheme_name(self) -> str:
        """What messages and results call the scheme."""
        return name_of(self.scheme)


def name_of(scheme: str | Callable[..., Any]) -> str:
    """What messages and results call a scheme."""
    if isinstance(scheme, str):
        return scheme
    return getattr(scheme, "__name__", "custom")


def declared_traits(maker: Callable[..., Any]) -> Any:
    """The attribute `traits` of a scheme's class, or None. It looks through `functools.partial`."""
    while isinstance(maker, partial):
        maker = maker.func
    return getattr(maker, "traits", None)
