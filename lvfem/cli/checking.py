"""`lvfem check`."""

import itertools
import warnings
from collections.abc import Sequence

from lvfem.case.advice import advise, judge_step, longest_step, scales_of
from lvfem.case.loading import find_document
from lvfem.case.plan import Plan
from lvfem.case.schedule import step_count
from lvfem.cli.world import describe_size, plan_on_all_ranks
from lvfem.errors import LvfemWarning, count, describe_bytes


def check_case(case: str, settings: Sequence[str], removals: Sequence[str]) -> None:
    plan, comm = plan_on_all_ranks(lambda: find_document(case), settings, removals)

    from lvfem.simulation import check_every_node

    check_every_node(plan, comm)
    times = plan.schedule.times
    print(f"{plan.source}: no mistakes.")
    print(f"  size    {describe_size(plan)} at {plan.size.nodes:,} nodes")
    needed, present = describe_bytes(plan.size.memory), describe_bytes(plan.memory)
    print(f"  memory  about {needed} on {count(comm.size, 'rank')}, of {present}")
    print(f"  output  {count(len(times), 'frame')}, {describe_bytes(len(times) * plan.size.frame_bytes)}")
    _print_scales(plan)
    for warning in advise(plan):
        warnings.warn(warning, LvfemWarning, stacklevel=1)


def _print_scales(plan: Plan) -> None:
    scales, step, method = scales_of(plan), longest_step(plan), plan.method
    is_adaptive = method.scheme == "adaptive"
    if is_adaptive:
        print(f"  scheme  adaptive: it chooses each step, to a tolerance of {method.tolerance:g}")
    else:
        steps = sum(step_count(b - a, method.step or b - a) for a, b in itertools.pairwise(plan.schedule.times))
        verdict = judge_step(plan, scales)
        print(f"  scheme  {method.scheme_name}, {count(steps, 'step')} of up to {step:g}: the step {verdict}")
    width, last = max(len(name) for name in (*plan.names, "species")), "fastest rate" if is_adaptive else "rate × step"
    print(f"\n  {'species':<{width}}  front width √(D/r)  cells per front width  {last}")
    for one in scales:
        front, cells = (f"{value:.3g}" if value else "-" for value in (one.front_width, one.cells_per_front))
        rate = one.rate if is_adaptive else one.rate * step
        print(f"  {one.name:<{width}}  {front:>18}  {cells:>21}  {rate:>{len(last)}.3g}")
