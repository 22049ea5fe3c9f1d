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

from lvfem.arrays import Floats, Indices
from lvfem.fem.nodal.fixed import FixedDensity
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.linalg.runs import aligned_zeros
from lvfem.schemes.adaptive.transport import ExplicitTransport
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
_EULER = np.eye(1, 2 + _MOST_EARLIER)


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


@cache
def _kernel_table(index: int) -> Floats:
    """The same stages, as the kernel takes them."""
    rows = [[stage.weight, len(stage.memory), *stage.memory] for stage in stages_of(index)[0]]
    return np.array([np.pad(row, (0, 2 + _MOST_EARLIER - len(row))) for row in rows])


class Rock4:
    """The explicit stepper, for a lumped M. Everything is collective."""

    def __init__(self, operators: Operators) -> None:
        self.transport = ExplicitTransport(operators)
        self._runs = self.transport.runs
        self._reaction = operators.reaction
        self._fields = (np.zeros(0), np.zeros(0))
        self._fixed = {species: fixed for species, fixed in enumerate(operators.fixed) if fixed}
        self._stack = aligned_zeros(_SLOTS, len(operators.names), self._runs.stride)
        has_neighbours = operators.space.comm.size > 1
        is_forced = self.transport.varies_in_time or operators.reaction.varies_in_time
        self.has_dear_stages = is_forced or bool(self._fixed)
        """Whether each stage has more to work out than the right side."""
        self._runs_in_one_go = not (has_neighbours or self.has_dear_stages)
        self.radius = 0.0
        """A bound on the spectral radius of the whole right side, over the step to come."""
        # The finishing stages swell rounding errors by about (step × radius)⁴ / 300.
        rounding_limit = 8e3 * operators.method.tolerance**0.25
        self.longest_interval: float = min(TABLES[-1]["length"], rounding_limit)
        """The largest step × radius."""
        self.reach = self.longest_interval / len(
            stages_of(_first_table_covering(self.longest_interval))[0]
        )
        """The step × radius that one stage is then good for."""
        self.error_scale = 1.0
        """The last step's error constant, over that of five stages. More stages err less."""
        self.evaluations = 0
        """The number of stages so far."""

    def attempt(self, state: State, dt: float) -> Attempt:
        """Tries a step with the fewest stages that are stable, and leaves the state alone."""
        index = _first_table_covering(dt * self.radius)
        stages, error_weights = stages_of(index)
        self.error_scale = TABLES[index]["fifth_order_error"] / TABLES[0]["fifth_order_error"]
        self.evaluations += len(stages)
        runs = self._runs
        kernels = self.transport.kernels
        size = len(runs.nodes)

        kernels.load(size, runs.nodes, state.densities, runs.stride, self._stack[0])
        if self._runs_in_one_go:
            self._run(_kernel_table(index), state.time, dt, 0, len(stages))
        else:
            self._run_one_by_one(index, state.time, dt)
        result = np.empty(state.densities.shape)
        errors, peaks = largest = np.empty((2, len(result)))
        slots = _slots_for(len(stages))[-_SLOTS:]
        weights = self.error_scale * error_weights
        kernels.finish(size, runs.places, runs.stride, self._stack, slots, weights, result, largest)
        for species, fixed in self._fixed.items():
            result[species, fixed.nodes] = fixed.at(state.time + dt)
        return Attempt(result, errors[:, None], peaks)

    def slopes(self, densities: Floats, time: float) -> Floats:
        """The right side M⁻¹K u + F(u) alone, from a stage of Euler's method."""
        runs = self._runs
        size = len(runs.nodes)
        self.transport.kernels.load(size, runs.nodes, densities, runs.stride, self._stack[0])
        self.transport.fill_ghosts(self._stack[0])
        self._run(_EULER, time, 1.0, 0, 1)
        return self._stack[1].take(runs.places[:size], axis=1) - densities

    def _run(self, method: Floats, time: float, dt: float, first: int, last: int) -> None:
        """Runs some stages of a method, all with the coefficients of one time."""
        constants, fields = self._reaction.for_kernels(time)
        if fields is not self._fields[0]:
            self._fields = (fields, fields.take(self._runs.nodes, axis=0))
        self.transport.kernels.stages(
            *self.transport.at(time),
            constants,
            self._fields[1],
            self._runs.stride,
            self._stack,
            _slots_for(max(len(method), _FINISHING_STAGES + 1)),
            method,
            dt,
            first,
            last,
        )

    def _run_one_by_one(self, index: int, start: float, dt: float) -> None:
        stages, _ = stages_of(index)
        slopes = {species: _slope_of(fixed, start, dt) for species, fixed in self._fixed.items()}
        held = {species: self._runs.places[fixed.nodes] for species, fixed in self._fixed.items()}
        values = [self._stack[slot] for slot in _slots_for(len(stages))]
        for number, stage in enumerate(stages):
            u = values[number]
            self.transport.fill_ghosts(u)
            earlier = values[number - len(stage.memory) : number][::-1]
            # Found first, because the stage's result may take the place of an earlier one.
            on_boundaries = {}
            for species, places in held.items():
                remembered = _combined(u, earlier, stage.memory, (species, places))
                on_boundaries[species] = remembered + stage.weight * slopes[species](stage.fraction)
            self._run(_kernel_table(index), start + stage.fraction * dt, dt, number, number + 1)
            for species, places in held.items():
                values[number + 1][species, places] = on_boundaries[species]


def _first_table_covering(interval: float) -> int:
    for index, table in enumerate(TABLES):
        if table["length"] >= interval:
            return index
    # The step was cut to the last table's length, and only rounding puts it beyond.
    return len(TABLES) - 1


@cache
def _slots_for(stage_count: int) -> Indices:
    """Where in the stack the start and each stage's result lie.

    The recurrence takes turns in two slots, which stay in the cache. The rest are all kept.
    """
    recurrence = [number % 2 for number in range(stage_count - _FINISHING_STAGES + 1)]
    return np.array([*recurrence, *range(2, _SLOTS)])


def _combined(u: Floats, earlier: Sequence[Floats], weights: Sequence[float], at: Any) -> Floats:
    """u + Σ weights (earlier − u), at an index into those arrays."""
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
