"""What the benchmarks share."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import lvfem
from lvfem.case.document import accurate_settings
from lvfem.runtime.launcher import environment_outside_mpi

HERE = Path(__file__).parent
PEERS = HERE.parent / ".environment-peers"


def report(work: str, measured: str, target: str = "") -> None:
    print(f"| {work} | {measured} | {target} |", flush=True)


def start_apart(
    function: Callable[..., Any], *arguments: Any, ranks: int = 1
) -> subprocess.Popen[str]:
    """In a process of its own, so that its memory and its ranks are its own."""
    call = f"import {function.__module__} as m, json; print(json.dumps(m.{function.__name__}(*{arguments!r})))"
    command = [
        *(["mpirun", "-n", str(ranks)] if ranks > 1 else []),
        sys.executable,
        "-W",
        "ignore",
        "-c",
        call,
    ]
    return subprocess.Popen(
        command, cwd=HERE, env=environment_outside_mpi(), stdout=subprocess.PIPE, text=True
    )


def answer_of(child: subprocess.Popen[str]) -> Any:
    printed = child.communicate()[0]
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    return json.JSONDecoder().raw_decode(printed.strip().splitlines()[-1])[0]


def apart(function: Callable[..., Any], *arguments: Any, ranks: int = 1) -> Any:
    return answer_of(start_apart(function, *arguments, ranks=ranks))


def peer(name: str, *arguments: Any) -> tuple[float, float]:
    python = PEERS / "bin/python"
    if not (PEERS / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--system-site-packages", PEERS], check=True)
        subprocess.run(
            [python, "-m", "pip", "install", "--quiet", "-r", HERE / "peers.txt"], check=True
        )
        (PEERS / "ready").touch()
    command = [python, "-W", "ignore", HERE / "peers.py", name, json.dumps(arguments)]
    environment = environment_outside_mpi() | {"FIPY_SOLVERS": "scipy", "NUMBA_NUM_THREADS": "1"}
    return answer_of(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True))


def droplet_case(scheme: str = "staggered", widths: float = 1, **changes: Any) -> lvfem.Case:
    """To t = 150, on the paper's grid or with `adaptive` the accurate one; `widths` times as wide, with equal cells."""
    settings = (accurate_settings("droplet"), ["time.step"]) if scheme == "adaptive" else ([], [])
    case = lvfem.load_case("droplet", *settings)
    cells = [round(widths * count) for count in case.habitat.cells]
    habitat = lvfem.Box([(2 - 4 * widths, 2)] * 2, cells)
    return replace(
        case, **{"habitat": habitat, "end": 150, "scheme": scheme, "times": None} | changes
    )


def seconds_per_step(case: lvfem.Case, steps: int, skip: int = 3) -> dict[str, float]:
    """The median, since other work shares most machines."""
    with lvfem.Simulation(case, quiet=True) as simulation:
        times, solver = [], simulation.operators.solver if case.scheme != "adaptive" else None
        for _ in range(skip + steps):
            started = time.perf_counter()
            simulation.step()
            times.append(time.perf_counter() - started)
        return {
            "seconds": sorted(times[skip:])[steps // 2],
            "nodes": simulation.state.space.global_size,
            "iterations": solver.iterations / solver.solves if solver else 0,
            "multigrid": bool(solver and solver.uses_multigrid),
        }
