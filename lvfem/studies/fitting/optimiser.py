"""Climbing a log-likelihood by Fisher scoring, within SciPy's reflective trust region."""

from contextlib import suppress
from typing import NamedTuple, Protocol

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from lvfem.arrays import Floats, Indices
from lvfem.studies.fitting.likelihood import Quadratic
from lvfem.studies.fitting.scaling import rounded

VAGUE = 1.0
"""Added to each parameter's information, so that none is less sure than its whole range."""
_UNIT = 0.1
"""Of the cube. The first step is about this long."""
_MOST_TRIES = 120
_MOST_REFUSALS = 7
_REFUSALS_NEAR_THE_TOP = 2
_NEAR_THE_TOP = 30
"""Times the gain that is enough."""
_STALLED_STEPS = 4


class Surface(Protocol):
    """A log-likelihood over the unit cube."""

    def height(self, place: Floats) -> float:
        """Minus infinity where a run fails."""

    def quadratic(self, place: Floats, free: Indices) -> Quadratic: ...


class Summit(NamedTuple):
    """Where a climb ended."""

    place: Floats
    height: float
    gain_left: float = 0.0
    """How much higher the quadratic there promises."""


class _Arrived(Exception):
    pass


def climb(surface: Surface, start: Floats, free: Indices, enough: float) -> Summit:
    """Goes uphill along the `free` axes, until less than `enough` is left to gain."""
    start = rounded(start)
    summit = Summit(start, surface.height(start))
    if not len(free) or not np.isfinite(summit.height):
        return summit
    ascent = _Ascent(surface, summit, free, enough)
    with suppress(_Arrived):
        least_squares(
            ascent.residuals,
            ascent.origin,
            ascent.jacobian,
            bounds=ascent.bounds,
            ftol=None,
            gtol=None,
            xtol=1e-9,
            x_scale=1.0,
            max_nfev=_MOST_TRIES,
        )
    return ascent.summit


def newton_step(quadratic: Quadratic, place: Floats, free: Indices) -> tuple[Floats, float]:
    """The step to the quadratic's top within the cube, and the gain there."""
    gradient = quadratic.gradient[free]
    information = quadratic.information[np.ix_(free, free)]
    root = _square_root(information, VAGUE)
    limits = (-place[free], 1 - place[free])
    step = np.zeros(len(place))
    step[free] = lsq_linear(root, np.linalg.solve(root.T, gradient), limits, method="bvls").x
    return step, float(gradient @ step[free] - np.sum((root @ step[free]) ** 2) / 2)


class _Ascent:
    """A log-likelihood in the guise of a sum of squares, for `least_squares`.

    The one residual that is not 0 carries the height below a far ceiling. The Jacobian's first row
    gives the gradient, and its others the information.
    """

    def __init__(self, surface: Surface, start: Summit, free: Indices, enough: float) -> None:
        self._surface = surface
        self._start = start.place
        self._free = free
        self._enough = enough
        self._ceiling = abs(start.height) + 1e9
        self._refusals = 0
        self._heights: list[float] = []
        self._last: tuple[Floats, Floats] | None = None
        self._tried = start
        self.summit = start._replace(gain_left=np.inf)
        # The first trust region is as large as the first point is far from 0.
        self.origin = np.full(len(free), len(free) ** -0.5)
        self.bounds = tuple(self.origin + (end - start.place[free]) / _UNIT for end in (0, 1))

    def residuals(self, point: Floats) -> Floats:
        is_near = self.summit.gain_left < _NEAR_THE_TOP * self._enough
        if self._refusals >= (_REFUSALS_NEAR_THE_TOP if is_near else _MOST_REFUSALS):
            raise _Arrived
        self._refusals += 1
        place = self._start.copy()
        place[self._free] += _UNIT * (point - self.origin)
        place = rounded(place)
        if not np.array_equal(place, self._tried.place):
            self._tried = Summit(place, self._surface.height(place))
        return np.append(self._depth(), np.zeros(len(point)))

    def jacobian(self, point: Floats) -> Floats:
        """It is asked for only at the point last tried, and only if that was taken."""
        free = self._free
        place, height, _ = self._tried
        quadratic = self._surface.quadratic(place, free)
        _, gain = newton_step(quadratic, place, free)
        self.summit = Summit(place, height, gain)
        self._refusals = 0
        self._heights.append(height)
        recent = self._heights[-1 - _STALLED_STEPS :]
        if gain < self._enough or (len(recent) > _STALLED_STEPS and np.ptp(recent) < self._enough):
            raise _Arrived
        gradient = quadratic.gradient[free]
        information = quadratic.information[np.ix_(free, free)]
        if self._last:
            information = _with_secant(
                information, place[free] - self._last[0], self._last[1] - gradient
            )
        self._last = (place[free], gradient)
        return _UNIT * np.vstack([-gradient / self._depth(), _square_root(information, 0.0)])

    def _depth(self) -> float:
        return float(np.sqrt(2 * (self._ceiling - self._tried.height)))


def _with_secant(information: Floats, step: Floats, change: Floats) -> Floats:
    """With the curvature that the last step met, by one BFGS update.

    Where the model is not the truth, the information alone makes the last steps converge slowly.
    """
    expected = information @ step
    if not 0.2 * step @ expected < step @ change < 5 * step @ expected or step @ expected > 100:
        return information
    met = np.outer(change, change) / (step @ change)
    return information - np.outer(expected, expected) / (step @ expected) + met


def _square_root(matrix: Floats, added: float) -> Floats:
    """An R for which RᵀR is the matrix, with something added to its diagonal."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(min=0) + added)).T
