"""A scheme that keeps densities within their bounds at any step."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.model.method import Traits
from lvfem.model.reaction.lotka_volterra import LotkaVolterraRates
from lvfem.model.stateful import History
from lvfem.schemes.base import EqualSteps, largest_over_ranks, set_fixed_densities

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State

_GAMMA = 1 - math.sqrt(0.5)
"""The diagonal of Alexander's two-stage method, which makes it L-stable and of second order."""
_MOST_BOUNDARY_FACTOR = 2
"""The limit on a fixed density's correction, which is a series in the step and fails if long."""


class Positive:
    """Strang splitting: half a step of reaction, a limited step of diffusion, and another half."""

    traits = Traits(
        order=2,
        lumping="required",
        accurate_step=1.0,
        keeps_bounds=True,
        takes_sources=True,
    )

    def __init__(self, operators: Operators) -> None:
        from lvfem.schemes.positive.limiter import Limiter
        from lvfem.schemes.positive.reacting import reactor_of

        self._operators = operators
        self._comm = operators.space.comm
        self._steps = EqualSteps(operators.method.step)
        self._reactor = reactor_of(operators)
        self.limiter = Limiter(operators)
        self.history: History = {}

    def advance(self, state: State, stop: float) -> None:
        """Takes one step. Collective."""
        densities = state.densities
        dt, end = self._steps.next(state.time, stop)
        self._react(densities, state.time, dt / 2)
        for species in range(len(densities)):
            densities[species] = self._diffuse(species, densities, state.time, dt)
        self._react(densities, end - dt / 2, dt / 2)
        set_fixed_densities(self._operators, densities, end)
        state.time = end

    def restore(self, state: State, history: History) -> None:
        """Goes on from a checkpoint, in which this scheme keeps nothing."""
        self._steps.restart()

    def restart(self, state: State) -> None:
        """Goes on after the densities were changed from outside."""
        self._steps.restart()

    def _react(self, densities: Floats, time: float, span: float) -> None:
        """Advances the densities by the reaction alone."""
        self._reactor(densities, time, span)
        sizes = largest_over_ranks(self._comm, np.abs(densities).max(axis=1, initial=0.0))
        if not np.isfinite(sizes).all():
            raise RunError(
                f'"{self._operators.names[sizes.argmax()]}" grows without bound in the step from '
                f"t = {time:g}. See that competition limits every species. "
                "If it does: make time.step shorter."
            )

    def _diffuse(self, species: int, densities: Floats, time: float, dt: float) -> Floats:
        """One species' density after a step of its movement alone."""
        operators = self._operators
        old = densities[species]
        nodes = operators.fixed[species].nodes
        final = self._final_boundary(species, densities, time, dt)

        def solved(start: Floats, guess: Floats, fraction: float) -> Floats:
            guess[nodes] = (1 - fraction) * old[nodes] + fraction * final
            right = operators.mass_times(start)
            operators.solve_stage(species, right, guess, weight=_GAMMA * dt, time=time + dt / 2)
            return guess

        first = solved(old, old.copy(), _GAMMA)
        change = first - old
        second = solved(old + (1 / _GAMMA - 1) * change, first + change, 1.0)
        return self.limiter.bounded(
            species,
            old=old,
            high=second,
            mean=(1 - _GAMMA) * first + _GAMMA * second,
            dt=dt,
            time=time,
        )

    def _final_boundary(self, species: int, densities: Floats, time: float, dt: float) -> Floats:
        """The fixed density at the step's end, less the half step of reaction still to come.

        Without that correction the order falls to 1. Under Lotka–Volterra, it never lifts the
        density above both the species' peak and its capacity.
        """
        fixed = self._operators.fixed[species]
        if not fixed:
            return np.zeros(0)
        rates = self._operators.reaction.at(time + dt / 2)
        wanted = fixed.at(time + dt)
        growth, source = rates.split(species, densities)
        factor = np.exp(-dt / 2 * growth[fixed.nodes])
        factor = factor.clip(1 / _MOST_BOUNDARY_FACTOR, _MOST_BOUNDARY_FACTOR)
        if not isinstance(rates, LotkaVolterraRates):
            gained = 0.0 if source is None else dt / 2 * source[fixed.nodes]
            return np.maximum(wanted - gained, 0) * factor
        capacity = np.broadcast_to(rates.carrying_capacity(species), densities.shape[1])
        peak = largest_over_ranks(self._comm, densities[species].max(initial=0.0))
        limit = np.fmax(np.maximum(wanted, peak), capacity[fixed.nodes])
        return np.minimum(wanted * factor, limit)
