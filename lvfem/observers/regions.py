"""Each species' total within a region."""

import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.nodal.fields import Field
from lvfem.fem.operators import Operators
from lvfem.model.coefficient import Coefficient


class RegionWeights:
    """The nodes' weights in each species' integral over a region. Everything is collective.

    A region with an edge counts each node for the ground that it has inside, which is never
    negative. A smooth one is integrated by its form.
    """

    def __init__(self, region: Coefficient, operators: Operators) -> None:
        self._operators = operators
        affinities = operators.affinities
        self._varies_in_time = region.varies_in_time
        self._varies_in_time |= any(field.varies_in_time for field in affinities.values())
        kinds = [
            (id(transport.ground), id(transport.affinity)) for transport in operators.transport
        ]
        by_kind = {
            kind: operators.mean_over_individuals(kinds.index(kind), region)
            for kind in dict.fromkeys(kinds)
        }
        self._means = [by_kind[kind] for kind in kinds]
        self.fields = [means.field for means in self._means]
        has_edge = any(field.means and field.means.has_detail for field in self.fields)
        self._is_by_form = not has_edge and operators.ground is None
        self._is_by_form &= operators.space.lumped == operators.space.forms.lumped
        if self._is_by_form:
            discretisation = operators.discretisation
            self._share = Field(region, discretisation.quadrature)
            self._function = discretisation.quadrature.function()
            form = operators.space.forms.weights_within(self._function)
            self._form = discretisation.assembler.compile(form)
        self._time: float | None = None

    def at(self, time: float) -> Floats:
        """The weights, with a row for each species or a single one for all."""
        if self._time is None or (self._varies_in_time and time != self._time):
            self._weights = self._worked_out(time)
            self._time = time
        return self._weights

    def _worked_out(self, time: float) -> Floats:
        if self._is_by_form:
            self._function.x.array[:] = self._share.at(time)
            return self._operators.space.assembled(self._form)
        pairs = zip(self._means, self._operators.transport, strict=True)
        return np.array([means.at(time) * transport.weights for means, transport in pairs])
