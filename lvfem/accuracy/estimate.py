"""The estimate of a finished run's errors, from a twin run and from signals within its frames."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from lvfem.accuracy.comparison import Comparison, Differences, measured_differences
from lvfem.accuracy.errors import Errors
from lvfem.accuracy.extrapolation import Extrapolation
from lvfem.accuracy.signals import Signals
from lvfem.accuracy.snapshots import Gauge, Snapshot
from lvfem.accuracy.twins import Twin, twins_for_a_run
from lvfem.errors import InputError, RunError
from lvfem.fem.probe import Transfer
from lvfem.observers.measurements import Measurements
from lvfem.simulation import Simulation
from lvfem.store.tables import Totals

_MOST_STEPS = 30
"""Times those of the run: a twin that takes more is crawling, and is given up."""


@dataclass(frozen=True)
class FinishedRun:
    """A run that has reached its end, with what it measured."""

    simulation: Simulation
    measurements: Measurements
    snapshot: Callable[[int], Snapshot]
    """Gives a frame by its index. It is collective."""

    @property
    def totals(self) -> Totals:
        return Totals.of(self.measurements.series[0].columns, self.simulation.plan.names)


def estimate_errors(run: FinishedRun) -> Errors:
    """Collective. It raises a RunError, with the reasons, if no twin can be run."""
    simulation = run.simulation
    faults = []
    for make in twins_for_a_run(simulation.plan, simulation.comm):
        try:
            return _estimate(run, make())
        except (InputError, RunError) as fault:
            faults.append(fault)
    raise RunError(str(faults[-1]))


def _estimate(run: FinishedRun, twin: Twin) -> Errors:
    own = run.simulation
    times = run.totals.times.tolist()
    schedule = twin.plan.schedule
    # A stopping rule may have ended the run between two output times.
    plan = replace(
        twin.plan, schedule=replace(schedule, times=tuple(sorted({*schedule.times, *times})))
    )
    with Simulation(plan, own.comm, quiet=True) as other:
        share_white_noise(own, run.snapshot, other)
        measurements = Measurements.of(plan, other.operators, other.state)
        is_finer = twin.ratio < 1
        comparison = Comparison(Gauge(own.operators, other.operators), better=int(is_finer))
        extrapolation = Extrapolation(own, other, twin)
        signals = Signals(other if is_finer else own, times)
        for index in _outputs(other, measurements, times, _MOST_STEPS * max(own.state.steps, 100)):
            snapshots = (run.snapshot(index), Snapshot.of_state(other.state))
            comparison.add(*snapshots)
            extrapolation.add(*snapshots)
            signals.add(snapshots[is_finer])
        totals = Totals.of(measurements.series[0].columns, plan.names).totals
        died_out = have_died_out([own, other])
        differences = comparison.differences(run.totals.totals.T, totals.T, died_out)
        measured = measured_differences(
            run.measurements, measurements, plan.names, comparison.gauge
        )
    event_times = [time for event in plan.events for time in event.times]
    return Errors.of(
        names=plan.names,
        times=np.array(times[1:]),
        errors=Differences(
            extrapolation.of_integrals(differences.totals),
            extrapolation.of_fields(differences.fields),
            differences.places,
        ),
        measurements=[
            {name: float(extrapolation.of_integrals(np.array(gap))) for name, gap in gaps.items()}
            for gaps in measured
        ],
        signals=signals.found(died_out),
        order=extrapolation.order,
        at_jumps=extrapolation.at_jumps & np.isin(times[1:], event_times)[:, None],
    )


def _outputs(
    twin: Simulation, measurements: Measurements, times: Sequence[float], most_steps: int
) -> Iterator[int]:
    """Runs a twin, and stops with the index of each output time after the start."""
    twin.observers = measurements.observers
    for index, time in enumerate(times):
        while twin.time < time:
            twin.step()
            if measurements.arrival:
                measurements.arrival.on_step(twin.state)
            if twin.state.steps > most_steps:
                raise RunError("the twin run takes too many steps.")
        for series in measurements.series:
            series.on_output(twin.state)
        if index:
            yield index


def share_white_noise(
    own: Simulation, snapshot: Callable[[int], Snapshot], twin: Simulation
) -> None:
    """Gives a twin the run's own start where that is random at each node. Collective."""
    community = own.plan.community
    white = [
        index for index, species in enumerate(community) if species.initial.dependence.is_white
    ]
    if not white:
        return
    first = own.state.space
    second = twin.state.space
    starts = snapshot(0).densities
    if second.global_size > first.global_size:
        transfer = Transfer(first, second.points)
        rows = [transfer(first.function(starts[species], "start")) for species in white]
    else:
        transfer = Transfer(second, first.points)
        weights = np.abs(first.weights)
        ground = transfer.gathered(weights)
        ground[ground <= 0] = np.nan
        rows = [transfer.gathered(weights * starts[species]) / ground for species in white]
    for species, row in zip(white, rows, strict=True):
        density = np.where(np.isnan(row), twin.state.densities[species], row)
        twin.set_density(community.names[species], density.clip(min=0))


def have_died_out(simulations: Sequence[Simulation]) -> np.ndarray:
    """Which species have died out in all the runs."""
    deaths = [simulation.stopping_rules.died_out.values() for simulation in simulations]
    return np.array([None not in times for times in zip(*deaths, strict=True)])
