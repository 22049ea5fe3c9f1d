"""Densities that stay within their bounds at any step: Strang splitting, with flux correction. Second order."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.model.method import Traits
from lvfem.schemes.base import EqualSteps

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State

_GAMMA = 1 - math.sqrt(0.5)
"""Of Alexander's two-stage method, which is L-stable."""
_REMEDY = "Make time.step shorter."


class Positive:
    traits = Traits(
        order=2, lumping="required", accurate_step=1.0, needs_symmetry=True, needs_maximum=True
    )

    def __init__(self, operators: Operators) -> None:
        from lvfem.schemes.positive.limiter import Limiter

        self._operators, self._limiter = operators, Limiter(operators)
        self._steps = EqualSteps(operators.method.step)

    def advance(self, state: State, stop: float) -> None:
        dt, end = self._steps.next(state.time, stop)
        now, fixed = state.densities, self._operators.fixed
        self._react(now, state.time, dt / 2)
        for i in range(len(now)):
            now[i] = self._diffuse(i, now, state.time, dt)
        self._react(now, end - dt / 2, dt / 2)
        for density, boundary in zip(now, fixed, strict=True):
            density[boundary.nodes] = boundary.at(end)
        state.time = end

    def _react(self, densities: Floats, time: float, span: float) -> None:
        """Each species follows its exact logistic curve while the others wait: in order, and then back."""
        from lvfem.runtime.parallel import raising_on_all_ranks

        last, middle = len(densities) - 1, time + span / 2
        for i in (*range(last), *range(last, -1, -1)):
            rates = self._operators.reaction.at(middle)
            densities[i] = rates.advanced_alone(i, densities, span if i == last else span / 2)
        with raising_on_all_ranks(self._operators.space.comm):
            for i in np.flatnonzero(~np.isfinite(densities).all(axis=1)):
                raise RunError(
                    f'"{self._operators.names[i]}" grows without bound in the step from t = {time:g}. '
                    f"See that competition limits every species. If it does: {_REMEDY.lower()}"
                )

    def _diffuse(self, species: int, densities: Floats, time: float, dt: float) -> Floats:
        operators, old = self._operators, densities[species]
        nodes, final = (
            operators.fixed[species].nodes,
            self._final_boundary(species, densities, time, dt),
        )
        ceiling = operators.space.comm.allreduce(
            max(old.max(initial=0.0), final.max(initial=0.0)), op=max
        )

        def solve_stage(start: Floats, stage: Floats, fraction: float) -> Floats:
            stage[nodes] = (1 - fraction) * old[nodes] + fraction * final
            right = operators.mass_times(start)
            operators.solve_stage(species, right, stage, weight=_GAMMA * dt, time=time + dt / 2)
            return stage

        first = solve_stage(old, old.copy(), _GAMMA)
        change = first - old
        second = solve_stage(old + (1 / _GAMMA - 1) * change, first + change, 1.0)
        mean = (1 - _GAMMA) * first + _GAMMA * second
        return self._limiter.bounded(species, old, second, mean, ceiling, dt, time)

    def _final_boundary(self, species: int, densities: Floats, time: float, dt: float) -> Floats:
        """The fixed density less the half step of reaction still to come. Without that, the order falls to 1.

        The allowance is held to a factor of 2, and never rises above both the density's peak and the capacity.
        """
        fixed = self._operators.fixed[species]
        if not fixed:
            return np.zeros(0)
        middle, size = time + dt / 2, densities.shape[1]
        rates = self._operators.reaction.at(middle)
        wanted = fixed.at(time + dt)
        f = rates.per_capita(species, densities)[fixed.nodes]
        capacity = np.broadcast_to(rates.carrying_capacity(species), size)
        peak = self._operators.space.comm.allreduce(densities[species].max(initial=0.0), op=max)
        limit = np.fmax(np.maximum(wanted, peak), capacity[fixed.nodes])
        return np.minimum(wanted * np.exp(-dt / 2 * f).clip(0.5, 2), limit)
