"""Sudden changes of the densities at given times, such as culls and releases."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from lvfem.arrays import Floats, Points
from lvfem.model.coefficient import Coefficient
from lvfem.model.community import Community
from lvfem.model.formulas.bounds import hull_around
from lvfem.model.formulas.tree import Number
from lvfem.model.local.formula import LocalFormula


class Action(StrEnum):
    """What an event does with a density, in the order in which it does so."""

    MULTIPLY = "multiply"
    ADD = "add"
    SET = "set"


@dataclass(frozen=True)
class Change:
    """What an event does to one species."""

    action: Action
    species: int
    amount: Coefficient | LocalFormula
    """A formula reads the densities from before the event. A coefficient is never negative."""

    @property
    def may_release(self) -> bool:
        """Whether it can put individuals where there were none."""
        if isinstance(self.amount, Coefficient):
            is_nothing = self.amount.formula == Number(0.0)
        else:
            is_nothing = self.amount.vanishes_without(self.species) or self.amount.is_a_cap(
                self.species
            )
        return self.action is not Action.MULTIPLY and not is_nothing


@dataclass(frozen=True)
class TimedEvent:
    """One table of [events], checked."""

    name: str
    times: tuple[float, ...]
    """Those within the run, in order."""
    changes: tuple[Change, ...]


def last_event(events: Sequence[TimedEvent]) -> float:
    """The time of the last event, or −∞ if there is none."""
    return max((event.times[-1] for event in events if event.times), default=-np.inf)


def last_releases(community: Community, events: Sequence[TimedEvent]) -> Floats:
    """By species, the last time at which an event may bring it in, or the species that make it."""
    times = np.full(len(community), -np.inf)
    for event in events:
        for change in event.changes:
            if event.times and change.may_release:
                times[change.species] = max(times[change.species], event.times[-1])
    makers = {
        index: sorted(species.dynamics.species_read)
        for index, species in enumerate(community)
        if isinstance(species.dynamics, LocalFormula) and community.reaction.has_source(index)
    }
    for _ in makers:
        for made, others in makers.items():
            times[made] = times[others].max(initial=times[made])
    return times


def highest_given(community: Community, events: Sequence[TimedEvent], samples: Points) -> Floats:
    """By species, the highest density that its start or any release puts in."""
    given = [[species.initial] for species in community]
    for event in events:
        for change in event.changes:
            if change.may_release and isinstance(change.amount, Coefficient):
                given[change.species].append(change.amount)
    return np.array([max(_peak(part, samples) for part in parts) for parts in given])


def _peak(density: Coefficient, samples: Points) -> float:
    """The highest sample; or if a small release lies between the samples, its bound."""
    peak = float(np.max(density(samples, density.start)))
    if peak > 0 or not density.varies_in_space:
        return peak
    bound = density.bounds(hull_around(samples, density.dimension), density.start).highest[0]
    return float(bound) if 0 < bound < np.inf else 0.0
