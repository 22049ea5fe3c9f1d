"""The scheme of Li, Mergia and Patidar: one linear stage per species. Second order."""

import numpy as np

from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.fem.solver import SolveFailure
from lvfem.fem.state import State
from lvfem.schemes.base import EqualSteps


class Staggered:
    """Each stage solves (M − ½Δt (D K + B(f̃))) û = M uⁿ, and then uⁿ⁺¹ = 2û − uⁿ."""

    order = 2

    def __init__(self, operators: Operators) -> None:
        self._operators, self._mass, self._solver = operators, operators.mass, operators.solver
        self._build_stage = operators.stage_builder()
        self._steps = EqualSteps(operators.method.step)
        # (uⁿ − uⁿ⁻¹) / Δt. Starting from 0 takes u⁻¹ = u⁰.
        self._slope = np.zeros((len(operators.names), operators.space.size))
        self._right = np.empty(operators.space.size)

    def advance(self, state: State, stop: float) -> None:
        dt, end = self._steps.next(state.time, stop)
        half_time, now, operators = state.time + dt / 2, state.densities, self._operators
        # Each row starts as ũ, which is also the solver's first guess, and its stage turns it into û.
        middle = now + dt / 2 * self._slope
        for i, fixed in enumerate(operators.fixed):
            self._build_stage(i, dt, operators.net_growth[i](middle, half_time), half_time)
            middle[i, fixed.nodes] = (now[i, fixed.nodes] + fixed.at(end)) / 2
            try:
                self._solver.solve(
                    self._mass.times(now[i], self._right), middle[i], fixed.nodes if fixed else None
                )
            except SolveFailure as failure:
                raise RunError(
                    f'the linear solve for "{state.names[i]}" failed in the step from t = {state.time:g} '
                    f"({failure}). Make time.step shorter than {dt:g}: growth × step must stay well under 1."
                ) from None
        change = 2 * (middle - now)
        now += change
        for i, fixed in enumerate(operators.fixed):
            now[i, fixed.nodes] = fixed.at(end)
        self._slope, state.time = change / dt, end
