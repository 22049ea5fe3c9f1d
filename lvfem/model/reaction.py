"""The reaction u_i f_i, with f_i = r_i − Σ_j a_ij u_j. No other file states it, but reaction.c."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.formulas.scope import Value
from lvfem.model.product import Product, Term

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


class Reaction:
    """The local dynamics of all the species, written in the terms that it is linear in.

    f_i = growth_i − scale_i Σ_j uniform_ij u_j − Σ_j varying_ij u_j, where `scale` is r / K or 1.
    So a landscape may be averaged term by term, and what is the same everywhere is stored once.
    """

    def __init__(self, rows: Sequence[LotkaVolterra]) -> None:
        self._rows = tuple(rows)
        self.species_count = len(rows)
        self._growth = [row.growth for row in rows]
        self._scale = {
            species: Product((row.growth,), (row.capacity,))
            for species, row in enumerate(rows)
            if row.capacity
        }
        self._varying: dict[Pair, Term] = {}
        for species, row in enumerate(rows):
            for other, given in row.competition.items():
                if not (given.varies_in_space or given.varies_in_time):
                    continue
                if row.capacity:
                    self._varying[species, other] = Product((row.growth, given), (row.capacity,))
                else:
                    self._varying[species, other] = given

    @property
    def terms(self) -> list[Term]:
        """All that `evaluated` asks for."""
        return [term for species in range(self.species_count) for term in self.terms_of(species)]

    def terms_of(self, species: int) -> list[Term]:
        """The terms of one species' growth rate."""
        scale = [self._scale[species]] if species in self._scale else []
        varying = [term for (held_back, _), term in self._varying.items() if held_back == species]
        return [self._growth[species], *scale, *varying]

    @property
    def varies_in_time(self) -> bool:
        return any(term.varies_in_time for term in self.terms)

    def evaluated(self, value_of: Callable[[Term], Value]) -> "Rates":
        """The reaction at some points and one time, given each term's values there."""
        scale: list[Value] = [1.0] * self.species_count
        for species, term in self._scale.items():
            scale[species] = value_of(term)
        return Rates(
            growth=[value_of(term) for term in self._growth],
            scale=scale,
            uniform=self._uniform,
            varying={pair: value_of(term) for pair, term in self._varying.items()},
        )

    def at(self, points: Points, time: float) -> "Rates":
        """The reaction at these very points."""
        return self.evaluated(lambda term: term(points, time))

    def carrying_capacity(self, species: int, points: Points, time: float) -> Value:
        """The density at which a species alone stops growing. It is not finite if there is none."""
        capacity = self._rows[species].capacity
        if capacity:
            return capacity(points, time)
        return self.at(points, time).carrying_capacity(species)

    def c_source(self) -> str:
        """The reaction as C functions. It depends on which terms vary, and on no value or name."""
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
        lines = [f"#define {name} {value}\n" for name, value in definitions.items()]
        return "".join(lines) + Path(__file__).with_suffix(".c").read_text("utf-8")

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
class Rates:
    """The reaction at some points and one time. Densities have a row for each species."""

    growth: Sequence[Value]
    scale: Sequence[Value]
    uniform: Floats
    varying: Mapping[Pair, Value]

    def per_capita(self, species: int, densities: Floats) -> Floats:
        """A species' growth rate f_i among these densities."""
        crowding = self.scale[species] * (self.uniform[species] @ densities)
        for (held_back, other), values in self.varying.items():
            if held_back == species:
                crowding += values * densities[other]
        return self.growth[species] - crowding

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
            density=densities[species],
            growth=self.per_capita(species, others),
            crowding=self.competition(species, species),
            span=span,
        )

    def for_kernels(self, size: int, width: int) -> tuple[Floats, Floats]:
        """The arrays `constants` and `fields` of reaction.c, for `size` nodes and `width` lanes."""
        count = len(self.growth)
        constants = np.zeros((2 + count, width))
        constants[2:, :count] = self.uniform.T
        columns: list[Value] = []
        for row, values in zip(constants, (self.growth, self.scale), strict=False):
            if any(np.ndim(value) for value in values):
                columns += [*values, *[0.0] * (width - count)]
            else:
                row[:count] = values
        columns += self.varying.values()
        fields = np.empty((size, len(columns)))
        for number, column in enumerate(columns):
            fields[:, number] = column
        return constants, fields


def logistic(density: Floats, growth: Floats, crowding: Value, span: float) -> Floats:
    """The solution of u' = u (growth − crowding u) after `span`; infinite if it blows up before."""
    # Written in exp(−|growth| span), which cannot overflow.
    exponent = -np.abs(growth) * span
    decay = np.exp(exponent)
    mean_decay = np.divide(np.expm1(exponent), exponent, np.ones_like(decay), where=exponent < 0)
    load = crowding * density * span * mean_decay
    above = np.where(growth > 0, density, density * decay)
    below = np.where(growth > 0, decay, 1.0) + load
    blown_up = np.where(density == 0, 0.0, np.inf)
    return np.divide(above, below, blown_up, where=below > 0)
