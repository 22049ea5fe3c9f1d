"""The local dynamics of all the species. No other part of lvfem states them."""

from collections.abc import Sequence

from lvfem.model.local.formula import LocalFormula
from lvfem.model.reaction.base import Rates, Reaction
from lvfem.model.reaction.formulas import FormulaReaction
from lvfem.model.reaction.lotka_volterra import LotkaVolterra, LotkaVolterraReaction

__all__ = ["Dynamics", "Rates", "Reaction", "reaction_of"]

type Dynamics = LotkaVolterra | LocalFormula
"""One species' part of the reaction."""


def reaction_of(rows: Sequence[Dynamics], duration: float) -> Reaction:
    """The reaction of some species in a run of this length."""
    classic = [row for row in rows if isinstance(row, LotkaVolterra)]
    if len(classic) == len(rows):
        return LotkaVolterraReaction(classic)
    formulas = [
        row.as_formula(species) if isinstance(row, LotkaVolterra) else row
        for species, row in enumerate(rows)
    ]
    return FormulaReaction(formulas, duration)
