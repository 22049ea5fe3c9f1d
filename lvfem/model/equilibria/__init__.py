"""The uniform states of a community, their stability, and who can invade them."""

import itertools

from lvfem.model.equilibria.formulas import UniformFormulas
from lvfem.model.equilibria.lotka_volterra import UniformLotkaVolterra
from lvfem.model.equilibria.states import Equilibrium

type UniformCommunity = UniformLotkaVolterra | UniformFormulas


def has_few_species(community: UniformCommunity) -> bool:
    """Whether every subset of the species can be tried."""
    return len(community.names) <= community.most_for_all_subsets


def find_equilibria(community: UniformCommunity) -> list[Equilibrium]:
    """The equilibria of every set of species; in a large community, of up to two, or of all."""
    count = len(community.names)
    sizes = range(count + 1) if has_few_species(community) else (0, 1, 2, count)
    found = []
    for size in sizes:
        for present in itertools.combinations(range(count), size):
            found += community.equilibria_of(list(present))
    return found
