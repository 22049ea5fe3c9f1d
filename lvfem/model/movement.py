"""How a species moves. Its flux is −D Q ∇(u / Q) + v u, with an affinity Q and a drift v.

At rest the density follows Q, which is the preference P, or P / D for ecological movement. The
smooth unknown is w = u / Q, in which the flux is −C ∇w + v Q w, with the conductance C = D Q.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient, Sign
from lvfem.model.formulas.tree import Number, call
from lvfem.model.product import Affinities, Product

UNDAMPED_FROM = 30.0
"""The cell Péclet number from which diffusion no longer damps the ripples that drift makes."""


@dataclass(frozen=True)
class BoundaryLoss:
    """An outward flux of the coefficient times the density, through some boundaries."""

    coefficient: Coefficient
    boundaries: tuple[str, ...]


@dataclass(frozen=True)
class Drift:
    """A velocity that carries the density along."""

    velocity: tuple[Coefficient, ...]
    outlets: tuple[str, ...] = ()
    """The boundaries through which it leaves freely."""
    compass: Callable[[Points], Floats] | None = None
    """If the first two parts are eastward and northward: those directions, by axis and point."""


@dataclass(frozen=True)
class Movement:
    """One species' movement, which says what solvers and limiters may assume of it."""

    diffusion: Coefficient
    losses: tuple[BoundaryLoss, ...] = ()
    preference: Coefficient | None = None
    is_ecological: bool = False
    drift: Drift | None = None

    @cached_property
    def affinity(self) -> Product | None:
        """Q, unless it is the same everywhere, and so changes nothing."""
        if self.is_ecological and self.diffusion.varies_in_space:
            return Product((self._uneven_preference or self._one,), (self.diffusion,))
        return Product((self._uneven_preference,)) if self._uneven_preference else None

    @cached_property
    def conductance(self) -> Coefficient:
        """C, which without an affinity is D."""
        diffusion = self.diffusion
        preference = self._uneven_preference
        if self.is_ecological and diffusion.varies_in_space:
            return preference or self._one
        if preference is None:
            return diffusion
        return replace(
            diffusion.knowing(preference),
            key=f"{diffusion.key} × {preference.key}",
            formula=call("*", diffusion.formula, preference.formula),
            sign=Sign.NOT_NEGATIVE,
        )

    @property
    def may_move(self) -> bool:
        return self.drift is not None or self.diffusion.formula != Number(0.0)

    @property
    def is_symmetric(self) -> bool:
        """Whether its matrix is symmetric."""
        return self.affinity is None and self.drift is None

    @property
    def keeps_maximum(self) -> bool:
        """Whether it never raises the highest density."""
        return self.is_symmetric

    @property
    def coefficients(self) -> list[Coefficient]:
        return [*self.inner_coefficients, *(loss.coefficient for loss in self.losses)]

    @property
    def inner_coefficients(self) -> list[Coefficient]:
        """Those that hold throughout the habitat."""
        preference = [self.preference] if self.preference else []
        return [self.diffusion, *preference, *(self.drift.velocity if self.drift else ())]

    @property
    def _uneven_preference(self) -> Coefficient | None:
        return self.preference if self.preference and self.preference.varies_in_space else None

    @cached_property
    def _one(self) -> Coefficient:
        return replace(Coefficient.constant("1", 1.0), start=self.diffusion.start)


def affinities_of(movements: Sequence[Movement]) -> Affinities:
    return {
        species: movement.affinity
        for species, movement in enumerate(movements)
        if movement.affinity
    }
