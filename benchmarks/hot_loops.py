"""The kernels against the machine's memory, and the traffic between ranks."""

import ctypes
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from unittest import mock

import numpy as np
from common import HERE, apart, droplet_case, report

import lvfem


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
        scaled, entries, build = (
            operators.solver._scaled,
            len(operators.pattern.values),
            operators.stage_builder(),
        )
        share(
            "building a stage's matrix", 32 * entries + 104 * len(u), lambda: build(0, 1.0, u, 0.0)
        )
        share("scaling it", 20 * entries + 56 * len(u), lambda: scaled.load(u.copy(), u, None))
        vectors = operators.solver._vectors
        share("CG's product", 8 * entries + 16 * len(u), lambda: scaled.mult(None, *vectors))
        scaled._products = scaled._later_products = 10
        size = scaled._products * (4 * entries + 32 * len(u))
        share("the polynomial, which reuses the cache", size, lambda: scaled.apply(None, *vectors))
    with lvfem.Simulation(droplet_case("adaptive", 5.8), quiet=True) as simulation:
        simulation.step()
        explicit, entries = simulation.scheme.stepper.explicit, len(simulation.operators.pattern.values)
        before = explicit.evaluations
        explicit.attempt(simulation.state, 1.0)
        size = (explicit.evaluations - before) * (12 * entries + 104 * simulation.state.space.size)
        share(
            "the adaptive scheme's explicit stages",
            size,
            lambda: explicit.attempt(simulation.state, 1.0),
        )


def count_traffic(scheme: str) -> list[float]:
    """Per step and rank: messages, reductions, and bytes for each ghost node."""
    counts, steps = (ctypes.c_int64 * 3).in_dll(ctypes.CDLL(None), "counts"), 24
    with lvfem.Simulation(droplet_case(scheme), quiet=True) as simulation:
        simulation.advance(20)
        before = np.array(counts)
        for _ in range(steps):
            simulation.step()
        return (
            (np.array(counts) - before)
            / steps
            / [1, 1, len(simulation.operators.pattern.halo.ghosts)]
        ).tolist()


def traffic() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [
                "cc",
                "-shared",
                "-fPIC",
                f"-I{sys.prefix}/include",
                HERE / "count_mpi.c",
                "-o",
                f"{folder}/count.so",
                f"-L{sys.prefix}/lib",
                "-lmpi",
                f"-Wl,-rpath,{sys.prefix}/lib",
            ],
            check=True,
        )
        with mock.patch.dict(os.environ, LD_PRELOAD=f"{folder}/count.so"):
            for scheme in ("staggered", "adaptive"):
                messages, reductions, size = apart(count_traffic, scheme, ranks=2)
                measured = f"{messages:.0f} messages to each neighbour, {reductions:.0f} reductions"
                report(
                    f"{scheme}: per step and rank", f"{measured}, {size:.0f} bytes per ghost node"
                )
