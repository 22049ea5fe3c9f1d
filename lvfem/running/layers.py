"""Telling the user where drift has gathered a population into layers that are too thin."""

from collections.abc import Iterator

from mpi4py import MPI

import numpy as np

from lvfem.case.resolution import RuleOfThumb
from lvfem.fem.drift.layers import RINGS_FROM
from lvfem.fem.operators import Operators
from lvfem.fem.state import State
from lvfem.runtime.parallel import reduce

_NOTABLE = 0.05
"""The share of a population in such layers from which the user hears of them."""


def thin_layers(operators: Operators, state: State) -> Iterator[str]:
    """A warning for each species that lies much in them now. Collective."""
    comm = state.space.comm
    for species, transport in enumerate(operators.transport):
        if transport.drift is None:
            continue
        transport.for_smooth(state.time)
        amounts = state.densities[species] * state.weights[species]
        in_layers = amounts[transport.drift.peclet > RINGS_FROM]
        gathered, total = reduce(comm, [in_layers.sum(), amounts.sum()], MPI.SUM)
        if gathered > _NOTABLE * np.abs(total):
            yield RuleOfThumb(
                f'Drift has gathered over {_NOTABLE:.0%} of "{state.names[species]}" in layers '
                "that are thinner than the distance between nodes, against a boundary or where the "
                "movement changes abruptly. None are lost, but their density there is too low, and "
                "so is any crowding, which can double a total. Use smaller cells."
            )
