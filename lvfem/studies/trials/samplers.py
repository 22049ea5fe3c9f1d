"""Observers that take from a run what one set of records is compared with."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.fem.state import State
from lvfem.model.observations.records import RecordSet
from lvfem.observers.base import Observer
from lvfem.studies.trials.sites import Reading, Sites

_SAME_TIME = 1e-9
"""Of the clock's largest reading."""
_FAINT = 1e-3
"""The share of the larger of two values below which the other is not taken to grow by factors."""


def same_time(plan: Plan) -> float:
    """The distance within which a record counts as made at a step's end."""
    return _SAME_TIME * max(abs(plan.schedule.start), abs(plan.schedule.end))


class Sampler(Observer, ABC):
    """Follows a run, step by step.

    Attributes:
        seen: For arrivals a date for each record, and otherwise a row for each species read.
    """

    seen: Floats

    def __init__(self, records: RecordSet, sites: Sites, site_of: Indices, plan: Plan) -> None:
        self._sites = sites
        self._site_of = site_of
        self._species = list(records.species.values())
        self._pattern = FinePattern.of(plan)

    @property
    @abstractmethod
    def is_done(self) -> bool: ...

    def _read(self, state: State) -> Reading:
        return Reading.of(state, self._species, self._pattern)


class DensitySampler(Sampler):
    """The densities at each record's place and time. Before the start they are 0."""

    def __init__(self, records: RecordSet, sites: Sites, site_of: Indices, plan: Plan) -> None:
        """The records must be in the order of their times."""
        super().__init__(records, sites, site_of, plan)
        self._times = records.records.times
        self._slack = same_time(plan)
        self._taken = int(np.searchsorted(self._times, plan.schedule.start - self._slack))
        self._before: Reading | None = None
        self.seen = np.zeros((len(self._species), len(self._times)))

    @property
    def is_done(self) -> bool:
        return self._taken == len(self._times)

    def on_step(self, state: State) -> None:
        self._take(state, state.time + self._slack)

    def before_events(self, state: State) -> None:
        self._take(state, state.time - self._slack)

    def _take(self, state: State, until: float) -> None:
        now = self._read(state)
        due = slice(self._taken, max(int(np.searchsorted(self._times, until)), self._taken))
        self._taken = due.stop
        times = self._times[due]
        if len(times):
            sites = self._site_of[due]
            densities = self._sites.densities(now, self._pattern, sites)
            if self._before and times[0] < now.time - self._slack:
                earlier = self._sites.densities(self._before, self._pattern, sites)
                parts = (times - self._before.time) / (now.time - self._before.time)
                densities = _between(earlier, densities, parts.clip(0, 1))
            self.seen[:, due] = densities
        self._before = now


class ArrivalSampler(Sampler):
    """When each record's mean first reaches its threshold; or the `horizon`, if not before."""

    def __init__(
        self,
        records: RecordSet,
        sites: Sites,
        site_of: Indices,
        plan: Plan,
        values: Mapping[str, float],
        horizon: float,
    ) -> None:
        super().__init__(records, sites, site_of, plan)
        self._records = records
        self._values = values
        self._horizon = horizon
        self._thresholds = np.full(len(site_of), plan.measures.thresholds[self._species[0]])
        if records.threshold:
            self._thresholds = records.evaluate(records.threshold, values, np.zeros((0, 0)))
        self._time = plan.schedule.start
        self._before = np.zeros(len(site_of))
        self._is_waiting = np.ones(len(site_of), dtype=bool)
        self.seen = np.full(len(site_of), horizon)

    @property
    def is_done(self) -> bool:
        return self._time >= self._horizon or not self._is_waiting.any()

    def before_events(self, state: State) -> None:
        self.on_step(state)

    def on_step(self, state: State) -> None:
        if self.is_done:
            return
        records = self._records
        densities = self._sites.densities(self._read(state), self._pattern, self._site_of)
        means = records.evaluate(records.mean, self._values, densities, state.time)
        new = self._is_waiting & (means >= self._thresholds)
        thresholds = self._thresholds[new]
        # The floor only keeps a logarithm finite. A population's edge grows by factors.
        floor = (
            _FAINT * np.abs(thresholds) + np.finfo(float).tiny - np.minimum(self._before[new], 0)
        )
        before, wanted, after = np.log(
            np.array([self._before[new], thresholds, means[new]]) + floor
        )
        parts = np.nan_to_num((wanted - before) / (after - before)).clip(0, 1)
        self.seen[new] = self._time + (state.time - self._time) * parts
        self._is_waiting &= ~new
        self._time = state.time
        self._before = means


def _between(before: Floats, after: Floats, parts: Floats) -> Floats:
    """Densities within a step, which are exact for exponential growth or decay."""
    floor = _FAINT * np.maximum(before, after)
    return np.maximum((before + floor) ** (1 - parts) * (after + floor) ** parts - floor, 0)
