"""The kernels against the machine's memory, and the traffic between ranks."""

import ctypes
import itertools
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from typing import NamedTuple
from unittest import mock

import numpy as np
from common import HERE, apart, droplet_case, report

import lvfem


class Loop(NamedTuple):
    """A hot loop, and the bytes that it must read and write once."""

    name: str
    size: int
    run: Callable[[], object]


def bandwidth(scale: float = 1) -> None:
    """The share of the memory's bandwidth that each loop reaches, on a million nodes × scale²."""
    first, second = np.ones((2, round(30_000_000 * scale**2)))
    peak = 3 * first.nbytes / _fastest(lambda: np.add(first, second, out=first))
    report("the memory's bandwidth on one core, a += b", f"{peak / 1e9:.1f} GB/s")
    for loop in itertools.chain(_solver_loops(4 * scale), _explicit_loops(5.8 * scale)):
        share = loop.size / _fastest(loop.run) / peak
        report(f"the share of it reached by {loop.name}", f"{share:.0%}")


def traffic(widths: float = 1) -> None:
    """What two ranks send each other, counted through MPI's profiling interface."""
    with tempfile.TemporaryDirectory() as folder:
        library = f"{folder}/count.so"
        source = ["-shared", "-fPIC", f"-I{sys.prefix}/include", HERE / "count_mpi.c"]
        linking = [f"-L{sys.prefix}/lib", "-lmpi", f"-Wl,-rpath,{sys.prefix}/lib"]
        subprocess.run(["cc", *source, "-o", library, *linking], check=True)
        with mock.patch.dict(os.environ, LD_PRELOAD=library):
            for scheme in ("staggered", "adaptive"):
                messages, reductions, size = apart(count_traffic, scheme, widths, ranks=2)
                report(
                    f"{scheme}: per step and rank",
                    f"{messages:.0f} messages to each neighbour, {reductions:.0f} reductions, "
                    f"{size:.0f} bytes per ghost node",
                )


def count_traffic(scheme: str, widths: float, steps: int = 24) -> list[float]:
    """The messages, the reductions, and the bytes for each ghost node, per step and rank."""
    counts = (ctypes.c_int64 * 3).in_dll(ctypes.CDLL(None), "counts")
    with lvfem.Simulation(droplet_case(scheme, widths), quiet=True) as simulation:
        simulation.advance(20)
        before = np.array(counts)
        for _ in range(steps):
            simulation.step()
        messages, reductions, size = ((np.array(counts) - before) / steps).tolist()
        return [messages, reductions, size / len(simulation.operators.sparsity.halo.ghosts)]


def _solver_loops(widths: float) -> Iterator[Loop]:
    with lvfem.Simulation(droplet_case("staggered", widths), quiet=True) as simulation:
        simulation.step()
        operators = simulation.operators
        u = simulation.state.densities[0]
        entries = operators.sparsity.entry_count
        nodes = len(u)

        def build() -> None:
            with operators._stages.matrix(operators.transport[0], 0.5, 0.0, u):
                pass

        yield Loop("building a stage's matrix", 20 * entries + 76 * nodes, build)

        matrix = operators.stage_matrix(0, weight=0.5, time=0.0, growth=u)
        scaled = operators.solver._scaled
        krylov = operators.solver._krylov
        yield Loop(
            "scaling it",
            20 * entries + 56 * nodes,
            lambda: scaled.load(matrix, u.copy(), u, None, krylov.residual),
        )
        yield Loop(
            "CG's product", 8 * entries + 16 * nodes, lambda: scaled.mult(None, *krylov.vectors)
        )

        degree = 10
        polynomial = operators.solver._polynomial.preconditioner
        polynomial._next_degree = degree
        polynomial._later_degree = degree
        yield Loop(
            "the polynomial, which reuses the cache",
            degree * (4 * entries + 32 * nodes),
            lambda: polynomial.apply(None, *krylov.vectors),
        )


def _explicit_loops(widths: float) -> Iterator[Loop]:
    with lvfem.Simulation(droplet_case("adaptive", widths), quiet=True) as simulation:
        simulation.step()
        explicit = simulation.scheme.stepper.explicit
        before = explicit.evaluations
        explicit.attempt(simulation.state, 1.0)
        stages = explicit.evaluations - before
        entries = simulation.operators.sparsity.entry_count
        yield Loop(
            "the adaptive scheme's explicit stages",
            stages * (entries + 72 * simulation.state.space.size),
            lambda: explicit.attempt(simulation.state, 1.0),
        )


def _fastest(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=5))
