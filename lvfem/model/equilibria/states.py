"""A uniform equilibrium, and what its Jacobian says about it."""

from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from lvfem.arrays import Floats
from lvfem.model.equilibria.waves import ZERO, Pattern, drifting_speeds, fastest_pattern


class Stability(StrEnum):
    """The sign of the eigenvalues' largest real part, in words."""

    STABLE = "stable"
    UNSTABLE = "unstable"
    DEGENERATE = "degenerate"


class Outcome(StrEnum):
    """What becomes of a rare invader. The last four are for a growth rate of 0."""

    INVADES = "invades"
    FAILS = "fails"
    INVADES_SLOWLY = "invades slowly"
    FAILS_SLOWLY = "fails slowly"
    NEUTRAL = "neutral"
    UNDECIDED = "undecided"

    @property
    def is_slow(self) -> bool:
        return self in (Outcome.INVADES_SLOWLY, Outcome.FAILS_SLOWLY)


@dataclass(frozen=True)
class Invasion:
    """How a species fares when it is rare among the residents of an equilibrium."""

    invader: str
    growth_rate: float | None
    """None if it depends on just how rare the species is, so that there is no linear speed."""
    outcome: Outcome
    speed: float | None
    """That of the linearised equations, if it grows. A real front is at least this fast."""
    together_with: tuple[str, ...] = ()
    """The other rare species that make it and are made by it, such as its other life stages."""
    speed_with_drift: float | None = None
    speed_against_drift: float | None = None
    """The same two ways along a drift. A negative one is washed downstream."""

    def drifting(self, jacobian: Floats, diffusion: Floats, drift: Floats) -> "Invasion":
        """The same with its speeds along the drift, given what its rare species have."""
        if self.speed is None:
            return self
        downstream, upstream = drifting_speeds(jacobian, diffusion, drift)
        return replace(self, speed_with_drift=downstream, speed_against_drift=upstream)


@dataclass(frozen=True)
class Equilibrium:
    """A uniform state that does not change."""

    densities: Floats
    eigenvalues: np.ndarray
    """Those of the reaction's Jacobian, with the largest real part first."""
    stability: Stability
    is_isolated: bool
    """Whether it stands alone. If not, it is one of a whole family."""
    forms_patterns: bool
    """Whether it is stable if stirred, yet unstable with diffusion (a Turing instability)."""
    invasions: tuple[Invasion, ...]
    pattern: Pattern | None
    """The wave that then grows fastest."""

    @classmethod
    def of(
        cls,
        densities: Floats,
        jacobian: Floats,
        diffusion: Floats,
        is_isolated: bool,
        invasions: tuple[Invasion, ...],
    ) -> "Equilibrium":
        """`jacobian` may be any matrix that differs from it only by the species' units."""
        eigenvalues = eigenvalues_of(jacobian)
        stability = _stability(eigenvalues[0].real)
        # Stirring keeps the sums along which a family lies, so a family can be stable too.
        is_calm = stability is Stability.STABLE or (not is_isolated and eigenvalues[0].real == 0)
        pattern = fastest_pattern(jacobian, diffusion) if is_calm else None
        return cls(
            densities=densities,
            eigenvalues=eigenvalues,
            stability=stability,
            is_isolated=is_isolated,
            forms_patterns=pattern is not None,
            invasions=invasions,
            pattern=pattern,
        )


def eigenvalues_of(jacobian: Floats) -> np.ndarray:
    """The eigenvalues less their rounding error, with the largest real part first."""
    eigenvalues = np.linalg.eigvals(jacobian).astype(complex)
    rounding = ZERO * np.abs(jacobian).max()
    eigenvalues.real[np.abs(eigenvalues.real) <= rounding] = 0
    eigenvalues.imag[np.abs(eigenvalues.imag) <= rounding] = 0
    return np.sort(eigenvalues)[::-1]


def _stability(largest_real_part: float) -> Stability:
    if largest_real_part > 0:
        return Stability.UNSTABLE
    if largest_real_part < 0:
        return Stability.STABLE
    return Stability.DEGENERATE
