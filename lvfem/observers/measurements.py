"""What a run measures: its totals, and all that [measure] asks for."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats, describe_point
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.mistakes import dotted
from lvfem.case.plan import Plan
from lvfem.errors import InputError
from lvfem.fem.operators import Operators
from lvfem.fem.probe import Probe
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.observers.arrival import Arrival
from lvfem.observers.base import Observer
from lvfem.observers.cover import Cover
from lvfem.observers.fronts import Fronts
from lvfem.observers.regions import RegionWeights
from lvfem.observers.time_series import TimeSeries, totals_series
from lvfem.runtime.parallel import reduce
from lvfem.store import files


@dataclass(frozen=True)
class Measurements:
    """The observers that measure a run."""

    series: list[TimeSeries]
    arrival: Arrival | None

    @classmethod
    def of(cls, plan: Plan, operators: Operators, state: State) -> Self:
        """Those that a case asks for. Collective."""
        arrival = Arrival(plan.measures.thresholds, state) if plan.measures.arrival else None
        return cls([totals_series(plan.names), *measurement_tables(plan, operators)], arrival)

    @property
    def observers(self) -> list[Observer]:
        return [*self.series, self.arrival] if self.arrival else [*self.series]


def measurement_tables(plan: Plan, operators: Operators) -> list[TimeSeries]:
    """The tables that [measure] asks for. It refuses what misses the habitat. Collective."""
    wanted = plan.measures
    series = []
    if wanted.points:
        series.append(_at_points(plan, operators.space))
    if wanted.regions:
        series.append(_within_regions(plan, operators))
    if wanted.area or wanted.diversity:
        cover = Cover(operators.space, wanted.thresholds)
        if wanted.area:
            headings = _headings([""], plan.names, "area", "dominant")
            series.append(TimeSeries(files.AREAS, headings, cover.areas, per_species=2))
        if wanted.diversity:
            headings = ["shannon", "mean_local_shannon"]
            series.append(TimeSeries(files.DIVERSITY, headings, cover.diversity, per_species=0))
    if wanted.fronts:
        series.append(Fronts(plan, operators.space))
    return series


def locate_points(plan: Plan, space: Space) -> Probe:
    """Finds the points of [measure], and refuses any outside the habitat. Collective."""
    points = plan.measures.points
    probe = Probe(space, np.reshape(list(points.values()), (-1, space.dimension)))
    for name, point, is_inside in zip(points, probe.points, probe.inside, strict=True):
        if not is_inside:
            raise InputError(
                f"{plan.source}: {dotted(('measure', 'points', name))}: "
                f"{describe_point(point)} is outside the habitat. Move it."
            )
    return probe


def _headings(places: Iterable[str], names: Sequence[str], *kinds: str) -> list[str]:
    """PLACE_SPECIES_KIND for each combination, without the parts that are empty."""
    return [
        "_".join(filter(None, (place, name, kind)))
        for place in places
        for name in names
        for kind in kinds
    ]


def _at_points(plan: Plan, space: Space) -> TimeSeries:
    probe = locate_points(plan, space)
    pattern = FinePattern.of(plan)

    def measure(state: State) -> Floats:
        densities = [probe(state.function(name)) for name in state.names]
        for species, affinity in state.mean_affinities().items():
            if pattern.shapes(species, state.time):
                smooth = probe(space.function(state.densities[species] / affinity, "w"))
                densities[species] = pattern.density(species, state.time, probe.points.T, smooth)
        return np.transpose(densities)

    return TimeSeries(files.POINTS, _headings(plan.measures.points, plan.names, ""), measure)


def _within_regions(plan: Plan, operators: Operators) -> TimeSeries:
    regions = plan.measures.regions
    weights = [RegionWeights(region, operators) for region in regions.values()]

    def measure(state: State) -> Floats:
        totals = [np.vecdot(state.densities, within.at(state.time)) for within in weights]
        return reduce(state.space.comm, totals, MPI.SUM)

    return TimeSeries(files.REGIONS, _headings(regions, plan.names, "total"), measure)
