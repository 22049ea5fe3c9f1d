"""The species of a case: ∂u_i/∂t = movement of u_i + reaction."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.movement import BoundaryLoss, Movement, affinities_of
from lvfem.model.product import Affinities
from lvfem.model.reaction import Dynamics, Reaction, reaction_of

OTHER_BOUNDARIES = "all"


@dataclass(frozen=True)
class FixedBoundary:
    """Boundaries on which a species' density is given."""

    density: Coefficient
    boundaries: tuple[str, ...]


@dataclass(frozen=True)
class Population:
    """One species, with all of its coefficients checked."""

    name: str
    colour: str
    initial: Coefficient
    movement: Movement
    dynamics: Dynamics
    """Its part of the reaction as the case gives it. Others ask `Community.reaction`."""
    fixed: tuple[FixedBoundary, ...] = ()
    """Where two of these meet, the later one holds."""

    @property
    def coefficients(self) -> list[Coefficient]:
        """Every coefficient of its equation, which leaves out the start."""
        return [
            *self.movement.coefficients,
            *self.dynamics.coefficients,
            *(boundary.density for boundary in self.fixed),
        ]

    @property
    def ruled_boundaries(self) -> tuple[str, ...]:
        """Those with a fixed density or a loss."""
        rules: list[FixedBoundary | BoundaryLoss] = [*self.fixed, *self.movement.losses]
        return tuple(sorted(name for rule in rules for name in rule.boundaries))

    @property
    def has_boundary_rules(self) -> bool:
        drift = self.movement.drift
        return bool(self.fixed or self.movement.losses or (drift and drift.outlets))


@dataclass(frozen=True)
class Community:
    """All the species in the case's order, and the reaction that couples them."""

    populations: tuple[Population, ...]
    duration: float = 1.0
    """That of the run, which says what counts as a short time."""

    @cached_property
    def reaction(self) -> Reaction:
        return reaction_of([species.dynamics for species in self], self.duration)

    @cached_property
    def nodal_reaction(self) -> Reaction:
        """The same, in terms whose means count for the individuals and not for the ground."""
        return reaction_of([species.dynamics for species in self], self.duration, self.affinities)

    @property
    def affinities(self) -> Affinities:
        return affinities_of([species.movement for species in self])

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(species.name for species in self)

    def starts(self, points: Points) -> Floats:
        """The densities at the start at some points, with a row for each species."""
        values = [species.initial(points, species.initial.start) for species in self]
        return np.array([np.broadcast_to(row, points.shape[1:]) for row in values])

    def __iter__(self) -> Iterator[Population]:
        return iter(self.populations)

    def __len__(self) -> int:
        return len(self.populations)

    def __getitem__(self, index: int) -> Population:
        return self.populations[index]
