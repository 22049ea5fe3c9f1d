"""Steps that are implicit in diffusion and explicit in the reaction.

They serve stiff grids and a consistent M. The method is ARK4(3)6L[2]SA of Kennedy and Carpenter
(Applied Numerical Mathematics 44, 2003).
"""

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.adaptive.reaction import CompiledReaction
from lvfem.schemes.base import set_fixed_densities
from lvfem.schemes.control import Attempt

_STAGES = 6


def _tableau(*rows: list[float]) -> Floats:
    """A Butcher matrix, from the leading entries of every row but the first, which is zero."""
    return np.array([np.pad(row, (0, _STAGES - len(row))) for row in ([0.0], *rows)])


EXPLICIT = _tableau(
    [1 / 2],
    [13861 / 62500, 6889 / 62500],
    [
        -116923316275 / 2393684061468,
        -2731218467317 / 15368042101831,
        9408046702089 / 11113171139209,
    ],
    [
        -451086348788 / 2902428689909,
        -2682348792572 / 7519795681897,
        12662868775082 / 11960479115383,
        3355817975965 / 11060851509271,
    ],
    [
        647845179188 / 3216320057751,
        73281519250 / 8382639484533,
        552539513391 / 3454668386233,
        3354512671639 / 8306763924573,
        4040 / 17871,
    ],
)
IMPLICIT = _tableau(
    [1 / 4, 1 / 4],
    [8611 / 62500, -1743 / 31250, 1 / 4],
    [5012029 / 34652500, -654441 / 2922500, 174375 / 388108, 1 / 4],
    [
        15267082809 / 155376265600,
        -71443401 / 120774400,
        730878875 / 902184768,
        2285395 / 8070912,
        1 / 4,
    ],
    [82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211, 1 / 4],
)
THIRD_ORDER = np.array(
    [
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ]
)
GAMMA = IMPLICIT[-1, -1]
_WEIGHTS = IMPLICIT[-1]
FRACTIONS = IMPLICIT.sum(axis=1).round(12).tolist()
ERROR = 3 * (_WEIGHTS - THIRD_ORDER)
"""Scaled so that a tolerance gives about the same error here as in the explicit steps."""
_LARGEST_DENSITY = 1e290
"""Beyond this a solve would overflow, so the step is rejected without one."""
REMEDY = "Give a looser method.solver_tolerance, or a mesh with better cells."


class Ark4:
    """The implicit stepper. Everything is collective.

    The reaction is taken at the nodes, so that no solve with M is needed.
    """

    error_scale = 0.3
    """Its error constant for pure growth, on the scale of `Rock4.error_scale`."""

    def __init__(self, operators: Operators, reaction: CompiledReaction) -> None:
        self._operators = operators
        self._reaction = reaction

    def attempt(self, state: State, dt: float) -> Attempt:
        """Tries a step, and leaves the state alone."""
        operators = self._operators
        start = state.densities
        # At each stage: the reaction u f, and the flow K u.
        reactions = np.empty((_STAGES, *start.shape))
        flows = np.empty_like(reactions)
        reactions[0] = self._reaction(start, state.time)
        for species, density in enumerate(start):
            flows[0, species] = operators.transport_times(species, density, state.time)

        stage = start
        for k in range(1, _STAGES):
            time = state.time + FRACTIONS[k] * dt
            known = start + dt * np.tensordot(EXPLICIT[k, :k], reactions[:k], 1)
            is_runaway = not np.abs(known).max(initial=0.0) < _LARGEST_DENSITY
            if operators.space.comm.allreduce(is_runaway):
                return Attempt(start, np.full((len(start), 1), np.inf))
            # The first guess lies on the line through the start and the last stage.
            stage = start + (stage - start) * (FRACTIONS[k] / (FRACTIONS[k - 1] or 1.0))
            set_fixed_densities(operators, stage, time)
            for species, density in enumerate(stage):
                inflow = dt * (IMPLICIT[k, :k] @ flows[:k, species])
                right = operators.mass_times(known[species]) + inflow
                self._solve(species, right, density, dt, time)
                # A product with K would swell the solver's error by the stiffness.
                flows[k, species] = (operators.mass_times(density) - right) / (GAMMA * dt)
            reactions[k] = self._reaction(stage, time)

        result = stage + dt * np.tensordot(_WEIGHTS - EXPLICIT[-1], reactions, 1)
        set_fixed_densities(operators, result, state.time + dt)
        return Attempt(result, self._errors(reactions, flows, dt, state.time + dt))

    def _errors(self, reactions: Floats, flows: Floats, dt: float, end: float) -> Floats:
        """The estimate of the error, at each node.

        The solve filters out the stiff modes, which the next step damps (Hosea and Shampine, 1996).
        """
        errors = np.zeros_like(reactions[0])
        for species, error in enumerate(errors):
            of_reaction = self._operators.mass_times(ERROR @ reactions[:, species])
            right = dt * (of_reaction + ERROR @ flows[:, species])
            self._solve(species, right, error, dt, end, roughly=True)
        return errors

    def _solve(
        self, species: int, right: Floats, x: Floats, dt: float, time: float, roughly: bool = False
    ) -> None:
        self._operators.solve_stage(
            species, right, x, weight=GAMMA * dt, time=time, remedy=REMEDY, roughly=roughly
        )
