"""How a species moves: a sum of terms, each linear in its density."""

from dataclasses import dataclass
from typing import ClassVar

from lvfem.model.coefficient import Coefficient


@dataclass(frozen=True)
class MovementTerm:
    """One term of a species' movement, which says what solvers and limiters may assume of it."""

    coefficient: Coefficient

    is_symmetric: ClassVar[bool] = False
    """Whether its matrix is symmetric, and so has a real spectrum."""
    keeps_maximum: ClassVar[bool] = False
    """Whether it never raises the highest density."""


@dataclass(frozen=True)
class Diffusion(MovementTerm):
    """Fick's law: the flux is −D ∇u, where the coefficient is D."""

    is_symmetric = True
    keeps_maximum = True


@dataclass(frozen=True)
class BoundaryLoss(MovementTerm):
    """An outward flux of the coefficient times the density, through some boundaries."""

    boundaries: tuple[str, ...]

    is_symmetric = True
    keeps_maximum = True


@dataclass(frozen=True)
class Movement:
    """The terms of one species' movement, of which one is its diffusion."""

    terms: tuple[MovementTerm, ...]

    @property
    def is_symmetric(self) -> bool:
        return all(term.is_symmetric for term in self.terms)

    @property
    def keeps_maximum(self) -> bool:
        return all(term.keeps_maximum for term in self.terms)

    @property
    def coefficients(self) -> list[Coefficient]:
        return [term.coefficient for term in self.terms]

    @property
    def diffusion(self) -> Coefficient:
        return next(term.coefficient for term in self.terms if isinstance(term, Diffusion))

    @property
    def losses(self) -> list[BoundaryLoss]:
        return [term for term in self.terms if isinstance(term, BoundaryLoss)]
