"""What [measure] asks for at each output time, each kind as a table."""

from collections.abc import Callable, Iterable

from mpi4py import MPI

import numpy as np
import scipy

from lvfem.arrays import Floats, describe_point
from lvfem.case.mistakes import dotted
from lvfem.case.plan import Plan
from lvfem.errors import InputError
from lvfem.fem.operators import Operators
from lvfem.fem.probe import Probe
from lvfem.fem.space import Space
from lvfem.fem.state import State
from lvfem.observers.time_series import Table
from lvfem.runtime.parallel import reduce

_SAMPLES_PER_NODE, _MOST_SAMPLES = 4, 200_000
_EMPTY = 0.01
"""Of its threshold: ground where every species is below this is held by none."""


def measurement_tables(plan: Plan, operators: Operators) -> list[Table]:
    """Collective."""
    wanted, names = plan.measures, plan.names

    def columns(places: Iterable[str], *kinds: str) -> list[str]:
        return [
            "_".join(filter(None, (place, name, kind)))
            for place in places
            for name in names
            for kind in kinds
        ]

    tables = []
    if wanted.points:
        tables.append(
            Table("points.csv", columns(wanted.points, ""), _at_points(plan, operators.space))
        )
    if wanted.regions:
        weights = [operators.weights_within(region) for region in wanted.regions.values()]
        tables.append(
            Table(
                "regions.csv",
                columns(wanted.regions, "total"),
                lambda state: _sum(state, [state.densities @ one(state.time) for one in weights]),
            )
        )
    if wanted.area:
        tables.append(
            Table(
                "areas.csv",
                columns([""], "area", "dominant"),
                lambda state: _areas(state, wanted.thresholds),
            )
        )
    if wanted.diversity:
        tables.append(Table("diversity.csv", ["shannon", "mean_local_shannon"], _diversity))
    if wanted.fronts:
        positions = _front_positions(plan, operators.space)
        fronts = Table(
            "fronts.csv",
            columns(wanted.fronts, "position", "speed"),
            lambda state: _with_speeds(positions(state), state, fronts),
        )
        tables.append(fronts)
    return tables


def locate_points(plan: Plan, space: Space) -> Probe:
    """Collective."""
    probe = Probe(space, np.reshape(list(plan.measures.points.values()), (-1, space.dimension)))
    for name, point, is_inside in zip(
        plan.measures.points, probe.points, probe.inside, strict=True
    ):
        if not is_inside:
            raise InputError(
                f"{plan.source}: {dotted(('measure', 'points', name))}: "
                f"{describe_point(point)} is outside the habitat. Move it."
            )
    return probe


def _sum(state: State, local: Floats | list[Floats]) -> Floats:
    return reduce(state.space.comm, local, MPI.SUM)


def _at_points(plan: Plan, space: Space) -> Callable[[State], Floats]:
    probe = locate_points(plan, space)
    return lambda state: np.transpose([probe(state.function(name)) for name in state.names])


def _areas(state: State, thresholds: Floats) -> Floats:
    shares, weights = state.densities / thresholds[:, None], state.space.weights
    dominant = np.bincount(
        shares.argmax(axis=0), weights * (shares.max(axis=0) >= _EMPTY), len(shares)
    )
    return _sum(state, np.column_stack([(shares >= 1) @ weights, dominant]))


def _shannon(amounts: Floats) -> Floats:
    """Of each column. A density below zero counts as none."""
    amounts = np.maximum(amounts, 0)
    return scipy.special.entr(amounts / np.maximum(amounts.sum(axis=0), np.finfo(float).tiny)).sum(
        axis=0
    )


def _diversity(state: State) -> Floats:
    """Of the totals; and of each place, averaged over the individuals."""
    individuals = np.maximum(state.densities, 0).sum(axis=0) * state.space.weights
    weighted, count = _sum(
        state, np.array([_shannon(state.densities) @ individuals, individuals.sum()])
    )
    return np.array(
        [_shannon(np.array(list(state.totals().values()))), weighted / count if count else 0.0]
    )


def _front_positions(plan: Plan, space: Space) -> Callable[[State], Floats]:
    lines = []
    for name, (start, end) in plan.measures.fronts.items():
        length = float(np.linalg.norm(end - start))
        count = min(
            2 + int(_SAMPLES_PER_NODE * space.degree * length / plan.summary.cell_size),
            _MOST_SAMPLES,
        )
        lines.append((np.linspace(0, length, count), Probe(space, np.linspace(start, end, count))))
        if not lines[-1][1].inside.any():
            raise InputError(
                f"{plan.source}: {dotted(('measure', 'fronts', name))}: the line misses the habitat. Move it."
            )

    def positions(state: State) -> Floats:
        pairs = [
            (state.function(name), level)
            for name, level in zip(state.names, plan.measures.thresholds, strict=True)
        ]
        return np.array(
            [
                _last_crossing(distances, probe(density) - level)
                for distances, probe in lines
                for density, level in pairs
            ]
        )

    return positions


def _last_crossing(distances: Floats, excess: Floats) -> float:
    crossings = np.flatnonzero(
        ((excess[:-1] >= 0) != (excess[1:] >= 0)) & ~np.isnan(np.diff(excess))
    )
    if not len(crossings):
        return np.nan
    k = crossings[-1]
    return distances[k] + (distances[k + 1] - distances[k]) * excess[k] / (
        excess[k] - excess[k + 1]
    )


def _with_speeds(positions: Floats, state: State, table: Table) -> Floats:
    """Each speed is the mean since the row before."""
    time, *earlier = table.rows[-1] if table.rows else [np.nan] * (1 + 2 * len(positions))
    return np.column_stack([positions, (positions - earlier[::2]) / (state.time - time)])
