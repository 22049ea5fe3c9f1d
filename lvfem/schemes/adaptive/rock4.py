"""Explicit steps of order 4 whose stability grows with the square of the number of stages.

They are built as in ROCK4 (Abdulle, SIAM Journal on Scientific Computing 23, 2002). A three-term
recurrence damps the stiff modes, and four finishing stages give the order. The coefficients come
from tools/rock4_tables.py.
"""

import json
from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from lvfem.arrays import Floats
from lvfem.fem.fixed import FixedDensity
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.adaptive.packed import PackedReaction, PackedTransport
from lvfem.schemes.control import Attempt

TABLES = json.loads(resources.files(__package__).joinpath("rock4.json").read_text())
"""A method for each number of stages, in order of the `length` of its interval of stability."""
ERROR_CONSTANT = 1 / 120
"""For u' = λu, a step's estimated relative error is this × `Rock4.error_scale` × (λΔt)⁴."""
HEIGHT = 1.4
"""Every method is stable this far from the real axis, up to this far from its interval's end."""

_FINISHING_STAGES = 4
_SLOTS = 2 + _FINISHING_STAGES
_MOST_EARLIER = 3
"""The number of earlier stages that the kernel can combine."""


class Stage(NamedTuple):
    """One stage, which takes u to u + weight Δt u′ + Σ memory (earlier − u)."""

    fraction: float
    """Its time, as a fraction of the step."""
    weight: float
    memory: list[float]
    """The weights of the stages before u, newest first."""


@cache
def stages_of(index: int) -> tuple[list[Stage], Floats]:
    """The stages of a method in `TABLES`, and the weights of the last five in its error.

    They are written in terms of the stages' values, so that no slope need be stored.
    """
    table = TABLES[index]
    stages: list[Stage] = []
    before = 0.0
    now = 0.0
    for mu, kappa in table["recurrence"]:
        stages.append(Stage(now, mu, [kappa] if stages else []))
        after = mu + (1 - kappa) * now + kappa * before
        before = now
        now = after

    finish = np.array([np.pad(row, (0, _FINISHING_STAGES - len(row))) for row in table["finish"]])
    identity = np.eye(_FINISHING_STAGES + 1)
    # Row k gives Δt × slope k from the recurrence's last value and the finishing stages' values.
    slopes = np.linalg.solve(finish, identity[1:] - identity[0])
    fraction = now
    for k, row in enumerate(finish):
        weights = identity[0] + row[:k] @ slopes[:k]
        stages.append(Stage(fraction, row[k], weights[:k][::-1].tolist()))
        fraction = now + row.sum()

    difference, *of_slopes = table["error"]
    of_values = difference * identity[0] + of_slopes @ slopes
    return stages, np.array([-difference, *of_values[:_FINISHING_STAGES]])


class Rock4:
    """The explicit stepper, for a lumped M. Everything is collective."""

    def __init__(self, operators: Operators, reaction: PackedReaction) -> None:
        self._reaction = reaction
        self._halo = operators.sparsity.halo
        self._fixed = {species: fixed for species, fixed in enumerate(operators.fixed) if fixed}
        self._stack = np.zeros((_SLOTS, self._halo.width, reaction.width))
        self._is_loaded = False
        self.transport = PackedTransport(operators, reaction)
        self.radius = 0.0
        """A bound on the spectral radius of the whole right side, over the step to come."""
        # The finishing stages swell rounding errors by about (step × radius)⁴ / 300.
        rounding_limit = 3e3 * operators.method.tolerance**0.25
        self.longest_interval: float = min(TABLES[-1]["length"], rounding_limit)
        """The largest step × radius."""
        self.error_scale = 1.0
        """The last step's error constant, over that of five stages. More stages err less."""
        self.evaluations = 0
        """The number of stages so far."""

    def load(self, densities: Floats) -> Floats:
        """Packs the densities as the start of the next attempt, and returns them packed."""
        self._stack[0, : self._halo.size, : len(densities)] = densities.T
        self._is_loaded = True
        return self._stack[0]

    def attempt(self, state: State, dt: float) -> Attempt:
        """Tries a step with the fewest stages that are stable, and leaves the state alone."""
        index = _first_table_covering(dt * self.radius)
        stages, error_weights = stages_of(index)
        self.error_scale = TABLES[index]["fifth_order_error"] / TABLES[0]["fifth_order_error"]
        self.evaluations += len(stages)
        if not self._is_loaded:
            self.load(state.densities)
        self._is_loaded = False

        slots = _slots_for(len(stages))
        self._run_stages(stages, slots, state.time, dt)
        result = self._stack[slots[-1]]
        sizes = np.empty((2, self._reaction.width))
        self._reaction.kernels.largest_error(
            self._halo.size,
            result.size,
            self._stack,
            np.array(slots[-6:-1]),
            self.error_scale * error_weights,
            result,
            sizes,
        )
        for species, fixed in self._fixed.items():
            result[fixed.nodes, species] = fixed.at(state.time + dt)
        count = self._reaction.count
        return Attempt(
            densities=result[: self._halo.size, :count].T,
            errors=sizes[0, :count, None],
            peaks=sizes[1, :count],
        )

    def _run_stages(self, stages: list[Stage], slots: list[int], start: float, dt: float) -> None:
        slopes = {species: _slope_of(fixed, start, dt) for species, fixed in self._fixed.items()}
        values = [self._stack[slot] for slot in slots]
        for number, stage in enumerate(stages):
            u = self._halo.fill(values[number])
            out = values[number + 1]
            earlier = values[number - len(stage.memory) : number][::-1]
            # Found first, because `out` may be one of the earlier stages.
            on_boundaries = {}
            for species, fixed in self._fixed.items():
                remembered = _combined(u, earlier, stage.memory, (fixed.nodes, species))
                on_boundaries[species] = remembered + stage.weight * slopes[species](stage.fraction)
            time = start + stage.fraction * dt
            unused = _MOST_EARLIER - len(earlier)
            self._reaction.kernels.stage(
                *self.transport.at(time),
                *self._reaction.at(time),
                u,
                stage.weight * dt,
                len(earlier),
                np.array(stage.memory + [0.0] * unused),
                *earlier,
                *[u] * unused,
                out,
            )
            for species, fixed in self._fixed.items():
                out[fixed.nodes, species] = on_boundaries[species]


def _first_table_covering(interval: float) -> int:
    for index, table in enumerate(TABLES):
        if table["length"] >= interval:
            return index
    # The step was cut to the last table's length, and only rounding puts it beyond.
    return len(TABLES) - 1


@cache
def _slots_for(stage_count: int) -> list[int]:
    """Where in the stack the start and each stage's result lie.

    The recurrence takes turns in two slots, which stay in the cache. The rest are all kept.
    """
    recurrence = [number % 2 for number in range(stage_count - _FINISHING_STAGES + 1)]
    return [*recurrence, *range(2, _SLOTS)]


def _combined(u: Floats, earlier: Sequence[Floats], weights: Sequence[float], at: Any) -> Floats:
    """u + Σ weights (earlier − u), at an index into the packed arrays."""
    here = u[at]
    terms = zip(weights, earlier, strict=True)
    return here + sum(weight * (other[at] - here) for weight, other in terms)


def _slope_of(fixed: FixedDensity, time: float, dt: float) -> Callable[[float], Any]:
    """Δt g′ of a fixed density g, as a function of the fraction of the step.

    Stages that integrate g′ have the same errors as the nodes next to them. Imposing g itself
    would leave a kink at the boundary, and lose order.
    """
    if not fixed.varies_in_time:
        return lambda fraction: 0.0
    places = chebyshev.chebpts2(6)
    values = np.array([fixed.at(time + dt * (1 + place) / 2) for place in places.tolist()])
    quintic = np.linalg.solve(chebyshev.chebvander(places, 5), values - values[0])
    derivative = chebyshev.chebder(quintic, scl=2)
    return lambda fraction: chebyshev.chebval(2 * fraction - 1, derivative)
