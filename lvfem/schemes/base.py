"""What a time scheme is, and what the schemes share."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Protocol

import numpy as np
from numpy.typing import ArrayLike

from lvfem.arrays import Floats
from lvfem.model.method import Traits
from lvfem.model.timing.schedule import step_count

if TYPE_CHECKING:
    from lvfem.fem.operators import Operators
    from lvfem.fem.state import State
    from lvfem.runtime.parallel import Comm


class Scheme(Protocol):
    """A way of advancing the densities in time, made as `scheme(operators)`.

    It describes itself in a class attribute `traits`. If it remembers anything between steps, it
    keeps that in a dict attribute `history`, which checkpoints save. When the densities are
    changed from outside it is made anew, unless it has `restore(state, history)` and
    `restart(state)`.

    Example:
        lvfem.Case(habitat, species, end=5, step=0.01, scheme=MyScheme)
    """

    def advance(self, state: State, stop: float) -> None:
        """Takes one step. Collective.

        Args:
            state: Its `densities` are to be changed in place, and its `time` moved on.
            stop: The latest time at which the step may end.
        """


class SchemeClass(Protocol):
    """The class of a built-in scheme."""

    traits: Traits

    def __call__(self, operators: Operators, /) -> Scheme: ...


class EqualSteps:
    """Steps of equal length that land exactly on each stop.

    Args:
        longest: The longest step, usually `operators.method.step`. With None, each step goes all
            the way to the stop.

    Example:
        steps = lvfem.EqualSteps(0.3)
        dt, end = steps.next(time=0, stop=1)  # 0.25 and 0.25
    """

    def __init__(self, longest: float | None) -> None:
        self._longest = longest or math.inf
        self._stop = math.nan
        self._length = 0.0
        self._left = 0

    def next(self, time: float, stop: float) -> tuple[float, float]:
        """The length of the next step, and the time at its end."""
        if stop != self._stop or not self._left:
            self._stop = stop
            self._left = step_count(stop - time, self._longest)
            self._length = (stop - time) / self._left
        self._left -= 1
        return self._length, stop - self._left * self._length

    def restart(self) -> None:
        """Divides what is left of the time anew, at the next step."""
        self._left = 0


def largest_over_ranks(comm: Comm, values: ArrayLike) -> Floats:
    """Each entry's largest value on any rank, and infinity for what is not a number. Collective."""
    from mpi4py import MPI

    largest = np.where(np.isnan(values), np.inf, values)
    comm.Allreduce(MPI.IN_PLACE, largest, op=MPI.MAX)
    return largest


def set_fixed_densities(operators: Operators, densities: Floats, time: float) -> None:
    """Gives the nodes on boundaries of fixed density their values at this time. Collective."""
    for density, fixed in zip(densities, operators.fixed, strict=True):
        density[fixed.nodes] = fixed.at(time)
