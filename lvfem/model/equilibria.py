"""The uniform states of a community, their stability, and who can invade them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from lvfem.arrays import Floats

MOST_FOR_ALL_SUBSETS = 12
_ZERO = 1e-9
"""Relative to the terms that cancel."""


@dataclass(frozen=True)
class Rates:
    names: tuple[str, ...]
    diffusion: Floats
    growth: Floats
    competition: Floats


@dataclass(frozen=True)
class Invasion:
    invader: str
    growth_rate: float
    """When rare."""
    outcome: str
    """ "invades", "fails"; or at a growth rate of 0, "invades slowly", "fails slowly" or "neutral"."""
    speed: float | None
    """2√(D × growth rate). A real front is at least this fast."""


@dataclass(frozen=True)
class Equilibrium:
    densities: Floats
    eigenvalues: np.ndarray
    stability: str
    """ "stable", "unstable", or "degenerate" if the largest real part is 0."""
    is_isolated: bool
    """If not, this is the most even state of a whole family."""
    forms_patterns: bool
    """Stable if stirred, yet unstable with diffusion."""
    invasions: tuple[Invasion, ...]


def find_equilibria(rates: Rates) -> list[Equilibrium]:
    """Of every set of species; or of a large community, of those with up to two species, and of all together."""
    count = len(rates.names)
    sizes = range(count + 1) if count <= MOST_FOR_ALL_SUBSETS else (0, 1, 2, count)
    subsets = (
        list(subset) for size in sizes for subset in itertools.combinations(range(count), size)
    )
    return [_describe(rates, *state) for subset in subsets if (state := _state_of(rates, subset))]


def _state_of(rates: Rates, present: list[int]) -> tuple[Floats, bool] | None:
    """With exactly these species above zero."""
    densities = np.zeros(len(rates.names))
    if not present:
        return densities, True
    # Rows and columns are scaled, so that no choice of units looks singular.
    block = rates.competition[np.ix_(present, present)]
    units = np.where(np.diag(block) != 0, np.abs(np.diag(block)), np.abs(block).max(axis=0))
    units = np.where(units > 0, units, 1.0)
    rows = np.abs(block / units).max(axis=1)
    rows = np.where(rows > 0, rows, np.abs(rates.growth[present]) + (rates.growth[present] == 0))
    block, right = block / units / rows[:, None], rates.growth[present] / rows
    size, count = np.abs(right).max() or 1.0, len(present)
    is_isolated = bool(np.linalg.svd(block, compute_uv=False).min() > _ZERO)
    if is_isolated:
        scaled = np.linalg.solve(block, right / size)
    else:
        rarest = linprog(
            -np.eye(count + 1)[-1], np.c_[-np.eye(count), np.ones(count)], np.zeros(count),
            np.c_[block, np.zeros(count)], right / size, [(0, None)] * count + [(0, 1)],
        )  # fmt: skip
        scaled = rarest.x[:count] if rarest.success else np.zeros(count)
    if scaled.min() <= _ZERO * scaled.max():
        return None
    densities[present] = scaled * size / units
    return densities, is_isolated


def _describe(rates: Rates, densities: Floats, is_isolated: bool) -> Equilibrium:
    f, terms = rates.growth - rates.competition @ densities, np.abs(rates.competition) @ densities
    f[(densities > 0) | (np.abs(f) <= _ZERO * terms)] = 0
    # Similar to the Jacobian but for its rows of absent species, which are triangular; and free of density units.
    jacobian = np.diag(f) - (densities > 0)[:, None] * rates.competition * densities
    scale = np.abs(jacobian).max()
    eigenvalues = np.linalg.eigvals(jacobian).astype(complex)
    for part in (eigenvalues.real, eigenvalues.imag):
        part[np.abs(part) <= _ZERO * scale] = 0
    highest = eigenvalues.real.max()
    stability = "unstable" if highest > 0 else "stable" if highest < 0 else "degenerate"
    forms_patterns = False
    if highest < 0 and rates.diffusion.any():
        squares = scale / rates.diffusion.max() * np.geomspace(1e-4, 1e6, 200)
        with_diffusion = np.linalg.eigvals(
            jacobian - squares[:, None, None] * np.diag(rates.diffusion)
        )
        forms_patterns = bool(with_diffusion.real.max() > _ZERO * scale)
    invasions = tuple(
        _invasion(rates, densities, i, f[i]) for i in np.flatnonzero(densities == 0).tolist()
    )
    return Equilibrium(
        densities, np.sort(eigenvalues)[::-1], stability, is_isolated, forms_patterns, invasions
    )


def _invasion(rates: Rates, densities: Floats, invader: int, growth_rate: float) -> Invasion:
    name, matrix, residents = rates.names[invader], rates.competition, np.flatnonzero(densities)
    if growth_rate > 0:
        return Invasion(
            name, growth_rate, "invades", 2 * math.sqrt(rates.diffusion[invader] * growth_rate)
        )
    if growth_rate < 0:
        return Invasion(name, growth_rate, "fails", None)
    # The next order decides: the invader crowds itself, but also makes room by pushing the residents back.
    pushed = np.linalg.lstsq(matrix[np.ix_(residents, residents)], matrix[residents, invader])[0]
    own, room = matrix[invader, invader], matrix[invader, residents] @ pushed
    if abs(room - own) <= _ZERO * abs(own):
        return Invasion(name, 0.0, "neutral", None)
    return Invasion(name, 0.0, "invades slowly" if room > own else "fails slowly", None)
