"""The scheme of Li, Mergia and Patidar: one linear stage per species. Second order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lvfem.model.method import Traits
from lvfem.schemes.base import EqualSteps, History

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State


class Staggered:
    """Each stage solves (M − ½Δt (D K + B(f̃))) û = M uⁿ, and then uⁿ⁺¹ = 2û − uⁿ."""

    traits = Traits(order=2, own_keys=("assembly",), calm_step=0.5, stable_step=1.0, may_ring=True)

    def __init__(self, operators: Operators, fresh_stages: bool = True) -> None:
        """Without `fresh_stages`, f̃ has ũ throughout: the variant that the paper claims to improve on."""
        self._operators = operators
        self._fresh_stages = fresh_stages
        self._steps = EqualSteps(operators.method.step)
        # (uⁿ − uⁿ⁻¹) / Δt. Starting from 0 takes u⁻¹ = u⁰.
        self.history: History = {"slope": np.zeros((len(operators.names), operators.space.size))}

    def advance(self, state: State, stop: float) -> None:
        dt, end = self._steps.next(state.time, stop)
        half_time, now, operators = state.time + dt / 2, state.densities, self._operators
        remedy = f"Make time.step shorter than {dt:g}: growth × step must stay well under 1."
        # Each row starts as ũ, which is also the solver's first guess, and its stage turns it into û.
        middle = now + dt / 2 * self.history["slope"]
        rivals = middle if self._fresh_stages else middle.copy()
        for i, fixed in enumerate(operators.fixed):
            growth = operators.reaction.per_capita(i, rivals, half_time)
            middle[i, fixed.nodes] = (now[i, fixed.nodes] + fixed.at(end)) / 2
            right = operators.mass_times(now[i])
            operators.solve_stage(
                i, right, middle[i], weight=dt / 2, time=half_time, growth=growth, remedy=remedy
            )
        middle -= now
        now += 2 * middle
        for i, fixed in enumerate(operators.fixed):
            now[i, fixed.nodes] = fixed.at(end)
        self.history["slope"], state.time = np.multiply(middle, 2 / dt, out=middle), end
