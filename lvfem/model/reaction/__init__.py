"""The local dynamics of all the species. No other part of lvfem states them."""

from collections.abc import Sequence

from lvfem.model.local.formula import LocalFormula
from lvfem.model.product import Affinities
from lvfem.model.reaction.base import Rates, Reaction
from lvfem.model.reaction.formulas import FormulaReaction
from lvfem.model.reaction.lotka_volterra import LotkaVolterra, LotkaVolterraReaction

__all__ = ["Dynamics", "Rates", "Reaction", "reaction_of"]

type Dynamics = LotkaVolterra | LocalFormula
"""One species' part of the reaction."""


def reaction_of(
    rows: Sequence[Dynamics], duration: float, affinities: Affinities | None = None
) -> Reaction:
    """The reaction of some species in a run of this length.

    `affinities` are for Lotka–Volterra. A formula has had them from the first.
    """
    classic = [row for row in rows if isinstance(row, LotkaVolterra)]
    if len(classic) == len(rows):
        return LotkaVolterraReaction(classic, affinities)
    formulas = [
        row.as_formula(species, affinities or {}) if isinstance(row, LotkaVolterra) else row
        for species, row in enumerate(rows)
    ]
    return FormulaReaction(formulas, duration)
