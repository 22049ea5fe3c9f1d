"""What every kind of reaction can say of a run beforehand."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.formulas.scope import Value
from lvfem.model.product import Term
from lvfem.model.timing.schedule import spread_times

_SEASONAL_TIMES = 377
"""They give the mean of a season to about a per cent of its swing."""


class Paces(NamedTuple):
    """How fast one species can change at one time."""

    growth: Floats
    """At each of the outlook's points: the growth rate that sets the width of its fronts."""
    decay: float
    """Its fastest relative decline."""
    crowding: float
    """The fastest rate at which its own density holds it back."""


class Outlook(Protocol):
    """The scales of each species, for the advice on a case and for its default thresholds."""

    points: Points

    def paces(self, time: float) -> list[Paces]: ...

    def invasion_growth_share(self, species: int) -> float:
        """The share of its growth rate that a rare species keeps among its weakest rivals."""

    def usual_density(self, species: int) -> float:
        """Its median capacity on the land where it can live, or else what it is seen to reach."""


def mean_in_time(term: Term, points: Points, times: Sequence[float]) -> Value:
    if not term.varies_in_time:
        return term(points, times[0])
    # In order, so that a changing map is read only once.
    spread = sorted(spread_times(times[0], times[-1], _SEASONAL_TIMES))
    return np.mean([term(points, time) for time in spread], axis=0)


def median_livable(capacities: Value) -> float:
    """The median of those that are finite and above 0, or 0 if there is none."""
    flat = np.ravel(capacities)
    livable = flat[np.isfinite(flat) & (flat > 0)]
    return float(np.median(livable)) if len(livable) else 0.0
