"""Steps of the reaction alone, which leave no density below zero however long they are."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.fem.operators import Operators
from lvfem.model.reaction.formulas import FormulaReaction
from lvfem.model.reaction.lotka_volterra import LotkaVolterraRates

type Reactor = Callable[[Floats, float, float], None]
"""A function of (densities, time, span) that changes the densities in place. It is collective."""

_ROUNDING = 1e-12
"""Of a node's densities: a loss from an empty population that is only a rounding error."""


def reactor_of(operators: Operators) -> Reactor:
    """The way that suits the reaction. Collective."""
    if isinstance(operators.reaction.model, FormulaReaction):
        kernels = operators.reaction.load_kernels(Path(__file__).with_suffix(".c"))
        return partial(_in_substeps, operators, kernels)
    return partial(_in_turns, operators)


def _in_turns(operators: Operators, densities: Floats, time: float, span: float) -> None:
    """Advances each species exactly while the others wait: in order, and then back."""
    rates = operators.reaction.at(time + span / 2)
    assert isinstance(rates, LotkaVolterraRates), "only then is the exact solution known"
    *others, last = range(len(densities))
    for species in others:
        densities[species] = rates.advanced_alone(species, densities, span / 2)
    densities[last] = rates.advanced_alone(last, densities, span)
    for species in reversed(others):
        densities[species] = rates.advanced_alone(species, densities, span / 2)


def _in_substeps(
    operators: Operators, kernels: SimpleNamespace, densities: Floats, time: float, span: float
) -> None:
    """Advances each node in as many substeps as it needs."""
    reaction = operators.reaction
    middle = time + span / 2
    for species in filter(reaction.model.has_source, range(len(densities))):
        reaction.check_gives(species, densities, middle, _ROUNDING * densities.max(axis=0) / span)
    packed = np.ascontiguousarray(densities)
    failures = kernels.react(packed.shape[1], *reaction.for_kernels(middle), span, packed)
    densities[:] = packed
    if operators.space.comm.allreduce(failures):
        reaction.check_is_finite(densities, middle)
        for species in filter(reaction.model.has_source, range(len(densities))):
            reaction.check_gives(species, densities, middle, 0.0)
        raise RunError(
            f"the reaction cannot be followed through the step from t = {time:g}. See that "
            "something limits every species. If it does: make time.step shorter."
        )
