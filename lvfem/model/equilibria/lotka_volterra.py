"""The uniform states under growth and competition, all of which linear algebra finds.

The reaction gives each per-capita rate f_i, and its slopes a_ij = −∂f_i/∂u_j, which are the same
at all densities.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.optimize import linprog

from lvfem.arrays import Floats
from lvfem.model.equilibria.states import Equilibrium, Invasion, Outcome
from lvfem.model.equilibria.waves import ZERO
from lvfem.model.reaction.lotka_volterra import LotkaVolterraRates


@dataclass(frozen=True)
class UniformLotkaVolterra:
    """A community whose coefficients are the same everywhere and always."""

    names: tuple[str, ...]
    diffusion: Floats
    rates: LotkaVolterraRates
    drift: Floats
    """By species and axis."""

    most_for_all_subsets: ClassVar[int] = 12
    """That many species have 4,096 subsets, which take a few seconds."""
    finds_all: ClassVar[bool] = True

    def equilibria_of(self, present: list[int]) -> list[Equilibrium]:
        """The equilibrium of exactly these species, if any. Of a family it is the most even."""
        state = _state_of(self, present)
        return [_describe(self, *state)] if state else []

    @cached_property
    def competition(self) -> Floats:
        """The matrix of slopes a_ij."""
        indices = range(len(self.names))
        return np.array([[self.rates.competition(i, j) for j in indices] for i in indices])

    def per_capita(self, densities: Floats) -> Floats:
        """Each species' growth rate among these densities."""
        indices = range(len(self.names))
        return np.array([self.rates.per_capita(species, densities) for species in indices])


def _state_of(community: UniformLotkaVolterra, present: list[int]) -> tuple[Floats, bool] | None:
    """The equilibrium of exactly these species, if there is one, and whether it is isolated."""
    densities = np.zeros(len(community.names))
    if not present:
        return densities, True
    matrix, right, units = _equilibrated(
        community.competition[np.ix_(present, present)], community.per_capita(densities)[present]
    )
    is_isolated = bool(np.linalg.svd(matrix, compute_uv=False).min() > ZERO)
    scaled = np.linalg.solve(matrix, right) if is_isolated else _most_even_solution(matrix, right)
    if scaled.min() <= ZERO * scaled.max():
        return None
    densities[present] = scaled * units
    return densities, is_isolated


def _equilibrated(matrix: Floats, right: Floats) -> tuple[Floats, Floats, Floats]:
    """A linear system scaled so that no choice of units looks singular, and the unknowns' units."""
    magnitudes = np.abs(matrix)
    columns = _first_positive(np.diag(magnitudes), magnitudes.max(axis=0))
    rows = _first_positive((magnitudes / columns).max(axis=1), np.abs(right))
    size = np.abs(right / rows).max() or 1.0
    return matrix / columns / rows[:, None], right / rows / size, size / columns


def _first_positive(first: Floats, second: Floats) -> Floats:
    """For each entry, the first of the two that is above 0, or else 1."""
    return np.select([first > 0, second > 0], [first, second], default=1.0)


def _most_even_solution(matrix: Floats, right: Floats) -> Floats:
    """The solution of a singular system whose least entry is largest, or zeros if it has none."""
    count = len(right)
    # The unknowns are the solution, and last a bound below all its entries, which is maximised.
    best = linprog(
        c=np.append(np.zeros(count), -1),
        A_ub=np.column_stack([-np.eye(count), np.ones(count)]),
        b_ub=np.zeros(count),
        A_eq=np.column_stack([matrix, np.zeros(count)]),
        b_eq=right,
        bounds=[(0, None)] * count + [(0, 1)],
    )
    return best.x[:count] if best.success else np.zeros(count)


def _describe(community: UniformLotkaVolterra, densities: Floats, is_isolated: bool) -> Equilibrium:
    is_present = densities > 0
    growth_rates = community.per_capita(densities)
    cancelling = np.abs(community.competition) @ densities
    growth_rates[is_present | (np.abs(growth_rates) <= ZERO * cancelling)] = 0

    # With each resident measured in its own density, the Jacobian is free of units. It is block
    # triangular, so the absent species' columns can be left out without changing an eigenvalue.
    jacobian = np.diag(growth_rates)
    jacobian[is_present] -= community.competition[is_present] * densities
    invasions = tuple(
        _invasion(community, densities, invader, growth_rates[invader])
        for invader in np.flatnonzero(~is_present).tolist()
    )
    return Equilibrium.of(densities, jacobian, community.diffusion, is_isolated, invasions)


def _invasion(
    community: UniformLotkaVolterra, densities: Floats, invader: int, growth_rate: float
) -> Invasion:
    name = community.names[invader]
    if growth_rate > 0:
        speed = 2 * math.sqrt(community.diffusion[invader] * growth_rate)
        return Invasion(name, growth_rate, Outcome.INVADES, speed).drifting(
            np.array([[growth_rate]]), community.diffusion[[invader]], community.drift[[invader]]
        )
    if growth_rate < 0:
        return Invasion(name, growth_rate, Outcome.FAILS, speed=None)
    outcome = _outcome_at_second_order(community.competition, densities, invader)
    return Invasion(name, 0.0, outcome, speed=None)


def _outcome_at_second_order(competition: Floats, densities: Floats, invader: int) -> Outcome:
    """Whether an invader makes more room, by pushing the residents back, than it takes itself."""
    residents = np.flatnonzero(densities)
    among_residents = competition[np.ix_(residents, residents)]
    pushed_back = np.linalg.lstsq(among_residents, competition[residents, invader])[0]
    room = competition[invader, residents] @ pushed_back
    crowding = competition[invader, invader]
    if abs(room - crowding) <= ZERO * abs(crowding):
        return Outcome.NEUTRAL
    return Outcome.INVADES_SLOWLY if room > crowding else Outcome.FAILS_SLOWLY
