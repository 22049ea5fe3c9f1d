"""Steps that are implicit in diffusion and explicit in the reaction, for stiff grids and a consistent M.

The method is ARK4(3)6L[2]SA of Kennedy and Carpenter (Applied Numerical Mathematics 44, 2003).
"""

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.adaptive.packed import PackedReaction
from lvfem.schemes.control import Attempt


def _tableau(*rows: list[float]) -> Floats:
    return np.array([np.pad(row, (0, 6 - len(row))) for row in ([0.0], *rows)])


# fmt: off
EXPLICIT = _tableau(
    [1/2],
    [13861/62500, 6889/62500],
    [-116923316275/2393684061468, -2731218467317/15368042101831, 9408046702089/11113171139209],
    [-451086348788/2902428689909, -2682348792572/7519795681897, 12662868775082/11960479115383,
     3355817975965/11060851509271],
    [647845179188/3216320057751, 73281519250/8382639484533, 552539513391/3454668386233,
     3354512671639/8306763924573, 4040/17871],
)
IMPLICIT = _tableau(
    [1/4, 1/4],
    [8611/62500, -1743/31250, 1/4],
    [5012029/34652500, -654441/2922500, 174375/388108, 1/4],
    [15267082809/155376265600, -71443401/120774400, 730878875/902184768, 2285395/8070912, 1/4],
    [82889/524892, 0, 15625/83664, 69875/102672, -2260/8211, 1/4],
)
THIRD_ORDER = np.array(
    [4586570599/29645900160, 0, 178811875/945068544, 814220225/1159782912, -3700637/11593932, 61727/225920]
)
# fmt: on
_GAMMA, _WEIGHTS, _FRACTIONS = (
    IMPLICIT[-1, -1],
    IMPLICIT[-1],
    IMPLICIT.sum(axis=1).round(12).tolist(),
)
_ERROR = 3 * (_WEIGHTS - THIRD_ORDER)
"""Scaled so that a tolerance gives about the same error here as in the explicit steps."""
_REMEDY = "Give a looser method.solver_tolerance, or a mesh with better cells."


class Ark4:
    """The reaction is taken at the nodes, so that no solve with M is needed. Everything is collective."""

    error_scale = 0.3
    """On the scale of `Rock4.error_scale`."""

    def __init__(self, operators: Operators, reaction: PackedReaction) -> None:
        self._operators, self._reaction = operators, reaction

    def attempt(self, state: State, dt: float) -> Attempt:
        """The densities after the step; and on this rank, each species' largest error and largest density."""
        operators, start = self._operators, state.densities
        reactions, flows = np.empty((2, 6, *start.shape))
        reactions[0] = self._reaction(start, state.time)
        flows[0] = [
            operators.transport_times(i, density, state.time) for i, density in enumerate(start)
        ]
        stage = start
        for k in range(1, 6):
            time = state.time + _FRACTIONS[k] * dt
            known = start + dt * np.tensordot(EXPLICIT[k, :k], reactions[:k], 1)
            if operators.space.comm.allreduce(not np.abs(known).max(initial=0.0) < 1e290):
                return Attempt(start, np.full((len(start), 1), np.inf))
            stage = start + (stage - start) * (_FRACTIONS[k] / (_FRACTIONS[k - 1] or 1.0))
            for i, fixed in enumerate(operators.fixed):
                right = operators.mass_times(known[i]) + dt * (IMPLICIT[k, :k] @ flows[:k, i])
                stage[i, fixed.nodes] = fixed.at(time)
                self._solve(i, right, stage[i], dt, time)
                # From the stage's equation: a product with K would swell the solver's error by the stiffness.
                flows[k, i] = (operators.mass_times(stage[i]) - right) / (_GAMMA * dt)
            reactions[k] = self._reaction(stage, time)
        result = stage + dt * np.tensordot(_WEIGHTS - EXPLICIT[-1], reactions, 1)
        errors = np.zeros_like(start)
        for i, fixed in enumerate(operators.fixed):
            right = dt * (operators.mass_times(_ERROR @ reactions[:, i]) + _ERROR @ flows[:, i])
            # Solving filters out the stiff modes, which the next step damps (Hosea and Shampine, 1996).
            self._solve(i, right, errors[i], dt, time, roughly=True)
            result[i, fixed.nodes] = fixed.at(time)
        return Attempt(result, errors)

    def _solve(
        self, species: int, right: Floats, x: Floats, dt: float, time: float, roughly: bool = False
    ) -> None:
        self._operators.solve_stage(
            species, right, x, weight=_GAMMA * dt, time=time, remedy=_REMEDY, roughly=roughly
        )
