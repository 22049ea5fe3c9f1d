"""The paper's rival: Crank–Nicolson for diffusion, and Adams–Bashforth for the reaction. Second order."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lvfem.model.method import Traits
from lvfem.schemes.base import EqualSteps, History

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State


class Imex:
    """Solves (M − ½Δt K) û = M uⁿ + ½Δt R̃, where R̃ is B(f) u carried on to the half step; then uⁿ⁺¹ = 2û − uⁿ."""

    traits = Traits(order=2, calm_step=0.5, stable_step=1.0, decay_weight=1.0, may_ring=True)

    def __init__(self, operators: Operators) -> None:
        self._operators, self._steps = operators, EqualSteps(operators.method.step)
        # With no step before it, the first is Euler's, which keeps the order.
        zeros = np.zeros((len(operators.names), operators.space.size))
        self.history: History = {"reaction": zeros, "slope": zeros.copy(), "step": np.array(np.inf)}

    def advance(self, state: State, stop: float) -> None:
        dt, end = self._steps.next(state.time, stop)
        now, operators, history = state.densities, self._operators, self.history
        remedy = f"Make time.step shorter than {dt:g}."
        reaction = np.array(
            [
                operators.reaction_times(f(now, state.time), u)
                for f, u in zip(operators.net_growth, now, strict=True)
            ]
        )
        ahead = reaction + dt / (2 * history["step"]) * (reaction - history["reaction"])
        middle = now + dt / 2 * history["slope"]
        for i, fixed in enumerate(operators.fixed):
            middle[i, fixed.nodes] = (now[i, fixed.nodes] + fixed.at(end)) / 2
            right = operators.mass_times(now[i]) + dt / 2 * ahead[i]
            operators.solve_stage(
                i, right, middle[i], weight=dt / 2, time=state.time + dt / 2, remedy=remedy
            )
        change = 2 * (middle - now)
        now += change
        for i, fixed in enumerate(operators.fixed):
            now[i, fixed.nodes] = fixed.at(end)
        self.history, state.time = (
            {"reaction": reaction, "slope": change / dt, "step": np.array(dt)},
            end,
        )
