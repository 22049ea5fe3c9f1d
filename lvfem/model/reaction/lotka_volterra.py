"""The reaction u_i f_i, with f_i = r_i − Σ_j a_ij u_j."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.scope import Value
from lvfem.model.formulas.tree import call
from lvfem.model.local.formula import LocalFormula, input_name
from lvfem.model.local.written import density
from lvfem.model.product import Affinities, Product, Term, weighted
from lvfem.model.reaction.base import Rates, Reaction, c_code

type Pair = tuple[int, int]
"""The species that is held back, and the species that holds it back."""


@dataclass(frozen=True)
class LotkaVolterra:
    """One species' growth and competition, as the case gives them."""

    growth: Coefficient
    competition: Mapping[int, Coefficient]
    """By the other species' index: a_ij, or with a capacity α_ij, where a_ij = r_i α_ij / K_i."""
    capacity: Coefficient | None = None

    @property
    def coefficients(self) -> list[Coefficient]:
        capacity = [self.capacity] if self.capacity else []
        return [self.growth, *self.competition.values(), *capacity]

    def crowding(self, other: int) -> Term:
        """By how much a unit of the other's density lowers the growth rate, which is a_ij."""
        given = self.competition[other]
        return Product((self.growth, given), (self.capacity,)) if self.capacity else given

    def as_formula(self, species: int, affinities: Affinities) -> LocalFormula:
        """The same dynamics, for a community in which others have formulas."""
        losses = [
            call("*", input_name(number), density(other))
            for number, other in enumerate(self.competition, start=1)
        ]
        growth_rate = call("-", input_name(0), call("sum", *losses)) if losses else input_name(0)
        own = affinities.get(species)
        crowding = [
            weighted(self.crowding(other), own, affinities.get(other)) for other in self.competition
        ]
        formula = LocalFormula(
            key=self.growth.key,
            plain_tree=call("*", density(species), growth_rate),
            terms=(weighted(self.growth, own), *crowding),
            coefficients=tuple(self.coefficients),
        )
        return formula.of_densities(affinities)


class LotkaVolterraReaction(Reaction):
    """Growth and competition, written in the terms that they are linear in.

    f_i = growth_i − scale_i Σ_j uniform_ij u_j − Σ_j varying_ij u_j, where `scale` is r / K or 1.
    So a landscape may be averaged term by term, and what is the same everywhere is stored once.

    Within a node's share, a species with an affinity Q is spread as Q is. So each term is
    multiplied by the Q of its species before its mean is taken, and divided by their means after.
    """

    def __init__(self, rows: Sequence[LotkaVolterra], affinities: Affinities | None = None) -> None:
        self._rows = tuple(rows)
        self._affinities = affinities = affinities or {}
        self.species_count = len(rows)
        self._growth = [
            weighted(row.growth, affinities.get(species)) for species, row in enumerate(rows)
        ]
        self._scale = {
            species: Product((row.growth,), (row.capacity,))
            for species, row in enumerate(rows)
            if row.capacity and species not in affinities
        }
        self._varying: dict[Pair, Term] = {}
        for species, row in enumerate(rows):
            for other, given in row.competition.items():
                weights = (affinities.get(species), affinities.get(other))
                if given.varies_in_space or given.varies_in_time or any(weights):
                    self._varying[species, other] = weighted(row.crowding(other), *weights)

    def terms_of(self, species: int) -> list[Term]:
        scale = [self._scale[species]] if species in self._scale else []
        varying = [term for (held_back, _), term in self._varying.items() if held_back == species]
        affinity = [self._affinities[species]] if species in self._affinities else []
        return [self._growth[species], *scale, *varying, *affinity]

    def evaluated(self, value_of: Callable[[Term], Value]) -> "LotkaVolterraRates":
        scale: list[Value] = [1.0] * self.species_count
        for species, term in self._scale.items():
            scale[species] = value_of(term)

        def unweighted(term: Term, *among: int) -> Value:
            weights = [
                self._affinities[species] for species in among if species in self._affinities
            ]
            return value_of(term) / math.prod(map(value_of, weights)) if weights else value_of(term)

        return LotkaVolterraRates(
            growth=[unweighted(term, species) for species, term in enumerate(self._growth)],
            scale=scale,
            uniform=self._uniform,
            varying={pair: unweighted(term, *pair) for pair, term in self._varying.items()},
        )

    def carrying_capacity(self, species: int, points: Points, time: float) -> Value:
        """The density at which a species alone stops growing. It is not finite if there is none."""
        capacity = self._rows[species].capacity
        if capacity:
            return capacity(points, time)
        return self.evaluated(lambda term: term(points, time)).carrying_capacity(species)

    def c_source(self) -> str:
        growth_varies = any(term.varies_in_space for term in self._growth)
        scale_varies = any(term.varies_in_space for term in self._scale.values())
        terms = [
            f"TERM({number}, {species}, {other})"
            for number, (species, other) in enumerate(self._varying)
        ]
        definitions = {
            "GROWTH_VARIES": int(growth_varies),
            "SCALE_VARIES": int(scale_varies),
            "VARYING_COUNT": len(terms),
            "EACH_VARYING(TERM)": " ".join(terms),
        }
        return c_code(__file__, definitions)

    @cached_property
    def _uniform(self) -> Floats:
        matrix = np.zeros((self.species_count, self.species_count))
        anywhere = np.zeros((3, 1))
        for species, row in enumerate(self._rows):
            for other, given in row.competition.items():
                if (species, other) not in self._varying:
                    matrix[species, other] = given(anywhere, 0.0)
        return matrix


@dataclass(frozen=True)
class LotkaVolterraRates(Rates):
    """Growth and competition at some points and one time."""

    growth: Sequence[Value]
    scale: Sequence[Value]
    uniform: Floats
    varying: Mapping[Pair, Value]

    def per_capita(self, species: int, densities: Floats) -> Floats:
        crowding = self.scale[species] * (self.uniform[species] @ densities)
        for (held_back, other), values in self.varying.items():
            if held_back == species:
                crowding += values * densities[other]
        return self.growth[species] - crowding

    def rare_growth(self, densities: Floats) -> Floats:
        return np.array([np.broadcast_to(growth, densities.shape[1:]) for growth in self.growth])

    def affects(self, other: int, species: int) -> Value | bool:
        return self.competition(species, other) != 0

    def competition(self, species: int, other: int) -> Value:
        """By how much a unit of the other's density lowers f_i, which is a_ij."""
        if (species, other) in self.varying:
            return self.varying[species, other]
        return self.scale[species] * self.uniform[species, other]

    def carrying_capacity(self, species: int) -> Value:
        """The density at which a species alone stops growing. It is not finite if there is none."""
        with np.errstate(all="ignore"):
            return np.divide(self.growth[species], self.competition(species, species))

    def advanced_alone(self, species: int, densities: Floats, span: float) -> Floats:
        """A species' exact density after `span`, if the others are held still."""
        others = densities.copy()
        others[species] = 0
        return logistic(
            start=densities[species],
            growth=self.per_capita(species, others),
            crowding=self.competition(species, species),
            span=span,
        )

    def for_kernels(self, size: int) -> tuple[Floats, Floats]:
        count = len(self.growth)
        constants = np.zeros((2 + count, count))
        constants[2:] = self.uniform.T
        columns: list[Value] = []
        for row, values in zip(constants, (self.growth, self.scale), strict=False):
            if any(np.ndim(value) for value in values):
                columns += values
            else:
                row[:] = values
        columns += self.varying.values()
        fields = np.empty((size, len(columns)))
        for number, column in enumerate(columns):
            fields[:, number] = column
        return constants, fields


def logistic(start: Floats, growth: Floats, crowding: Value, span: float) -> Floats:
    """The solution of u' = u (growth − crowding u) after `span`; infinite if it blows up before."""
    # Written in exp(−|growth| span), which cannot overflow.
    exponent = -np.abs(growth) * span
    decay = np.exp(exponent)
    mean_decay = np.divide(np.expm1(exponent), exponent, np.ones_like(decay), where=exponent < 0)
    load = crowding * start * span * mean_decay
    above = np.where(growth > 0, start, start * decay)
    below = np.where(growth > 0, decay, 1.0) + load
    blown_up = np.where(start == 0, 0.0, np.inf)
    return np.divide(above, below, blown_up, where=below > 0)
