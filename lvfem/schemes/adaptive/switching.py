"""The adaptive scheme's choice between explicit and implicit steps."""

import math
from functools import cached_property

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.adaptive.ark4 import Ark4
from lvfem.schemes.adaptive.esdirk4 import Esdirk4
from lvfem.schemes.adaptive.reaction import CompiledReaction
from lvfem.schemes.adaptive.rock4 import ERROR_CONSTANT, HEIGHT, Rock4
from lvfem.schemes.base import largest_over_ranks
from lvfem.schemes.control import Attempt

# An implicit step costs about as much as this many explicit stages.
_IMPLICIT_COST = 1000
_FACTORISED_COST = 450
_COST_IN_DEAR_STAGES = 180
_ITERATING_COST = 2
"""One that is implicit in the reaction too costs about this many times as much."""
_FEWEST_STAGES = 5
_RUNG = 1.6
"""The ratio of the lengths that factorised steps may have. More would spare factorisations."""
_STIFF_REACTION = 3.5
"""The rate × step from which ARK4's explicit half may be unstable."""
_CUT_WITHIN = 3
"""With a consistent M, a step up to this many times too long for ARK4 is cheaper in pieces."""
_CUT_MARGIN = 1.05
"""Keeps such pieces with ARK4 when a fit replays them for slightly different parameters."""
_STABILITY_SLACK = 1.0001
"""Rounding can put a step this far beyond the explicit limit, which the damping allows."""

# A leap that fails wastes an implicit step. So leaps are rare, and are tried only where explicit
# steps are dear. They are longer than the break-even step, so that the next step is implicit too.
_FIRST_LEAP_AT = 64
_FIRST_LEAP_IF_HELD_BACK = 16
_DEAR_INTERVAL = 20
_LEAP_MARGIN = 1.5
_STEPS_WORTH_A_LEAP = 100
_STEPS_WORTH_MANY_LEAPS = 400
_FELT_REACTION = 0.5
"""The rate × step from which it may be the reaction's stiffness that holds the steps back."""


class SwitchingStepper:
    """Attempts steps by ROCK4 where that is the cheaper, and otherwise by ARK4 or ESDIRK4.

    Each step begins with `start_from`, and each attempt with `stable_step`. All are collective.
    """

    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._reaction = CompiledReaction(operators)
        self.explicit = Rock4(operators) if operators.space.lumped else None
        self._may_factorise = operators.may_factorise
        self._break_even = 0.0
        """The step × radius from which an implicit step is the cheaper."""
        if self.explicit:
            cost = _FACTORISED_COST if self._may_factorise else _IMPLICIT_COST
            cost = _COST_IN_DEAR_STAGES if self.explicit.has_dear_stages else cost
            self._break_even = cost * self.explicit.reach
        self.was_long = False
        """Whether the last attempt was of the kind that a leap is."""
        self._longest_explicit = 0.0
        self._fastest_growth = 0.0
        self._reaction_radius = 0.0
        self._error_scale = 1.0
        self._can_recover: np.ndarray | None = None
        """By species and node, whether it grows at some time, if that changes with the time."""
        if operators.reaction.varies_in_time:
            self._can_recover = np.zeros((len(operators.names), operators.space.size), dtype=bool)
            for time in operators.discretisation.times:
                self._can_recover |= self._growth_at(time) > 0

    def start_from(self, state: State) -> None:
        """Bounds the reaction's rates at the start of a step."""
        peaks = largest_over_ranks(state.space.comm, state.densities.max(axis=1, initial=0.0))
        growth, self._reaction_radius = self._reaction.bounds(state.densities, peaks, state.time)
        if not math.isfinite(self._reaction_radius):
            self._operators.reaction.check_is_finite(state.densities, state.time)
        self._fastest_growth = float(growth[peaks > 0].max(initial=0.0))
        if self._can_recover is not None:
            growth = self._growth_at(state.time)
            is_watched = self._can_recover & (state.densities > 0)
            decay = largest_over_ranks(state.space.comm, -growth.min(where=is_watched, initial=0.0))
            self._fastest_growth = max(self._fastest_growth, float(decay))

    @property
    def reaction_rate(self) -> float:
        """A bound on the rate at which the reaction changes the densities."""
        return self._reaction_radius + self._fastest_growth

    @property
    def longest_for_growth(self) -> float:
        """The longest step that follows the fastest growth to within the tolerance.

        A population that is rare in one place has no weight in the error, but must grow on time.
        In a bad season it must also decline on time, since it grows again from what is left.
        """
        if not self._fastest_growth:
            return math.inf
        constant = ERROR_CONSTANT * self._error_scale
        return (self._operators.method.tolerance / constant) ** 0.25 / self._fastest_growth

    def held(self, time: float, dt: float) -> float:
        """A step of `dt` at most, which if it is factorised has one of few lengths."""
        if not (self._may_factorise and self.explicit and dt < math.inf):
            return dt
        if self.explicit.transport.radius(time) * dt < _RUNG * self._break_even:
            return dt
        return _RUNG ** math.floor(math.log(dt, _RUNG))

    def stable_step(self, time: float, dt: float) -> float:
        """The step to attempt: `dt`, or less if several explicit steps cost less than it would."""
        self._longest_explicit = 0.0
        explicit = self.explicit
        if explicit is None:
            excess = _CUT_MARGIN * self._reaction_radius * dt / _STIFF_REACTION
            return dt / excess if 1 < excess < _CUT_WITHIN else dt
        radius = max(explicit.transport.radius(time + part * dt) for part in (0, 0.5, 1))
        drift = max(self._drift_rate(time + part * dt) for part in (0, 0.5, 1))
        if self._felt_radius(radius, drift) * dt > self._break_even:
            return dt
        # The region of stability narrows towards its far end.
        explicit.radius = radius + drift + self._reaction_radius
        limits = [(explicit.longest_interval, explicit.radius), (HEIGHT, drift)]
        self._longest_explicit = min(limit / rate if rate else math.inf for limit, rate in limits)
        return min(dt, self._longest_explicit)

    def attempt(self, state: State, dt: float) -> Attempt:
        """Tries a step, and leaves the state alone."""
        stepper: Rock4 | Ark4 | Esdirk4
        if self.explicit and dt <= _STABILITY_SLACK * self._longest_explicit:
            stepper = self.explicit
        elif self._reaction_radius * dt < _STIFF_REACTION:
            stepper = self._implicit
        else:
            stepper = self._fully_implicit
        self.was_long = not isinstance(stepper, Rock4 if self.explicit else Ark4)
        attempt = stepper.attempt(state, dt)
        self._error_scale = stepper.error_scale
        return attempt

    def implicit_leap(
        self, state: State, wanted: float, longest: float, steps: int
    ) -> float | None:
        """Now and then, a step that is long enough to be implicit.

        Rough forcing can hold explicit steps far shorter than implicit ones could be.
        `steps` counts those since the last restart or the last long step.
        """
        if not self._is_time_to_leap(state, wanted, steps):
            return None
        is_dear = self._reaction_radius * wanted > _FELT_REACTION
        radius = self._reaction_radius
        interval = _LEAP_MARGIN * _ITERATING_COST * _STIFF_REACTION
        if self.explicit:
            radius = self._felt_radius(
                self.explicit.transport.radius(state.time), self._drift_rate(state.time)
            )
            interval = _LEAP_MARGIN * self._break_even
            is_dear |= radius * wanted > _DEAR_INTERVAL
        if is_dear and radius * wanted < interval < radius * longest:
            return interval / radius
        return None

    def restart(self) -> None:
        """Forgets the last step."""
        self._error_scale = 1.0

    def _is_time_to_leap(self, state: State, wanted: float, steps: int) -> bool:
        """Twice in each doubling of the count of steps, unless little could be gained."""
        first = _FIRST_LEAP_AT
        # The longest explicit steps err by their rounding, which hides how long a step could be.
        if 0 < self._longest_explicit < wanted:
            left = (self._operators.method.end - state.time) / self._longest_explicit
            first = _FIRST_LEAP_IF_HELD_BACK
            if left < _STEPS_WORTH_MANY_LEAPS:
                return steps in (first, 3 * first // 2) and left > _STEPS_WORTH_A_LEAP
        return steps >= first and steps % 2 ** (steps.bit_length() - 2) == 0

    def _felt_radius(self, of_transport: float, of_drift: float) -> float:
        """The stiffness that counts against explicit steps."""
        assert self.explicit
        # Drift allows only short steps, of few stages.
        as_if = of_drift / HEIGHT * _FEWEST_STAGES * self.explicit.reach
        return max(of_transport + self._reaction_radius / _ITERATING_COST, as_if)

    def _drift_rate(self, time: float) -> float:
        return max(transport.drift_rate(time) for transport in self._operators.transport)

    def _growth_at(self, time: float) -> Floats:
        """The growth rates without competition, by species and node."""
        empty = np.zeros((len(self._operators.names), self._operators.space.size))
        return self._operators.reaction.at(time).rare_growth(empty)

    @cached_property
    def _implicit(self) -> Ark4:
        return Ark4(self._operators, self._reaction)

    @cached_property
    def _fully_implicit(self) -> Esdirk4:
        return Esdirk4(self._operators, self._reaction)
