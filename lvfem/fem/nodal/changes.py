"""An event's change to one species, at this rank's nodes."""

from dataclasses import replace

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.means.starts import Start, start_of
from lvfem.fem.nodal.affinity import IndividualMean
from lvfem.fem.nodal.fields import MeanField
from lvfem.fem.operators import Operators
from lvfem.model.coefficient import Coefficient
from lvfem.model.events import Action, Change
from lvfem.model.local.formula import LocalFormula

_NOTABLE = 0.01
"""The share of a release from which the user hears that it is left out."""


class NodalChange:
    """Works out the new densities. Fine detail counts as it does in a reaction or a start.

    Everything is collective.
    """

    def __init__(self, change: Change, operators: Operators) -> None:
        self._change = change
        self._operators = operators
        self._release: Start | None = None
        self.is_left_out = False
        """Whether a notable share of a release has fallen on ground that no node stands for."""
        amount = change.amount
        terms = amount.terms if isinstance(amount, LocalFormula) else ()
        self._inputs = [
            IndividualMean(operators.mean_field(change.species, term)) for term in terms
        ]
        if isinstance(amount, Coefficient) and change.action is Action.MULTIPLY:
            self._inputs = [operators.mean_over_individuals(change.species, amount)]

    @property
    def fields(self) -> list[MeanField]:
        """Those by which it changes the individuals that are there."""
        return [means.field for means in self._inputs]

    @property
    def is_unresolved(self) -> np.ndarray:
        """Which cells have detail that no sampling resolved."""
        found = [field.means.is_unresolved for field in self.fields if field.means]
        found += [self._release.is_unresolved] if self._release else []
        return np.any(found, axis=0) if found else np.zeros(0, dtype=bool)

    def applied(self, density: Floats, before: Floats, time: float) -> Floats:
        """The species' new density. `before` has those of all the species before the event."""
        amount = self._amount(before, time)
        match self._change.action:
            case Action.MULTIPLY:
                return density * amount
            case Action.ADD:
                return density + amount
        return amount

    def _amount(self, before: Floats, time: float) -> Floats:
        amount = self._change.amount
        inputs = [means.at(time) for means in self._inputs]
        if isinstance(amount, Coefficient):
            return np.asarray(inputs[0]) if inputs else self._released(amount, time)
        densities = np.maximum(before, 0)
        values = amount(inputs, densities) + np.zeros(before.shape[1])
        species = self._change.species
        if self._change.action is Action.SET and species in amount.species_read:
            # An undershoot fares as the same positive density would, but never grows.
            undershoot = np.minimum(before[species], 0)
            densities[species] -= undershoot
            values += np.clip(values - amount(inputs, densities), undershoot, 0)
        return values

    def _released(self, amount: Coefficient, time: float) -> Floats:
        if self._release is None or amount.varies_in_time:
            operators = self._operators
            now = replace(amount.during(time), start=time)
            transport = operators.transport[self._change.species]
            ground = transport.ground.holding(now) if transport.ground else None
            self._release = start_of(now, operators.discretisation.cells, ground)
            if ground:
                kept = operators.space.comm.allreduce(self._release.densities @ ground.weights)
                self.is_left_out |= ground.left_out > _NOTABLE * (kept + ground.left_out)
        return self._release.densities
