"""A model on one grid, with its records located, ready to be run with any parameters."""

import math
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lvfem.arrays import Floats, Indices
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.errors import InputError, RunError
from lvfem.model.observations.records import Records, RecordSet
from lvfem.simulation import Simulation
from lvfem.studies.trials.plans import ALONE
from lvfem.studies.trials.samplers import ArrivalSampler, DensitySampler, Sampler, same_time
from lvfem.studies.trials.sites import Sites

LOOK_AHEAD = 0.5
"""Of the time up to the last arrival: how much longer a run waits for places to be reached."""
_MOST_LANDINGS = 150
"""Records with more times than this are interpolated between steps, of which there are as many."""
_WORST_REPLAY = 4.0
"""The error, over the tolerance, up to which another run's steps will do."""


class Steps(NamedTuple):
    """The steps of a run."""

    ends: Floats
    landings: Floats
    """The times that they had to land on."""

    def moved_to(self, landings: Sequence[float]) -> list[float]:
        """Their ends in a run whose start or events have moved a little."""
        if len(landings) != len(self.landings):
            return self.ends.tolist()
        return np.interp(self.ends, self.landings, landings).tolist()


@dataclass(frozen=True)
class Trial:
    """One run to be done."""

    values: Mapping[str, float]
    steps: Steps | None = None
    """Those of another run, for this one to take too."""
    keeps_steps: bool = False
    """Whether it takes them even if they miss the tolerance."""
    most_steps: float = math.inf


@dataclass(frozen=True)
class Outcome:
    """What a run gave."""

    seen: Sequence[Floats] = ()
    """For each set of records, what its `Sampler` saw."""
    steps: Steps | None = None
    """None if the scheme has fixed steps."""
    step_count: int = 0
    failure: str | None = None


class Located(NamedTuple):
    """Some records, each with the index of its site."""

    records: RecordSet
    sites: Sites
    site_of: Indices

    def some(self, chosen: np.ndarray) -> "Located":
        return Located(self.records.some(chosen), self.sites, self.site_of[chosen])


class Bench:
    """Runs a plan on this rank alone. The mesh, the forms and the sampling are built once.

    Args:
        fineness: How many times the usual number of landings it may have.
    """

    def __init__(self, plan: Plan, fineness: int = 1) -> None:
        self.plan = plan
        self._most_landings = fineness * _MOST_LANDINGS
        self._first = Simulation(plan, ALONE, quiet=True)
        self._first.close()

    def locate(self, records: RecordSet) -> Located:
        summary = self.plan.summary
        centres, radii, polygons, site_of = _distinct_places(records.records, summary.dimension)
        detail = summary.cell_size / self.plan.method.degree / 2
        if summary.dimension == 2:
            detail = min(detail, FinePattern.of(self.plan).pixel_size)
        sites = Sites(self._first.state.space, summary, centres, radii, polygons, detail)
        return Located(records, sites, site_of)

    def horizon(self, records: RecordSet) -> float:
        """The time up to which a run is needed for some records."""
        last = float(records.records.times.max())
        if not records.is_of_arrivals:
            return last
        schedule = self.plan.schedule
        return min(last + LOOK_AHEAD * abs(last - schedule.start), schedule.end)

    def run(self, trial: Trial, sets: Sequence[Located]) -> Outcome:
        """A run that fails, or whose parameters the case refuses, is an outcome like any other."""
        try:
            plan = self._with_landings(self.plan.with_parameters(trial.values), sets)
            outcome = self._replayed(plan, trial, sets) if trial.steps else None
            return outcome or self._follow(plan, replace(trial, steps=None), sets)
        except (InputError, RunError) as error:
            return Outcome(failure=" ".join(str(error).split()))

    def _replayed(self, plan: Plan, trial: Trial, sets: Sequence[Located]) -> Outcome | None:
        try:
            return self._follow(plan, trial, sets)
        except RunError:
            if trial.keeps_steps:
                raise
            return None

    def _follow(self, plan: Plan, trial: Trial, sets: Sequence[Located]) -> Outcome:
        samplers = [self._sampler(located, plan, trial) for located in sets]
        simulation = Simulation(plan, ALONE, quiet=True, like=self._first)
        with closing(simulation), np.errstate(all="ignore"):
            simulation.observers = [*samplers]
            state = simulation.state
            controller = getattr(simulation.scheme, "controller", None)
            if controller and trial.steps:
                controller.replay(_continued(trial.steps.moved_to(plan.landing_times), plan))
            is_judged = controller and trial.steps and not trial.keeps_steps
            while True:
                for sampler in samplers:
                    sampler.on_step(state)
                if simulation.finished or all(sampler.is_done for sampler in samplers):
                    break
                simulation.step()
                if state.steps > trial.most_steps:
                    raise RunError("it takes far more steps than the first guess does.")
                if is_judged and controller and controller.largest_error > _WORST_REPLAY:
                    raise RunError("the steps of another run do not suit it.")
        steps = None
        if controller and controller.step_ends:
            steps = Steps(np.array(controller.step_ends), np.array(plan.landing_times))
        return Outcome([sampler.seen for sampler in samplers], steps, state.steps)

    def _sampler(self, located: Located, plan: Plan, trial: Trial) -> Sampler:
        if located.records.is_of_arrivals:
            return ArrivalSampler(*located, plan, trial.values, self.horizon(located.records))
        return DensitySampler(*located, plan)

    def _with_landings(self, plan: Plan, sets: Sequence[Located]) -> Plan:
        """The plan whose output times are those of the records."""
        wanted = []
        for records, _, _ in sets:
            wanted.append([self.horizon(records)])
            if not records.is_of_arrivals:
                times = records.records.times
                distinct = times[np.append(np.diff(times) > 0, True)]
                if len(distinct) > _MOST_LANDINGS:
                    distinct = np.linspace(distinct[0], distinct[-1], self._most_landings)
                wanted.append(distinct.tolist())
        start = plan.schedule.start
        end = plan.schedule.end
        fixed = np.unique([start, end, *(time for event in plan.events for time in event.times)])
        times = np.unique(np.concatenate(wanted))
        following = np.searchsorted(fixed, times).clip(1, len(fixed) - 1)
        gaps = np.minimum(times - fixed[following - 1], fixed[following] - times)
        gaps = np.minimum(gaps, np.diff(times, prepend=-np.inf))
        kept = times[gaps > same_time(plan) / 2].tolist()
        return replace(plan, schedule=replace(plan.schedule, times=(start, *kept, end), chosen=()))


def _continued(ends: list[float], plan: Plan) -> list[float]:
    """The steps, and more of their usual length for a run that needs to go on for longer."""
    usual = (ends[-1] - plan.schedule.start) / len(ends)
    if usual <= 0:
        return ends
    more = min(math.ceil((plan.schedule.end - ends[-1]) / usual), len(ends))
    return [*ends, *(ends[-1] + usual * np.arange(1, more + 1)).tolist()]


def _distinct_places(records: Records, dimension: int) -> tuple[Floats, Floats, list, Indices]:
    """The centres, radii and polygons of the sites, and each record's site."""
    rows = np.vstack([records.points[:dimension], records.radii, records.polygons])
    order = np.lexsort(rows)
    is_new = np.append(True, np.diff(rows[:, order]).any(axis=0))
    site_of = np.empty(len(order), dtype=np.int64)
    site_of[order] = np.cumsum(is_new) - 1
    first = order[is_new]
    polygons = []
    if records.shapes:
        polygons = [records.shapes[index] for index in records.polygons[first]]
    return records.points[:dimension, first], records.radii[first], polygons, site_of
