"""The kernels against the machine's memory, and the traffic between ranks."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
from common import apart, droplet_case, report

import lvfem
from lvfem.fem.halo import Halo


def _fastest(work: Callable[[], object]) -> float:
    times = []
    for _ in range(5):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def bandwidth() -> None:
    """Bytes are those that each loop must read and write once, on a million nodes."""
    first, second = np.ones((2, 30_000_000))
    peak = 3 * first.nbytes / _fastest(lambda: np.add(first, second, out=first))
    report("the memory's bandwidth on one core, a += b", f"{peak / 1e9:.1f} GB/s")

    def share(name: str, size: float, work: Callable[[], object]) -> None:
        report(f"... share of it reached by {name}", f"{size / _fastest(work) / peak:.0%}")

    with lvfem.Simulation(droplet_case("staggered", 4), quiet=True) as simulation:
        simulation.step()
        operators, u = simulation.operators, simulation.state.densities[0]
        scaled, entries, build = operators.solver._scaled, len(operators.pattern.values), operators.stage_builder()
        share("building a stage's matrix", 40 * entries + 104 * len(u), lambda: build(0, 1.0, u, 0.0))
        share("scaling it", 20 * entries + 56 * len(u), lambda: scaled.load(u.copy(), u, None))
        vectors = operators.solver._vectors
        share("CG's product", 8 * entries + 16 * len(u), lambda: scaled.mult(None, *vectors))
        size = scaled._products * (4 * entries + 32 * len(u))
        share("the polynomial, which reuses the cache", size, lambda: scaled.apply(None, *vectors))
    with lvfem.Simulation(droplet_case("adaptive", 5.8), quiet=True) as simulation:
        simulation.step()
        explicit, entries = simulation.scheme._explicit, len(simulation.operators.pattern.values)
        before = explicit.evaluations
        explicit.attempt(simulation.state, 1.0)
        size = (explicit.evaluations - before) * (12 * entries + 104 * simulation.state.space.size)
        share("the adaptive scheme's explicit stages", size, lambda: explicit.attempt(simulation.state, 1.0))


class _Counting(MPI.Intracomm):
    calls: Counter[str] = Counter()  # noqa: RUF012

    def __getattribute__(self, name: str) -> Any:
        if name.lower().endswith("allreduce"):
            _Counting.calls["reductions"] += 1
        return super().__getattribute__(name)


def count_traffic(scheme: str) -> dict[str, float]:
    """Per step and rank, with 2 ranks."""
    from lvfem.fem import space

    fill, make, calls, steps = Halo.fill, space.Space.__init__, _Counting.calls, 24

    def counted_fill(halo: Halo, array: np.ndarray) -> np.ndarray:
        calls.update(exchanges=1, bytes=array[halo.size :].nbytes)
        return fill(halo, array)

    def counted_space(self: space.Space, *arguments: Any) -> None:
        make(self, *arguments)
        self.comm = _Counting(self.comm)

    Halo.fill, space.Space.__init__ = counted_fill, counted_space
    with lvfem.Simulation(droplet_case(scheme), _Counting(MPI.COMM_WORLD), quiet=True) as simulation:
        simulation.advance(20)
        solver, ghosts = simulation.operators.solver, len(simulation.operators.pattern.halo.ghosts)
        calls.clear()
        solver.solves = solver.iterations = 0
        for _ in range(steps):
            simulation.step()
        # CG takes a norm at the start and three sums an iteration. DOLFINx exchanges f, and the shared rows.
        calls.update(reductions=solver.solves + 3 * solver.iterations, exchanges=2 * solver.solves, bytes=56 * ghosts * solver.solves)
    return {name: total / steps for name, total in calls.items()} | {"ghosts": ghosts}


def traffic() -> None:
    for scheme in ("staggered", "adaptive"):
        found = apart(count_traffic, scheme, ranks=2)
        measured = f"{found['exchanges']:.0f} messages to each neighbour, {found['reductions']:.0f} reductions"
        report(f"{scheme}: per step and rank", f"{measured}, {found['bytes'] / found['ghosts']:.0f} bytes per ghost node")
