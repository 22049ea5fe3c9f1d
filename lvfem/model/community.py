"""The model: ∂u_i/∂t = ∇·(D_i ∇u_i) + u_i f_i, with f_i = r_i − Σ_j a_ij u_j."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from lvfem.model.coefficient import Coefficient

OTHER_BOUNDARIES = "all"


@dataclass(frozen=True)
class BoundaryRule:
    kind: Literal["density", "loss"]
    value: Coefficient
    boundaries: tuple[str, ...]
    """Where it holds: the boundary that the case names, or those that `all` stands for."""


@dataclass(frozen=True)
class Population:
    """One species, with all of its coefficients checked."""

    name: str
    colour: str
    diffusion: Coefficient
    growth: Coefficient
    initial: Coefficient
    competition: Mapping[int, Coefficient]
    """By the index of the other species: a_ij, or with a capacity α_ij, where a_ij = r_i α_ij / K_i."""
    capacity: Coefficient | None
    rules: tuple[BoundaryRule, ...]
    """Where two fixed densities meet, the later one holds."""

    @property
    def coefficients(self) -> list[Coefficient]:
        """All but the start."""
        capacity = [self.capacity] if self.capacity else []
        return [
            self.diffusion,
            self.growth,
            *self.competition.values(),
            *capacity,
            *(rule.value for rule in self.rules),
        ]


type Community = tuple[Population, ...]
