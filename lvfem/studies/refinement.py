"""How far to trust a case's answer: the case beside itself on a finer grid and step."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from mpi4py import MPI

import numpy as np

from lvfem.arrays import Floats
from lvfem.case.document import Document
from lvfem.case.overrides import override
from lvfem.case.plan import Plan
from lvfem.case.resolution import longest_step
from lvfem.fem.probe import Transfer
from lvfem.model.schedule import frames_to_draw
from lvfem.runtime.parallel import Comm, reduce
from lvfem.simulation import Simulation, prepare

_RICHARDSON = 4 / 3
"""At second order, the error is this many times the change on halving. At higher orders it is less."""


@dataclass(frozen=True)
class ErrorEstimate:
    """The errors are relative, with a row for each of `times` and a column for each species."""

    names: tuple[str, ...]
    times: list[float]
    totals: Floats
    finer_totals: Floats
    total_errors: Floats
    field_errors: Floats


def refinements(plan: Plan) -> list[str]:
    """As --set takes them."""
    method = plan.method
    finer = plan.habitat.refined()
    settings = [f"{finer.name}={finer.value}" if finer else f"method.degree={method.degree + 1}"]
    if method.traits.controls_error:
        settings.append(f"method.tolerance={max(method.tolerance / 16, 1e-12):g}")
    return settings + ([f"time.step={longest_step(plan) / 2!r}"] if method.step else [])


def compare_with_finer(
    document: Document, plan: Plan, comm: Comm, report: Callable[[float], None]
) -> ErrorEstimate:
    """Collective. The two run side by side, so no frames are kept."""
    finer_document = replace(
        override(document, refinements(plan)), source=f"{plan.source}, refined", notes=()
    )
    # The two are compared at equal times, so neither may stop early.
    plan, finer_plan = (
        replace(one, stopping=replace(one.stopping, steady=None, extinct=(), one_left=False))
        for one in (plan, prepare(finer_document, comm)[0])
    )
    times = [plan.schedule.times[k] for k in frames_to_draw(plan.schedule.times, ())[1:]]
    with (
        Simulation(plan, comm) as own,
        Simulation(finer_plan, comm, quiet=True) as finer,
    ):
        transfer, rows = Transfer(own.state.space, finer.state.points), []
        weights = np.abs(finer.state.space.weights) * transfer.inside
        for time in times:
            own.advance(time)
            finer.advance(time)
            gaps = (
                np.nan_to_num([transfer(own.state.function(name)) for name in plan.names])
                - finer.state.densities
            )
            peaks = np.maximum(finer.state.extremes()[1], np.finfo(float).tiny)[:, None]
            squares = [(part / peaks) ** 2 @ weights for part in (gaps, finer.state.densities)]
            norms = np.sqrt(reduce(comm, squares, MPI.SUM))
            rows.append(
                [list(own.state.totals().values()), list(finer.state.totals().values()), *norms]
            )
            report(time)
    totals, finer_totals, gap_norms, norms = np.array(rows).swapaxes(0, 1)
    return ErrorEstimate(
        plan.names, times, totals[-1], finer_totals[-1],
        _relative(np.abs(totals - finer_totals), np.abs(finer_totals)), _relative(gap_norms, norms),
    )  # fmt: skip


def _relative(change: Floats, size: Floats) -> Floats:
    return _RICHARDSON * np.divide(change, size, np.where(change > 0, np.inf, 0.0), where=size > 0)
