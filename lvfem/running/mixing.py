"""A node's mean of fine detail is right only if the species mixes within that node's share."""

from collections.abc import Iterable, Iterator

import numpy as np

from lvfem.case.peclet import fastest_drift
from lvfem.case.plan import Plan
from lvfem.fem.nodal.fields import MeanField
from lvfem.runtime.parallel import Comm

_MIXED = 0.1
"""The D × time / (distance between nodes)² from which a share counts as mixed."""
_MUCH = 0.1
"""The share of the cells from which such detail changes a total by several per cent."""


def unmixed(plan: Plan, species: int, fields: Iterable[MeanField], comm: Comm) -> Iterator[str]:
    """A warning if any of these has much detail that the species is too slow for. Collective."""
    for field in fields:
        if field.means is None or field.means.travels:
            continue
        is_rough = field.means.is_rough
        share = comm.allreduce(int(is_rough.sum())) / comm.allreduce(len(is_rough))
        if share > _MUCH and not _mixes(plan, species):
            yield (
                f"{field.coefficient.key} has detail finer than the cells, and "
                f'"{plan.names[species]}" moves too slowly to mix from one node to the next. Each '
                "node takes the mean as if it did, which can make its total far too low. "
                "Use cells as small as the detail."
            )
            return


def _mixes(plan: Plan, species: int) -> bool:
    movement = plan.community[species].movement
    schedule = plan.schedule
    duration = schedule.end - schedule.start
    spacing = plan.summary.cell_size / plan.method.degree
    times = schedule.sample_times
    samples = plan.summary.samples
    fastest = max(np.max(movement.diffusion(samples, time)) for time in times)
    speed, _ = fastest_drift(movement, samples, times)
    return bool(fastest * duration > _MIXED * spacing**2 or speed * duration > spacing)
