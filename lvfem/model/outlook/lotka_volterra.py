"""The outlook under growth and competition, which follows from r and K."""

from collections.abc import Sequence

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.outlook.base import Paces, mean_in_time, median_livable
from lvfem.model.reaction.lotka_volterra import LotkaVolterraRates, LotkaVolterraReaction

_SEASONAL_POINTS = 1000


class LotkaVolterraOutlook:
    """Reads each scale from the coefficients."""

    def __init__(
        self,
        reaction: LotkaVolterraReaction,
        samples: Points,
        times: Sequence[float],
        starts: Floats,
        seeds: Floats,
    ) -> None:
        self.points = samples
        self._reaction = reaction
        self._times = times
        self._starts = starts
        self._seeds = seeds
        self._first = self._rates_at(times[0])

    def paces(self, time: float) -> list[Paces]:
        starts = self._starts
        found = []
        for species, growth in enumerate(self._rates_at(time).rare_growth(starts)):
            starting_change = np.abs(self._first.per_capita(species, starts)).max()
            crowding = (self._first.competition(species, species) * starts[species]).max()
            found.append(Paces(growth, max(starting_change, -growth.min()), crowding))
        return found

    def invasion_growth_share(self, species: int) -> float:
        """The rivals are either the whole start, or any other species alone at its capacity."""
        rates = self._first
        growth = np.broadcast_to(rates.growth[species], self._starts.shape[1])
        least_crowding = growth - rates.per_capita(species, self._starts)
        for other in range(len(self._starts)):
            if other != species:
                crowding = rates.competition(species, other)
                capacity = np.maximum(rates.carrying_capacity(other), 0)
                least_crowding = np.fmin(least_crowding, crowding * capacity)
        shares = 1 - least_crowding / growth
        return float(shares.max(where=growth > 0, initial=0.0).clip(0, 1))

    def usual_density(self, species: int) -> float:
        """With seasons, the capacity is that of the mean rates, or else that at any time."""
        reaction = self._reaction
        times = self._times
        capacities = [reaction.carrying_capacity(species, self.points, times[0])]
        if any(term.varies_in_time for term in reaction.terms_of(species)):
            points = self.points[:, :: 1 + self.points.shape[1] // _SEASONAL_POINTS]
            mean = reaction.evaluated(lambda term: mean_in_time(term, points, times))
            at_any_time = [reaction.carrying_capacity(species, points, time) for time in times]
            capacities = [mean.carrying_capacity(species), np.array(at_any_time)]
        return next(filter(None, map(median_livable, capacities)), float(self._seeds[species]))

    def _rates_at(self, time: float) -> LotkaVolterraRates:
        return self._reaction.evaluated(lambda term: term(self.points, time))
