"""How far to trust a case's answer: the case beside itself on two finer grids and steps."""

import math
import os
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

from mpi4py import MPI

import numpy as np

from lvfem.accuracy.comparison import Comparison
from lvfem.accuracy.estimate import have_died_out, share_white_noise
from lvfem.accuracy.signals import Signals
from lvfem.accuracy.snapshots import Gauge, Snapshot
from lvfem.accuracy.twins import Twin, finer, order_of, without_stopping
from lvfem.arrays import Floats
from lvfem.case.auto_grid import on_grid
from lvfem.case.case import Case
from lvfem.case.loading import as_document
from lvfem.case.plan import Plan
from lvfem.render.frames import evenly_spread
from lvfem.runner import choose_grid
from lvfem.running.preparation import prepare
from lvfem.runtime.parallel import Comm, on_root
from lvfem.simulation import Simulation

type Verdict = Literal["good", "rough", "do not trust"]

# Relative errors. The first is about the width of a line in a plot; both are conventions.
GOOD = 0.01
ROUGH = 0.1
_SLOWEST_ORDER = 1.0
"""Runs that converge more slowly, or not at all, are extrapolated as if at this order."""
_ROUNDING = 1e-10
"""Runs that differ by less agree but for rounding, and show no order."""
_LINES = 10


@dataclass(frozen=True)
class ErrorEstimate:
    """The outcome of `lvfem.verify`, which is the same on every rank.

    The dicts are by species, and hold an array over `times`. Errors are relative.

    Attributes:
        times: The output times after the start.
        totals: The case's own totals.
        finer_totals: The totals of the finer run.
        total_errors: The estimated errors of `totals`.
        field_errors: The estimated errors of the case's densities, in the L² norm.
        refinements: How the finer run differs, such as "time.step=0.05".
        orders: By species, the order at which its field was seen to converge. It is not a number
            if the runs all agree.
    """

    times: Floats
    totals: dict[str, Floats]
    finer_totals: dict[str, Floats]
    total_errors: dict[str, Floats]
    field_errors: dict[str, Floats]
    refinements: tuple[str, ...]
    orders: dict[str, float] = field(default_factory=dict)

    @property
    def worst(self) -> float:
        """The largest error at any time, of any species' total or field."""
        series = [*self.total_errors.values(), *self.field_errors.values()]
        return float(max(errors.max() for errors in series))

    @property
    def verdict(self) -> Verdict:
        """Whether `worst` is "good" (up to 1%), "rough" (up to 10%) or "do not trust"."""
        return judge(self.worst)

    def good_until(self, errors: Floats) -> float | None:
        """The last of `times` up to which these errors are all within 1%, if there is one."""
        good_so_far = np.logical_and.accumulate(errors <= GOOD)
        return float(self.times[good_so_far][-1]) if good_so_far.any() else None


def verify(
    case: Case | str | os.PathLike[str], *, progress: bool = False, comm: Comm | None = None
) -> ErrorEstimate:
    """Estimates a case's errors by running it beside finer ones, like `lvfem verify`. Collective.

    The finer run has half the cell size and half the step, or a sixteenth of the tolerance. On
    a ready-made mesh it has the next degree, or where it cannot, subdivided cells. A third run
    measures the order of convergence. All run to the end, whatever the stopping rules say. No files
    are written.

    Args:
        case: A `Case`, the path of a case file, or a demo's name.
        progress: Whether to print a line at each time of comparison.
        comm: The ranks to run on. By default those of a given mesh, or else all.

    Returns:
        The estimated relative errors of each species' total and field.

    Raises:
        InputError: If the case has a mistake, or cannot be refined.
        RunError: If any run cannot go on.

    Example:
        >>> estimate = lvfem.verify(case)
        >>> print(estimate.verdict, estimate.total_errors["invader"][-1])
    """
    if isinstance(case, str | os.PathLike):
        comm = MPI.COMM_WORLD if comm is None else comm
        plan, comm = prepare(on_root(comm, partial(as_document, case)), comm)
    else:
        plan, comm = prepare(case, comm)

    def report(line: str) -> None:
        if progress and comm.rank == 0:
            print(line, flush=True)

    return compare_with_finer(plan, comm, report)


def judge(error: float) -> Verdict:
    if error <= GOOD:
        return "good"
    return "rough" if error <= ROUGH else "do not trust"


def compare_with_finer(plan: Plan, comm: Comm, report: Callable[[str], None]) -> ErrorEstimate:
    """Runs a case and two finer ones side by side, so that no frames are kept. Collective."""
    if plan.is_provisional:
        report("Choosing its grid.")
        plan = on_grid(plan, choose_grid(plan, comm))
    halved = finer(plan, 1 / 2, comm)
    middle, finest = _three_grids(plan, halved, comm)
    report(f"Running it beside itself with {' and '.join(halved.settings)}, and on a third grid")
    schedule = plan.schedule
    times = schedule.times[1:]
    with ExitStack() as stack:
        own = stack.enter_context(Simulation(without_stopping(plan), comm, awaits_estimate=True))
        start = Snapshot.of_state(own.state)
        runs = [own]
        for twin in (middle, finest):
            runs.append(stack.enter_context(Simulation(twin.plan, comm, quiet=True)))
            share_white_noise(own, lambda _: start, runs[-1])
        pairs = ((0, 1), (1, 2), (0, 2))
        comparisons = [Comparison(Gauge(runs[a].operators, runs[b].operators)) for a, b in pairs]
        signals = Signals(runs[-1], schedule.times)
        rows = [[[*run.state.totals().values()] for run in runs]]
        for time in times:
            for run in runs:
                run.advance(time)
            rows.append([[*run.state.totals().values()] for run in runs])
            snapshots = [Snapshot.of_state(run.state) for run in runs]
            for comparison, (a, b) in zip(comparisons, pairs, strict=True):
                comparison.add(snapshots[a], snapshots[b])
            signals.add(snapshots[-1])
            if time in evenly_spread(times[::-1], _LINES):
                done = (time - schedule.start) / (schedule.end - schedule.start)
                report(f"{done:4.0%}  t = {time:g} of {schedule.end:g}")
        died_out = have_died_out(runs)

    totals = np.transpose(rows, (1, 0, 2))
    first, second, whole = (
        comparison.differences(totals[a], totals[b], died_out)
        for comparison, (a, b) in zip(comparisons, pairs, strict=True)
    )
    found = signals.found(died_out)
    ratio = math.sqrt(finest.ratio)
    extrapolated = partial(_extrapolated, ratio=ratio, fastest=order_of(plan))
    total_errors, _ = extrapolated(first.totals, second.totals, whole.totals)
    field_errors, orders = extrapolated(first.fields, second.fields, whole.fields)
    least = np.maximum(found.unresolved.sizes, found.averaged.sizes)

    def by_species(columns: Floats) -> dict[str, Floats]:
        return dict(zip(plan.names, columns.T, strict=True))

    return ErrorEstimate(
        times=np.array(times),
        totals=by_species(totals[0, 1:]),
        finer_totals=by_species(totals[1 if halved is middle else 2, 1:]),
        total_errors=by_species(np.maximum(total_errors, found.averaged.sizes)),
        field_errors=by_species(np.maximum(field_errors, least)),
        refinements=halved.settings,
        orders=dict(zip(plan.names, orders.tolist(), strict=True)),
    )


def _three_grids(plan: Plan, halved: Twin, comm: Comm) -> tuple[Twin, Twin]:
    """The second and the third of three grids, each as much finer than the one before."""
    if plan.habitat.refined():
        return finer(plan, math.sqrt(1 / 2), comm), halved
    finest = finer(halved.plan, 1 / 2, comm)
    return halved, Twin(finest.plan, halved.ratio * finest.ratio, finest.settings)


def _extrapolated(
    first: Floats, second: Floats, whole: Floats, ratio: float, fastest: float
) -> tuple[Floats, Floats]:
    """The errors by time and species, and each species' order.

    The arguments are the differences from the first run to the second, from the second to the
    third, and from the first to the third. What is left after that is a geometric series, which
    is not trusted to fall at more than the `fastest` order.
    """
    with np.errstate(all="ignore"):
        orders = np.log(second.sum(axis=0) / first.sum(axis=0)) / math.log(ratio)
    orders[whole.max(axis=0) < _ROUNDING] = np.nan
    shrinking = ratio ** np.minimum(np.fmax(orders, _SLOWEST_ORDER), fastest)
    return whole / (1 - shrinking**2), orders
