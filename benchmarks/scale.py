"""The cost of a step as the problem grows: in nodes, species, stiffness and ranks."""

import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import replace
from pathlib import Path

import baselines
import droplet
import numpy as np
from common import (
    HERE,
    answer_of,
    apart,
    droplet_case,
    peak_memory,
    report,
    seconds_per_step,
    start_apart,
)

import lvfem
from lvfem.render.report.run import write_report
from lvfem.running.preparation import prepare
from lvfem.runtime.launcher import environment_outside_mpi
from lvfem.store.record import read_record

_SKIP = {"staggered": 3, "adaptive": 8}
"""The steps before the timing starts. The adaptive scheme's grow at first."""
_MILLION_NODES = {"staggered": 4, "adaptive": 5.8}
"""How many times as wide the droplet's square must be to have a million nodes."""


def stepping(scheme: str, widths: float, steps: int) -> dict[str, float]:
    """The time and the memory of the droplet's steps, which are of length 1."""
    return _time_and_memory(droplet_case(scheme, widths, step=1.0), steps, _SKIP[scheme])


def scroll(cells: int) -> dict[str, float]:
    """The time and the memory of the adaptive scheme's steps, on the demo in 3D."""
    case = lvfem.load_case(HERE.parent / "demos/scroll.toml")
    case = replace(case, habitat=lvfem.Box([(-cells, cells)] * 3, [cells] * 3), scheme="adaptive")
    return _time_and_memory(case, steps=3, skip=6)


def staggered_step(scale: float = 1, repeats: int = 5) -> None:
    """A staggered step, beside the same step written plainly in FEniCSx."""
    cells = round(scale * droplet.CELLS)
    pairs = [
        (baselines.linear_problem_loop(15, cells), stepping("staggered", scale, 30)["seconds"])
        for _ in range(repeats)
    ]
    theirs, ours = np.min(pairs, axis=0)
    report(
        "`LinearProblem` with CG and Jacobi against a staggered step",
        f"**{theirs / ours:.3g}** times as long ({1e3 * theirs:.0f} ms and {1e3 * ours:.0f} ms)",
    )


def more_nodes(scale: float = 1) -> None:
    """The time for each node, on 16 times the nodes."""
    for scheme in _SKIP:
        small = _nanoseconds_per_node(apart(stepping, scheme, scale, 30))
        large = _nanoseconds_per_node(apart(stepping, scheme, 4 * scale, 5))
        report(
            f"{scheme}: time per node and step, at 16 times the nodes",
            f"**{large / small:.3g}** times as long ({large:.0f} ns against {small:.0f} ns)",
        )


def more_ranks(scale: float = 1, repeats: int = 5) -> None:
    """Two ranks beside one, and beside two separate runs, which share the memory as they do."""
    for scheme, widths in _MILLION_NODES.items():
        pairs = [_apart_and_together(scheme, scale * widths) for _ in range(2)]
        alone, together = np.min(pairs, axis=0)
        report(
            f"{scheme}: the pace of 2 ranks on a million nodes, against two separate runs",
            f"**{alone / 2 / together:.0%}** ({together:.2f} s a step; each alone, {alone:.2f} s)",
        )
    pairs = [
        [apart(stepping, "staggered", scale, 30, ranks=ranks)["seconds"] for ranks in (1, 2, 8)]
        for _ in range(repeats)
    ]
    one_rank, two_ranks, eight_ranks = np.min(pairs, axis=0)
    report("staggered: the speed-up on 2 ranks", f"**{one_rank / two_ranks:.2f}**")
    report("staggered: 8 ranks against 1", f"**{eight_ranks / one_rank:.2f}** times as long")


def stiffness(scale: float = 1) -> None:
    """The iterations of a solve, as diffusion grows stiff."""
    species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial="gaussian(3, 3, 1)")
    for cells in (100, 1000):
        habitat = lvfem.Box([(0, 10 * scale)] * 2, [round(scale * cells)] * 2)
        found = seconds_per_step(lvfem.Case(habitat, [species], 1, step=0.1), steps=2, skip=1)
        preconditioner = "multigrid" if found["multigrid"] else "the polynomial"
        report(
            f"iterations at DΔt/h² = {0.1 * (cells / 10) ** 2:,.0f}",
            f"**{found['iterations']:.1f}** with {preconditioner}",
        )


def more_species(scale: float = 1, copies: int = 8) -> None:
    """The droplet's species many times over, each copy competing with all."""
    for scheme, skip in _SKIP.items():
        case = droplet_case(scheme, scale, step=1.0)
        crowd = [_copy_of(species, k, copies) for k in range(copies) for species in case.species]
        few = seconds_per_step(case, 9, skip)["seconds"]
        many = seconds_per_step(replace(case, species=crowd), 9, skip)["seconds"]
        report(
            f"{scheme}: time per species, with {len(crowd)} against {len(case.species)}",
            f"**{many / copies / few:.2f}** times as long",
        )


def whole_demo(*settings: str) -> None:
    """The droplet demo from the command line, once a short run has filled the cache."""
    with tempfile.TemporaryDirectory() as folder:
        _time_demo(folder, *settings, "--set", "time.end=1")
        total = _time_demo(folder, *settings)
        steps = read_record(Path(folder, "results/droplet")).seconds["stepping"]
    report(
        "what start-up, output and pictures add to the droplet demo",
        f"**{total / steps - 1:.0%}** ({total:.1f} s in all, {steps:.1f} s stepping)",
    )


def britain_pictures(repeats: int = 3) -> None:
    """The Britain demo from the command line, on one core; and its report alone."""
    command = [
        sys.executable,
        "-m",
        "lvfem",
        "run",
        HERE.parent / "demos/britain.toml",
        "--overwrite",
    ]
    bare = ["--set", "output.pictures=false", "--set", "output.geotiff=false"]
    on_one_core = ["taskset", "-c", str(min(os.sched_getaffinity(0)))]
    with tempfile.TemporaryDirectory() as folder:
        rounds = [
            [_time_command(folder, *on_one_core, *command, *settings) for settings in (bare, [])]
            for _ in range(repeats)
        ]
        page = min(
            timeit.repeat(lambda: write_report(Path(folder, "results/britain")), number=1, repeat=2)
        )
    without, drawn = np.min(rounds, axis=0)
    report(
        "the Britain demo with its pictures, maps and report, against without",
        f"**{drawn / without:.2f}** times as long ({drawn:.1f} s; the report takes {page:.1f} s)",
    )


def memory(scale: float = 1) -> None:
    """The peak memory of large runs, beside what `lvfem check` expects."""
    runs = {
        "staggered, Q1 in 2D": apart(stepping, "staggered", 8 * scale, 2),
        "adaptive, Q2 in 3D": apart(scroll, math.ceil(63 * scale)),
    }
    for work, found in runs.items():
        peak = found["peak"]
        nodes = found["nodes"]
        report(
            f"peak memory per node, three species, {work}, {nodes / 1e6:.1f} million nodes",
            f"**{peak / nodes / 1e3:.2f} kB** ({peak / 1e9:.1f} GB; `check` expects "
            f"{found['expected'] / 1e9:.1f}); {found['seconds']:.1f} s a step",
        )


def _time_and_memory(case: lvfem.Case, steps: int, skip: int) -> dict[str, float]:
    found = seconds_per_step(case, steps, skip)
    found["peak"] = peak_memory()
    plan, _ = prepare(case)
    found["expected"] = plan.size.memory
    return found


def _nanoseconds_per_node(found: dict[str, float]) -> float:
    return 1e9 * found["seconds"] / found["nodes"]


def _apart_and_together(scheme: str, widths: float) -> tuple[float, float]:
    children = [start_apart(stepping, scheme, widths, 7) for _ in range(2)]
    alone = np.mean([answer_of(child)["seconds"] for child in children])
    return float(alone), apart(stepping, scheme, widths, 7, ranks=2)["seconds"]


def _copy_of(species: lvfem.Species, number: int, copies: int) -> lvfem.Species:
    competition = {
        f"{other}{k}": f"{strength} / {copies}"
        for other, strength in species.competition.items()
        for k in range(copies)
    }
    return replace(species, name=f"{species.name}{number}", competition=competition)


def _time_demo(folder: str, *settings: str) -> float:
    return _time_command(
        folder, sys.executable, "-m", "lvfem.demo", "droplet", "--overwrite", *settings
    )


def _time_command(folder: str, *command: str | Path) -> float:
    environment = environment_outside_mpi()
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - started
