"""Explicit steps of order 4 whose stability grows with the square of the number of stages.

A three-term recurrence damps the stiff modes, and four more stages give the order. The coefficients come from
tools/rock4_tables.py.
"""

import json
from collections.abc import Callable, Sequence
from functools import cache
from importlib import resources
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from lvfem.arrays import Floats
from lvfem.fem.fields import FixedDensity
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.schemes.adaptive.packed import PackedReaction, PackedTransport

TABLES = json.loads(resources.files(__package__).joinpath("rock4.json").read_text())
ERROR_CONSTANT = 1 / 120
"""For u' = λu, the estimate of a step's relative error is this times `Stabilised.accuracy` times (λΔt)⁴."""

type Stage = tuple[float, float, list[float]]
"""Its time and its slope's weight, as fractions of the step; and the weights of the stages before, newest first."""


@cache
def stages_of(index: int) -> tuple[list[Stage], Floats]:
    """A method in terms of the stages' values, so that no slope is stored; and the last five's error weights."""
    table = TABLES[index]
    stages: list[Stage] = []
    before = now = 0.0
    for mu, kappa in table["recurrence"]:
        stages.append((now, mu, [kappa] if stages else []))
        before, now = now, mu + (1 - kappa) * now + kappa * before
    finish = np.array([np.pad(row, (0, 4 - len(row))) for row in table["finish"]])
    # Row k gives Δt × slope k from the finishing stages' values, the first of which is the recurrence's last.
    slopes = np.linalg.solve(finish, np.eye(5)[1:] - np.eye(5)[0])
    for k, row in enumerate(finish):
        weights = np.eye(5)[0] + row[:k] @ slopes[:k]
        stages.append(
            (now + (finish[k - 1].sum() if k else 0.0), row[k], weights[:k][::-1].tolist())
        )
    difference, *of_slopes = table["error"]
    return stages, np.array([-difference, *(difference * np.eye(5)[0] + of_slopes @ slopes)[:4]])


class Rock4:
    """For a lumped M. Everything is collective."""

    def __init__(self, operators: Operators, reaction: PackedReaction) -> None:
        self._reaction, self._halo = reaction, operators.sparsity.halo
        self._fixed = [(i, fixed) for i, fixed in enumerate(operators.fixed) if fixed]
        self.spread = PackedTransport(operators, reaction)
        self.radius = 0.0
        """Of the whole right side, over the step to come."""
        # The finishing stages swell rounding errors by about (step × radius)⁴ / 300.
        self.longest_interval: float = min(
            TABLES[-1]["length"], 3e3 * operators.method.tolerance**0.25
        )
        """Of step × radius."""
        self.accuracy = 1.0
        """The last step's error constant over that of five stages. More stages are also more accurate."""
        self.evaluations = 0
        self._stack = np.zeros((6, self._halo.width, reaction.width))
        self._is_loaded = False

    def load(self, densities: Floats) -> Floats:
        self._stack[0, : self._halo.size, : len(densities)] = densities.T
        self._is_loaded = True
        return self._stack[0]

    def attempt(self, state: State, dt: float) -> tuple[Floats, Floats]:
        """The densities after the step; and on this rank, each species' largest error and largest density."""
        index = next(
            (k for k, table in enumerate(TABLES) if table["length"] >= dt * self.radius), -1
        )
        (stages, error_weights), stack, size = stages_of(index), self._stack, self._halo.size
        self.accuracy = TABLES[index]["fifth_order_error"] / TABLES[0]["fifth_order_error"]
        if not self._is_loaded:
            self.load(state.densities)
        self._is_loaded = False
        slopes = [_slope_of(fixed, state.time, dt) for _, fixed in self._fixed]
        slots = [0]
        for number, (fraction, weight, memory) in enumerate(stages):
            # The recurrence takes turns in two slots, which stay in the cache. The finishing stages are all kept.
            slots.append(
                number - len(stages) + 6 if number >= len(stages) - 4 else (number + 1) % 2
            )
            u, out = self._halo.fill(stack[slots[-2]]), stack[slots[-1]]
            earlier = [stack[slot] for slot in slots[-3::-1][: len(memory)]]
            on_boundaries = [
                _combined(u, earlier, memory, fixed.nodes, i) + weight * slope(fraction)
                for (i, fixed), slope in zip(self._fixed, slopes, strict=True)
            ]
            time = state.time + fraction * dt
            self._reaction.kernels.stage(
                *self.spread.at(time), *self._reaction.at(time), u, weight * dt,
                len(memory), np.array([*memory, 0.0, 0.0, 0.0]), *[*earlier, u, u, u][:3], out,
            )  # fmt: skip
            for (i, fixed), values in zip(self._fixed, on_boundaries, strict=True):
                out[fixed.nodes, i] = values
        self.evaluations += len(stages)
        sizes = np.empty((2, self._reaction.width))
        self._reaction.kernels.largest_error(
            size,
            stack[0].size,
            stack,
            np.array(slots[-6:-1]),
            self.accuracy * error_weights,
            out,
            sizes,
        )
        for i, fixed in self._fixed:
            out[fixed.nodes, i] = fixed.at(state.time + dt)
        return out[:size, : self._reaction.count].T, sizes[:, : self._reaction.count]


def _combined(
    u: Floats, earlier: Sequence[Floats], weights: Sequence[float], nodes: np.ndarray, i: int
) -> Floats:
    here = u[nodes, i]
    return here + sum(
        weight * (other[nodes, i] - here) for weight, other in zip(weights, earlier, strict=True)
    )


def _slope_of(fixed: FixedDensity, time: float, dt: float) -> Callable[[float], Any]:
    """Δt g′ at a fraction of the step. Stages that integrate it stay as accurate as the nodes next to them."""
    if not any(field.varies_in_time for field in fixed.fields):
        return lambda fraction: 0.0
    places = chebyshev.chebpts2(6)
    values = np.array([fixed.at(time + dt * (1 + place) / 2) for place in places.tolist()])
    series = chebyshev.chebder(
        np.linalg.solve(chebyshev.chebvander(places, 5), values - values[0]), scl=2
    )
    return lambda fraction: chebyshev.chebval(2 * fraction - 1, series)
