"""The uniform states of a community, their stability, and who can invade them.

The reaction gives each per-capita rate f_i, and its slopes a_ij = −∂f_i/∂u_j. Finding the states
relies on those slopes being the same at all densities.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property
from typing import Self

import numpy as np
from scipy.optimize import linprog

from lvfem.arrays import Floats
from lvfem.model.community import Community
from lvfem.model.product import Term
from lvfem.model.reaction import Rates

MOST_FOR_ALL_SUBSETS = 12
"""That many species have 4,096 subsets, which take a few seconds."""
_ZERO = 1e-9
"""What counts as 0, relative to the terms that cancel. It leaves rounding seven digits."""
_WAVENUMBERS_SQUARED = np.geomspace(1e-4, 1e6, 200)
"""The waves that are tried, in units of the fastest rate over the largest diffusion."""


class Stability(StrEnum):
    """The sign of the eigenvalues' largest real part, in words."""

    STABLE = "stable"
    UNSTABLE = "unstable"
    DEGENERATE = "degenerate"


class Outcome(StrEnum):
    """What becomes of a rare invader. The last three are for a growth rate of 0."""

    INVADES = "invades"
    FAILS = "fails"
    INVADES_SLOWLY = "invades slowly"
    FAILS_SLOWLY = "fails slowly"
    NEUTRAL = "neutral"

    @property
    def is_slow(self) -> bool:
        return self in (Outcome.INVADES_SLOWLY, Outcome.FAILS_SLOWLY)


@dataclass(frozen=True)
class UniformCommunity:
    """A community whose coefficients are the same everywhere and always."""

    names: tuple[str, ...]
    diffusion: Floats
    rates: Rates

    @classmethod
    def of(cls, community: Community, value_of: Callable[[Term], float]) -> Self:
        """The community with each coefficient held at one value."""
        rates = community.reaction.evaluated(value_of)
        diffusion = [value_of(species.movement.diffusion) for species in community]
        return cls(community.names, np.array(diffusion), rates)

    @property
    def has_few_species(self) -> bool:
        """Whether every subset of the species can be tried."""
        return len(self.names) <= MOST_FOR_ALL_SUBSETS

    @cached_property
    def competition(self) -> Floats:
        """The matrix of slopes a_ij."""
        indices = range(len(self.names))
        return np.array([[self.rates.competition(i, j) for j in indices] for i in indices])

    def per_capita(self, densities: Floats) -> Floats:
        """Each species' growth rate among these densities."""
        indices = range(len(self.names))
        return np.array([self.rates.per_capita(species, densities) for species in indices])


@dataclass(frozen=True)
class Invasion:
    """How a species fares when it is rare among the residents of an equilibrium."""

    invader: str
    growth_rate: float
    outcome: Outcome
    speed: float | None
    """2√(D × growth rate), if that is above 0. A real front is at least this fast."""


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state that does not change."""

    densities: Floats
    eigenvalues: np.ndarray
    """Those of the reaction's Jacobian, with the largest real part first."""
    stability: Stability
    is_isolated: bool
    """Whether it stands alone. If not, it is the most even state of a whole family."""
    forms_patterns: bool
    """Whether it is stable if stirred, yet unstable with diffusion (a Turing instability)."""
    invasions: tuple[Invasion, ...]


def find_equilibria(community: UniformCommunity) -> list[Equilibrium]:
    """The equilibria of every set of species; in a large community, of up to two, or of all."""
    count = len(community.names)
    sizes = range(count + 1) if community.has_few_species else (0, 1, 2, count)
    found = []
    for size in sizes:
        for present in itertools.combinations(range(count), size):
            state = _state_of(community, list(present))
            if state:
                found.append(_describe(community, *state))
    return found


def _state_of(community: UniformCommunity, present: list[int]) -> tuple[Floats, bool] | None:
    """The equilibrium of exactly these species, if there is one, and whether it is isolated."""
    densities = np.zeros(len(community.names))
    if not present:
        return densities, True
    matrix, right, units = _equilibrated(
        community.competition[np.ix_(present, present)], community.per_capita(densities)[present]
    )
    is_isolated = bool(np.linalg.svd(matrix, compute_uv=False).min() > _ZERO)
    scaled = np.linalg.solve(matrix, right) if is_isolated else _most_even_solution(matrix, right)
    if scaled.min() <= _ZERO * scaled.max():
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


def _describe(community: UniformCommunity, densities: Floats, is_isolated: bool) -> Equilibrium:
    is_present = densities > 0
    growth_rates = community.per_capita(densities)
    cancelling = np.abs(community.competition) @ densities
    growth_rates[is_present | (np.abs(growth_rates) <= _ZERO * cancelling)] = 0

    # With each resident measured in its own density, the Jacobian is free of units. It is block
    # triangular, so the absent species' columns can be left out without changing an eigenvalue.
    jacobian = np.diag(growth_rates)
    jacobian[is_present] -= community.competition[is_present] * densities
    eigenvalues = _eigenvalues(jacobian)
    stability = _stability(eigenvalues[0].real)
    is_stable = stability is Stability.STABLE
    return Equilibrium(
        densities=densities,
        eigenvalues=eigenvalues,
        stability=stability,
        is_isolated=is_isolated,
        forms_patterns=is_stable and _has_growing_wave(jacobian, community.diffusion),
        invasions=tuple(
            _invasion(community, densities, invader, growth_rates[invader])
            for invader in np.flatnonzero(~is_present).tolist()
        ),
    )


def _eigenvalues(jacobian: Floats) -> np.ndarray:
    """The eigenvalues less their rounding error, with the largest real part first."""
    eigenvalues = np.linalg.eigvals(jacobian).astype(complex)
    rounding = _ZERO * np.abs(jacobian).max()
    eigenvalues.real[np.abs(eigenvalues.real) <= rounding] = 0
    eigenvalues.imag[np.abs(eigenvalues.imag) <= rounding] = 0
    return np.sort(eigenvalues)[::-1]


def _stability(largest_real_part: float) -> Stability:
    if largest_real_part > 0:
        return Stability.UNSTABLE
    if largest_real_part < 0:
        return Stability.STABLE
    return Stability.DEGENERATE


def _has_growing_wave(jacobian: Floats, diffusion: Floats) -> bool:
    if not diffusion.any():
        return False
    rate = np.abs(jacobian).max()
    squares = rate / diffusion.max() * _WAVENUMBERS_SQUARED
    with_diffusion = jacobian - squares[:, None, None] * np.diag(diffusion)
    return bool(np.linalg.eigvals(with_diffusion).real.max() > _ZERO * rate)


def _invasion(
    community: UniformCommunity, densities: Floats, invader: int, growth_rate: float
) -> Invasion:
    name = community.names[invader]
    if growth_rate > 0:
        speed = 2 * math.sqrt(community.diffusion[invader] * growth_rate)
        return Invasion(name, growth_rate, Outcome.INVADES, speed)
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
    if abs(room - crowding) <= _ZERO * abs(crowding):
        return Outcome.NEUTRAL
    return Outcome.INVADES_SLOWLY if room > crowding else Outcome.FAILS_SLOWLY
