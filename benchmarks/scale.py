"""The cost of a step as the problem grows: in nodes, species, stiffness and ranks."""

import resource
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import baselines
import numpy as np
from common import answer_of, apart, droplet_case, report, seconds_per_step, start_apart

import lvfem
from lvfem.running.preparation import prepare
from lvfem.runtime.launcher import environment_outside_mpi
from lvfem.store.record import read_record

_SKIP = {"staggered": 3, "adaptive": 8}
"""Steps before the timing: the adaptive scheme's grow at first."""


def stepping(scheme: str, widths: float, steps: int) -> dict[str, float]:
    longest = {"step": 1.0} if scheme == "adaptive" else {}
    case = droplet_case(scheme, widths, **longest)
    found = seconds_per_step(case, steps, _SKIP[scheme])
    return found | {
        "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "expected": prepare(case)[0].size.memory,
    }


def staggered_step() -> None:
    pairs = [
        (baselines.linear_problem_loop(15), stepping("staggered", 1, 30)["seconds"])
        for _ in range(7)
    ]
    theirs, mine = np.median(pairs, axis=0)
    measured = f"**{theirs / mine:.3g}** ({1e3 * theirs:.0f} ms against {1e3 * mine:.0f} ms)"
    report("`LinearProblem` with CG and Jacobi over a staggered step", measured, "at least 8")


def more_nodes_and_ranks() -> None:
    for scheme, widths in (("staggered", 4), ("adaptive", 5.8)):
        small, large = apart(stepping, scheme, 1, 30), apart(stepping, scheme, 4, 5)
        each = [1e9 * one["seconds"] / one["nodes"] for one in (large, small)]
        measured = f"**{each[0] / each[1]:.3g}** ({each[0]:.0f} ns against {each[1]:.0f} ns)"
        report(f"{scheme}: time per node and step at 16 times the nodes", measured, "at most 1.5")
        alone, shared = np.median([_apart_and_together(scheme, widths) for _ in range(3)], axis=0)
        measured = f"**{alone / 2 / shared:.0%}** ({shared:.2f} s a step; each of two alone, {alone:.2f} s)"
        report(
            f"{scheme}: 2 ranks on a million nodes, against two separate runs",
            measured,
            "at least 85%",
        )
    pairs = [
        [apart(stepping, "staggered", 1, 30, ranks=n)["seconds"] for n in (1, 2)] for _ in range(5)
    ]
    one, two = np.median(pairs, axis=0)
    report("staggered: 1 rank over 2, on the droplet's grid", f"**{one / two:.2f}**", "above 1")


def _apart_and_together(scheme: str, widths: float) -> tuple[float, float]:
    children = [start_apart(stepping, scheme, widths, 7) for _ in range(2)]
    alone = np.mean([answer_of(child)["seconds"] for child in children])
    return float(alone), apart(stepping, scheme, widths, 7, ranks=2)["seconds"]


def stiffness() -> None:
    found = []
    for cells in (100, 1000):
        species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial="gaussian(3, 3, 1)")
        found.append(
            seconds_per_step(
                lvfem.Case(lvfem.Box([(0, 10)] * 2, [cells] * 2), [species], 1, step=0.1), 2, 1
            )
        )
    mild, stiff = (
        f"{one['iterations']:.1f} with {'multigrid' if one['multigrid'] else 'the polynomial'}"
        for one in found
    )
    ratio = found[1]["iterations"] / found[0]["iterations"]
    report(
        "iterations at DΔt/h² = 1,000 over those at 10",
        f"**{ratio:.2f}** ({stiff}, against {mild})",
        "at most 2",
    )


def more_species() -> None:
    """The droplet's species eight times over, each copy competing with all."""
    for scheme, skip in _SKIP.items():
        case = droplet_case(scheme, step=1.0)
        copies = [
            replace(
                one,
                name=f"{one.name}{k}",
                competition={
                    f"{other}{j}": f"{a} / 8"
                    for other, a in one.competition.items()
                    for j in range(8)
                },
            )
            for k in range(8)
            for one in case.species
        ]
        few, many = (
            seconds_per_step(replace(case, species=some), 9, skip)["seconds"]
            for some in (case.species, copies)
        )
        report(
            f"{scheme}: time per species at 24 over that at 3",
            f"**{many / 8 / few:.2f}**",
            "at most 2",
        )


def whole_demo() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for settings in (["--set", "time.end=1"], []):
            command, started = (
                [sys.executable, "-m", "lvfem.demo", "droplet", "--overwrite", *settings],
                time.perf_counter(),
            )
            subprocess.run(
                command, cwd=folder, env=environment_outside_mpi(), check=True, capture_output=True
            )
        total, steps = (
            time.perf_counter() - started,
            read_record(Path(folder, "results/droplet")).seconds["stepping"],
        )
    measured = f"**{total / steps - 1:.0%}** ({total:.1f} s in all, {steps:.1f} s stepping)"
    report("what start-up, output and pictures add to the droplet demo", measured, "at most 50%")


def scroll(cells: int) -> dict[str, float]:
    case = lvfem.load_case(Path(__file__).parents[1] / "demos/scroll.toml")
    case = replace(case, habitat=lvfem.Box([(-cells, cells)] * 3, [cells] * 3), scheme="adaptive")
    found = seconds_per_step(case, 3, 6)
    return found | {
        "peak": 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss,
        "expected": prepare(case)[0].size.memory,
    }


def memory() -> None:
    for work, target, found in (
        ("staggered, Q1 in 2D", "under 1.5 kB", apart(stepping, "staggered", 8, 2)),
        ("adaptive, Q2 in 3D", "2 million nodes", apart(scroll, 63)),
    ):
        measured = (
            f"**{found['peak'] / found['nodes'] / 1e3:.2f} kB** ({found['peak'] / 1e9:.1f} GB; `check` expects "
            f"{found['expected'] / 1e9:.1f}); {found['seconds']:.1f} s a step"
        )
        report(
            f"peak memory per node, three species, {work}, {found['nodes'] / 1e6:.1f} million nodes",
            measured,
            target,
        )
