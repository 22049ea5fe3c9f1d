"""Checking a density that is given from outside, during a run."""

import numpy as np
from numpy.typing import ArrayLike

from lvfem.arrays import Floats, describe_point
from lvfem.errors import InputError
from lvfem.fem.state import State
from lvfem.observers.diagnostics import RUNAWAY
from lvfem.runtime.parallel import raising_on_all_ranks


def checked_density(name: str, values: ArrayLike, state: State, highest: float) -> Floats:
    """The values at each of this rank's nodes, if they can be a density. Collective.

    `highest` is the highest density that the species has had.
    """
    with raising_on_all_ranks(state.space.comm):
        density = _at_every_node(name, values, state.space.size)
        # A multiple of the densities has the scheme's own small dips, and must be accepted.
        has_dip = (state.densities < 0).any(axis=0)
        is_refused = density < np.where(has_dip, -RUNAWAY * highest, 0)
        if is_refused.any():
            node = is_refused.argmax()
            raise InputError(
                f'"{name}": a density cannot be negative, and this one is {density[node]:.3g} at '
                f"{describe_point(state.points[:, node])}. "
                "To take away no more than there is, give np.maximum(values, 0)."
            )
    return density


def _at_every_node(name: str, values: ArrayLike, nodes: int) -> Floats:
    mistake = f'"{name}": give one finite density, or one for each of state.points.'
    try:
        given = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(mistake) from None
    if given.shape not in ((), (nodes,)) or not np.isfinite(given).all():
        raise InputError(mistake)
    return np.broadcast_to(given, nodes)
