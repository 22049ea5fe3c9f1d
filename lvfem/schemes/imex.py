"""The paper's rival: Crank–Nicolson for diffusion, and Adams–Bashforth for the reaction."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lvfem.arrays import Floats
from lvfem.model.method import Traits
from lvfem.model.stateful import History
from lvfem.schemes.base import EqualSteps, set_fixed_densities

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State


class Imex:
    """Solves (M − ½Δt K) û = M uⁿ + ½Δt R̃, and then uⁿ⁺¹ = 2û − uⁿ.

    R̃ is the reaction B(f) u + M s, extrapolated from the last two steps to the half step.
    """

    # Adams–Bashforth is stable for decay up to rate × step = 1, at capacity or while dying out.
    traits = Traits(
        order=2,
        calm_step=0.5,
        stable_step=1.0,
        decay_weight=1.0,
        may_ring=True,
        takes_sources=True,
    )

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._steps = EqualSteps(operators.method.step)
        self.history = self._empty_history()

    def advance(self, state: State, stop: float) -> None:
        """Takes one step. Collective."""
        operators = self._operators
        last = self.history
        now = state.densities
        dt, end = self._steps.next(state.time, stop)
        reaction = self._reaction(state)
        extrapolated = reaction + dt / (2 * last["step"]) * (reaction - last["reaction"])

        # The slope serves only for the solver's first guess.
        middle = now + dt / 2 * last["slope"]
        for species, fixed in enumerate(operators.fixed):
            middle[species, fixed.nodes] = (now[species, fixed.nodes] + fixed.at(end)) / 2
            operators.solve_stage(
                species,
                operators.mass_times(now[species]) + dt / 2 * extrapolated[species],
                middle[species],
                weight=dt / 2,
                time=state.time + dt / 2,
                remedy=f"Make time.step shorter than {dt:g}.",
            )

        change = 2 * (middle - now)
        now += change
        set_fixed_densities(operators, now, end)
        self.history = {"reaction": reaction, "slope": change / dt, "step": np.array(dt)}
        state.time = end

    def restore(self, state: State, history: History) -> None:
        """Goes on from a checkpoint."""
        self.history.update(history)
        self._steps.restart()

    def restart(self, state: State) -> None:
        """Forgets the last step, after the densities were changed from outside."""
        self.history = self._empty_history()
        self._steps.restart()

    def _reaction(self, state: State) -> Floats:
        """B(f) u + M s, with a row for each species."""
        operators = self._operators
        reaction = np.empty_like(state.densities)
        for species, density in enumerate(state.densities):
            growth, source = operators.reaction.split(species, state.densities, state.time)
            reaction[species] = operators.reaction_times(growth, density)
            if source is not None:
                reaction[species] += operators.mass_times(source)
        return reaction

    def _empty_history(self) -> History:
        """An endless last step makes the first step Euler's, which keeps the order."""
        shape = (len(self._operators.names), self._operators.space.size)
        return {"reaction": np.zeros(shape), "slope": np.zeros(shape), "step": np.array(np.inf)}
