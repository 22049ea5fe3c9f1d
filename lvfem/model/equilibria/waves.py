"""Small waves on a uniform state: the patterns that grow, and the speed of a rare invader."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from lvfem.arrays import Floats

ZERO = 1e-9
"""What counts as 0, relative to the terms that cancel. It leaves rounding seven digits."""
_LOG_WAVENUMBERS = np.log(np.geomspace(1e-4, 1e4, 400))
"""The waves that are tried, in units of √(the fastest rate / the largest diffusion)."""


@dataclass(frozen=True)
class Pattern:
    """The wave that grows fastest. Without a wavenumber, the shortest waves do."""

    wavenumber: float | None
    wavelength: float | None
    growth_rate: float


def fastest_pattern(jacobian: Floats, diffusion: Floats) -> Pattern | None:
    """The wave cos(kx) that grows fastest, if any grows."""
    rate = np.abs(jacobian).max()
    if not (diffusion.any() and rate):
        return None
    wavenumber, decline = _least(
        lambda k: -_growth_rates(jacobian, -(k**2), diffusion), math.sqrt(rate / diffusion.max())
    )
    if -decline <= ZERO * rate:
        return None
    if math.isinf(wavenumber):
        return Pattern(None, None, -decline)
    return Pattern(wavenumber, 2 * math.pi / wavenumber, -decline)


def linear_speed(jacobian: Floats, diffusion: Floats) -> float:
    """The least speed of any leading edge exp(−kx), for rare species that grow together."""
    if not diffusion.any():
        return 0.0
    growth_rate = np.linalg.eigvals(jacobian).real.max()
    if len(diffusion) == 1:
        return 2 * math.sqrt(diffusion[0] * growth_rate)
    _, speed = _least(
        lambda k: _growth_rates(jacobian, k**2, diffusion) / k,
        math.sqrt(growth_rate / diffusion.max()),
    )
    return speed


def drifting_speeds(
    jacobian: Floats, diffusion: Floats, drift: Floats
) -> tuple[float | None, float | None]:
    """The linear speeds with and against the fastest of these species' drifts, if they have any."""
    sizes = np.linalg.norm(drift, axis=1)
    if not sizes.any():
        return None, None
    along = drift @ drift[sizes.argmax()] / sizes.max()
    if np.ptp(along) == 0:
        still = linear_speed(jacobian, diffusion)
        return still + float(along[0]), still - float(along[0])
    growth_rate = np.linalg.eigvals(jacobian).real.max()
    unit = growth_rate / (sizes.max() + math.sqrt(growth_rate * diffusion.max()))

    def speed(velocities: Floats) -> float:
        def of_edge(k: Floats) -> Floats:
            carried = jacobian + k[:, None, None] * np.diag(velocities)
            return _growth_rates(carried, k**2, diffusion) / k

        return _least(of_edge, unit)[1]

    return speed(along), speed(-along)


def _growth_rates(jacobian: Floats, factors: Floats, diffusion: Floats) -> Floats:
    """The largest real part of an eigenvalue of J + factor D, for each factor."""
    matrices = jacobian + factors[:, None, None] * np.diag(diffusion)
    return np.linalg.eigvals(matrices).real.max(axis=1)


def _least(function: Callable[[Floats], Floats], unit: float) -> tuple[float, float]:
    """The wavenumber at which a function is least, which may be infinite, and its value there."""
    values = function(unit * np.exp(_LOG_WAVENUMBERS))
    # A narrow band of growing waves can lie between two samples, at any dip.
    dips = np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])) + 1
    candidates = [(values[0], unit * math.exp(_LOG_WAVENUMBERS[0])), (values[-1], math.inf)]
    for dip in dips[np.argsort(values[dips])[:3]]:
        best = minimize_scalar(
            lambda log: function(unit * np.exp([log]))[0],
            bounds=_LOG_WAVENUMBERS[[dip - 1, dip + 1]],
            options={"xatol": 1e-9},
        )
        candidates.append((best.fun, unit * math.exp(best.x)))
    value, wavenumber = min(candidates)
    return wavenumber, float(value)
