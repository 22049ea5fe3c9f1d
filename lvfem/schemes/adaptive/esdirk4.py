"""Steps that are implicit in the reaction too, for rates that lie far apart.

The method is the implicit half of ARK4. Each stage is solved by Newton's iteration, whose matrix
is approximately factorised: a small solve at each node, and then each species' linear stage.
"""

from pathlib import Path

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.adaptive.ark4 import ERROR, FRACTIONS, GAMMA, IMPLICIT, REMEDY
from lvfem.schemes.adaptive.reaction import CompiledReaction
from lvfem.schemes.base import largest_over_ranks, set_fixed_densities
from lvfem.schemes.control import Attempt

_MOST_ITERATIONS = 8
_SETTLED = 0.03
"""Of the tolerance: the change from one iteration to the next at which a stage is solved."""
_STALLED = 0.3
"""The same for the last iteration. Modes that are stiff in both parts settle slowly."""
_FAILURE = 16
"""In tolerances, the error that a stage which does not settle reports. It halves the step."""


class Esdirk4:
    """The stepper for stiff reactions. Everything is collective."""

    error_scale = 0.3

    def __init__(self, operators: Operators, reaction: CompiledReaction) -> None:
        self._operators = operators
        self._reaction = reaction
        self._kernels = operators.reaction.load_kernels(Path(__file__).with_suffix(".c"))
        self._is_fixed = np.zeros((reaction.count, operators.space.size), dtype=np.uint8)
        for row, fixed in zip(self._is_fixed, operators.fixed, strict=True):
            row[fixed.nodes] = 1

    def attempt(self, state: State, dt: float) -> Attempt:
        """Tries a step, and leaves the state alone."""
        start = state.densities
        first_flow = self._flow(start, state.time)
        slopes = np.empty((len(FRACTIONS), *start.shape))
        slopes[0] = first_flow + self._reaction(start, state.time)
        stage = start
        flow = first_flow
        for k in range(1, len(FRACTIONS)):
            time = state.time + FRACTIONS[k] * dt
            known = start + dt * np.tensordot(IMPLICIT[k, :k], slopes[:k], 1)
            # The first guess lies on the line through the start and the last stage.
            ratio = FRACTIONS[k] / (FRACTIONS[k - 1] or 1.0)
            stage = start + ratio * (stage - start)
            flow = first_flow + ratio * (flow - first_flow)
            if not self._settle(stage, flow, known, GAMMA * dt, time):
                peaks = np.ones(len(start))
                errors = np.full((len(start), 1), _FAILURE * self._operators.method.tolerance)
                return Attempt(start, errors, peaks)
            slopes[k] = (stage - known) / (GAMMA * dt)
        return Attempt(stage, self._errors(stage, slopes, dt, state.time + dt))

    def _settle(
        self, stage: Floats, flow: Floats, known: Floats, weight: float, time: float
    ) -> bool:
        """Iterates on u = known + weight (M⁻¹K u + F(u)), and says whether that has converged.

        `stage` and `flow` are u and M⁻¹K u. They come in as guesses, and are changed in place.
        """
        operators = self._operators
        set_fixed_densities(operators, stage, time)
        peaks = self._sizes(stage)
        for _ in range(_MOST_ITERATIONS):
            unmoved = stage - weight * flow
            unmoved += self._relaxed(known - unmoved, stage, peaks, weight, time, weight)
            if not np.isfinite(self._sizes(unmoved)).all():
                return False
            before = stage.copy()
            self._solve(unmoved, stage, weight, time)
            flow[:] = (stage - unmoved) / weight
            peaks = self._sizes(stage)
            changes = self._sizes(stage - before) / operators.method.tolerance
            if (changes <= _SETTLED * peaks).all():
                return True
        return bool((changes <= _STALLED * peaks).all())

    def _errors(self, result: Floats, slopes: Floats, dt: float, end: float) -> Floats:
        """The estimate of the error at each node, without the stiff modes of either part."""
        raw = dt * np.tensordot(ERROR, slopes, 1)
        relaxed = self._relaxed(raw, result, self._sizes(result), GAMMA * dt, end, of_rates=0.0)
        errors = np.zeros_like(result)
        if not np.isfinite(self._sizes(relaxed)).all():
            return errors + np.inf
        self._solve(relaxed, errors, GAMMA * dt, end, roughly=True)
        return errors

    def _relaxed(
        self, right: Floats, at: Floats, peaks: Floats, weight: float, time: float, of_rates: float
    ) -> Floats:
        """(I − weight J)⁻¹ (right + of_rates F), in the place of `right`."""
        self._kernels.relax(
            at.shape[1],
            *self._reaction.at(time),
            at,
            peaks,
            self._is_fixed,
            weight,
            of_rates,
            right,
        )
        return right

    def _solve(
        self, given: Floats, found: Floats, weight: float, time: float, roughly: bool = False
    ) -> None:
        """Solves (M − weight K) found = M given, for each species."""
        operators = self._operators
        for species, x in enumerate(found):
            right = operators.mass_times(given[species])
            operators.solve_stage(
                species, right, x, weight=weight, time=time, remedy=REMEDY, roughly=roughly
            )

    def _flow(self, densities: Floats, time: float) -> Floats:
        """M⁻¹K u."""
        operators = self._operators
        flows = np.zeros_like(densities)
        for species, flow in enumerate(flows):
            right = operators.transport_times(species, densities[species], time)
            if operators.space.lumped:
                flow[:] = right / operators.space.weights
            else:
                operators.solve_system(species, operators.mass, right, flow, time=time, series="M")
        return flows

    def _sizes(self, rows: Floats) -> Floats:
        return largest_over_ranks(self._operators.space.comm, np.abs(rows).max(axis=1, initial=0.0))
