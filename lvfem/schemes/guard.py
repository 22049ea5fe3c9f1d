"""What is made sure of after each step of a scheme that is the user's own."""

import numpy as np

from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.base import largest_over_ranks, set_fixed_densities

_ROUNDING = 1e-9
"""A fixed density counts as kept if it is this near, relative to the largest that is fixed."""


class CustomSchemeGuard:
    """Catches two slips that would give a wrong answer in silence, and warns of each once."""

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._method = operators.method
        self._has_stepped = False
        self._has_missed_boundary = False

    def after_step(self, state: State, before: float, stop: float) -> list[str]:
        """Sets the fixed densities, and returns any new warnings. Collective."""
        warnings = []
        if not self._has_stepped and self._lacks_step(state, stop):
            warnings.append(
                f"time.step is missing, and the {self._method.scheme_name} scheme went from "
                f"t = {before:g} to {stop:g} in one step. Give time.step, or if the scheme chooses "
                "its own steps, give it traits = lvfem.Traits(controls_error=True)."
            )
        self._has_stepped = True
        name = None if self._has_missed_boundary else self._missed_boundary(state)
        if name is not None:
            self._has_missed_boundary = True
            warnings.append(
                f'the {self._method.scheme_name} scheme did not give "{name}" its fixed boundary '
                f"density at t = {state.time:g}. lvfem sets it after each step, which is accurate "
                "to first order only. In the scheme, set the nodes operators.fixed[i].nodes to "
                "operators.fixed[i].at(time) before each solve."
            )
        set_fixed_densities(self._operators, state.densities, state.time)
        return warnings

    def _lacks_step(self, state: State, stop: float) -> bool:
        return self._method.step is None and self._method.traits.needs_step and state.time == stop

    def _missed_boundary(self, state: State) -> str | None:
        """The first species whose fixed density is not what the case gives, if there is one."""
        for species, fixed in enumerate(self._operators.fixed):
            if not fixed:
                continue
            wanted = fixed.at(state.time)
            misses = state.densities[species, fixed.nodes] - wanted
            local = np.abs([misses, wanted]).max(axis=1, initial=0.0)
            miss, size = largest_over_ranks(state.space.comm, local)
            if miss > _ROUNDING * size:
                return state.names[species]
        return None
