"""A reaction in which each species' rate of change is a formula.

The true densities are never negative, and a formula need not make sense there. So a negative
density counts as 0 in every formula. It declines as the same positive density would, but it
never grows. formulas.c follows the same rules.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lvfem.arrays import Floats
from lvfem.model.formulas.scope import Value
from lvfem.model.formulas.tree import Node
from lvfem.model.local.formula import LocalFormula
from lvfem.model.product import Term
from lvfem.model.reaction.base import Rates, Reaction, c_code

RAREST = 1e-50
"""A density at which a species has its growth rate when rare. Its sixth power is still a number."""
_MOMENT = 1e-9
"""Of the run. A density that its source makes in less is lost in that source's rounding error."""


class FormulaReaction(Reaction):
    """The formulas of all the species, in a run of some duration."""

    def __init__(self, formulas: Sequence[LocalFormula], duration: float) -> None:
        self.formulas = tuple(formulas)
        self.species_count = len(formulas)
        self.moment = _MOMENT * duration
        self._has_source = [
            not formula.vanishes_without(species) for species, formula in enumerate(formulas)
        ]

    def terms_of(self, species: int) -> list[Term]:
        return list(self.formulas[species].terms)

    def has_source(self, species: int) -> bool:
        return self._has_source[species]

    def evaluated(self, value_of: Callable[[Term], Value]) -> "FormulaRates":
        inputs = [[value_of(term) for term in formula.terms] for formula in self.formulas]
        return FormulaRates(self, inputs)

    def at(self, points: Floats, time: float) -> "FormulaRates":
        return self.evaluated(lambda term: term(points, time))

    @cached_property
    def slopes(self) -> list[list[Node]]:
        """The trees of the Jacobian, by the species that changes and the one that changes it."""
        indices = range(self.species_count)
        return [[formula.slope(other) for other in indices] for formula in self.formulas]

    def c_source(self) -> str:
        code = []
        # The first constant is the moment.
        counts = {"constants": 1, "own_fields": 0}
        for species, formula in enumerate(self.formulas):
            inputs = [f"u[{other}]" for other in range(self.species_count)]
            for term in formula.terms:
                array = "own_fields" if term.varies_in_space else "constants"
                inputs.append(f"{array}[{counts[array]}]")
                counts[array] += 1
            code.append(formula.c_source(f"formula_{species}", self.species_count))
            code.append(f"#define INPUTS_{species} {', '.join(inputs)}\n")
        each = [f"DO({species}, {int(flag)})" for species, flag in enumerate(self._has_source)]
        macros = {
            "RAREST": RAREST,
            "FIELD_COUNT": counts["own_fields"],
            "MAY_JUMP": int(any(formula.may_jump for formula in self.formulas)),
            "HAS_SOURCES": int(any(self._has_source)),
            "EACH_FORMULA(DO)": " ".join(each),
        }
        return c_code(__file__, macros, "".join(code))


@dataclass(frozen=True)
class FormulaRates(Rates):
    """The formulas at some points and one time."""

    reaction: FormulaReaction
    inputs: Sequence[Sequence[Value]]
    """By species, the values of its terms."""

    def change(self, species: int, densities: Floats, own: Value | None = None) -> Floats:
        """A species' rate of change F_i, with `own` in place of its own density if given."""
        rows = list(np.maximum(densities, 0))
        if own is not None:
            rows[species] = own
        values = self.reaction.formulas[species](self.inputs[species], rows)
        return values + np.zeros(densities.shape[1:])

    def changes(self, densities: Floats) -> Floats:
        """Every species' rate of change."""
        return np.array([self.change(species, densities) for species in range(len(densities))])

    def jacobian(self, densities: Floats) -> Floats:
        """∂F_i/∂u_j, by i, j and point. The densities must be above 0."""
        zeros = np.zeros(densities.shape[1:])
        parts = zip(self.reaction.formulas, self.inputs, self.reaction.slopes, strict=True)
        return np.array(
            [
                [formula.evaluated(slope, inputs, densities) + zeros for slope in slopes]
                for formula, inputs, slopes in parts
            ]
        )

    def per_capita(self, species: int, densities: Floats) -> Floats:
        return self.split(species, densities)[0]

    def source(self, species: int, densities: Floats) -> Floats | None:
        if not self.reaction.has_source(species):
            return None
        return self.change(species, densities, own=0.0)

    def split(self, species: int, densities: Floats) -> tuple[Floats, Floats | None]:
        source = self.source(species, densities)
        own = np.maximum(np.abs(densities[species]), RAREST)
        if source is None:
            growth = self.change(species, densities, own) / own
        else:
            own = np.maximum(own, self.reaction.moment * np.abs(source))
            growth = (self.change(species, densities, own) - source) / own
        growth[(densities[species] < 0) & (growth > 0)] = 0
        return growth, source

    def rare_growth(self, densities: Floats) -> Floats:
        empty = np.zeros_like(densities)
        return np.nan_to_num([self.per_capita(species, empty) for species in range(len(empty))])

    def affects(self, other: int, species: int) -> bool:
        return other in self.reaction.formulas[species].species_read

    def for_kernels(self, size: int) -> tuple[Floats, Floats]:
        constants = [self.reaction.moment]
        columns = []
        for formula, inputs in zip(self.reaction.formulas, self.inputs, strict=True):
            for term, value in zip(formula.terms, inputs, strict=True):
                if term.varies_in_space:
                    columns.append(value)
                else:
                    constants.append(float(value))
        fields = np.column_stack(columns) if columns else np.empty((size, 0))
        return np.array(constants), fields
