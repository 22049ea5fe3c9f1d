"""The scheme of Li, Mergia and Patidar (arXiv:2604.12215): one linear stage for each species."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lvfem.model.method import Traits
from lvfem.model.stateful import History
from lvfem.schemes.base import EqualSteps, set_fixed_densities

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State


class Staggered:
    """Each stage solves (M − ½Δt (K + B(f̃))) û = M (uⁿ + ½Δt s̃), and then uⁿ⁺¹ = 2û − uⁿ.

    f̃ and s̃ are taken with û for the species before this one, and the extrapolation ũ for the rest.
    Without `fresh_stages` they have ũ throughout: the variant that the paper claims to improve on.
    """

    # At capacity, a root of the scheme's characteristic polynomial reaches −1 at rate × step = 1.
    # A dying population only changes sign, and only from twice that step.
    traits = Traits(
        order=2,
        own_keys=("assembly",),
        calm_step=0.5,
        stable_step=1.0,
        decay_weight=0.5,
        may_ring=True,
        takes_sources=True,
    )

    def __init__(self, operators: Operators, fresh_stages: bool = True) -> None:
        self._operators = operators
        self._fresh_stages = fresh_stages
        self._steps = EqualSteps(operators.method.step)
        # The slope is (uⁿ − uⁿ⁻¹) / Δt. Starting from 0 takes u⁻¹ = u⁰.
        self.history: History = {"slope": np.zeros((len(operators.names), operators.space.size))}

    def advance(self, state: State, stop: float) -> None:
        """Takes one step. Collective."""
        operators = self._operators
        now = state.densities
        dt, end = self._steps.next(state.time, stop)
        half_time = state.time + dt / 2
        remedy = f"Make time.step shorter than {dt:g}: growth × step must stay well under 1."

        # Each row starts as ũ, which is the solver's first guess, and its stage turns it into û.
        middle = now + dt / 2 * self.history["slope"]
        rivals = middle if self._fresh_stages else middle.copy()
        for species, fixed in enumerate(operators.fixed):
            growth, source = operators.reaction.split(species, rivals, half_time)
            known = now[species] if source is None else now[species] + dt / 2 * source
            middle[species, fixed.nodes] = (now[species, fixed.nodes] + fixed.at(end)) / 2
            operators.solve_stage(
                species,
                operators.mass_times(known),
                middle[species],
                weight=dt / 2,
                time=half_time,
                growth=growth,
                remedy=remedy,
            )

        half_change = np.subtract(middle, now, out=middle)
        now += 2 * half_change
        set_fixed_densities(operators, now, end)
        self.history["slope"] = np.multiply(half_change, 2 / dt, out=half_change)
        state.time = end

    def restore(self, state: State, history: History) -> None:
        """Goes on from a checkpoint."""
        self.history.update(history)
        self._steps.restart()

    def restart(self, state: State) -> None:
        """Forgets the last step, after the densities were changed from outside."""
        self.history["slope"] = np.zeros_like(state.densities)
        self._steps.restart()
