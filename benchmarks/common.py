"""What the benchmarks share: the droplet's case, timing, other processes and the report."""

import json
import statistics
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


def report(work: str, measured: str) -> None:
    """Prints a row of a Markdown table."""
    print(f"| {work} | {measured} |", flush=True)


def peak_memory() -> int:
    """This process's, in bytes. `getrusage` would count its parent's too."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.partition("VmHWM:")[2].split()[0])


def start_apart(
    function: Callable[..., Any], *arguments: Any, ranks: int = 1
) -> subprocess.Popen[str]:
    """Starts a function in a new process, so that its memory and its ranks are its own."""
    call = (
        f"import json; from {function.__module__} import {function.__name__} as function; "
        f"print(json.dumps(function(*{arguments!r})))"
    )
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return subprocess.Popen(
        [*launcher, sys.executable, "-W", "ignore", "-c", call],
        cwd=HERE,
        env=environment_outside_mpi(),
        stdout=subprocess.PIPE,
        text=True,
    )


def answer_of(child: subprocess.Popen[str]) -> Any:
    """Waits for a process, and reads the JSON that it printed last."""
    printed, _ = child.communicate()
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, child.args)
    # Two ranks' answers can share a line.
    answer, _ = json.JSONDecoder().raw_decode(printed.strip().splitlines()[-1])
    return answer


def apart(function: Callable[..., Any], *arguments: Any, ranks: int = 1) -> Any:
    """What a function returns in a new process."""
    return answer_of(start_apart(function, *arguments, ranks=ranks))


def peer(name: str, *arguments: Any) -> tuple[float, float]:
    """The seconds and the error from a function of peers.py. The first use installs the peers."""
    python = PEERS / "bin/python"
    if not (PEERS / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", "--system-site-packages", PEERS], check=True)
        install = [python, "-m", "pip", "install", "--quiet", "-r", HERE / "peers.txt"]
        subprocess.run(install, check=True)
        (PEERS / "ready").touch()
    command = [python, "-W", "ignore", HERE / "peers.py", name, json.dumps(arguments)]
    environment = environment_outside_mpi() | {"FIPY_SOLVERS": "scipy", "NUMBA_NUM_THREADS": "1"}
    return answer_of(subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True))


def droplet_case(scheme: str = "staggered", widths: float = 1, **changes: Any) -> lvfem.Case:
    """The droplet to t = 150, on the paper's grid, or with `adaptive` on the accurate one.

    The square is `widths` times as wide as the demo's, with cells of the same size.
    """
    if scheme == "adaptive":
        case = lvfem.load_case("droplet", accurate_settings("droplet"), ["time.step"])
    else:
        case = lvfem.load_case("droplet")
    cells = [round(widths * count) for count in case.habitat.cells]
    habitat = lvfem.Box([(2 - 4 * widths, 2)] * 2, cells)
    case = replace(case, habitat=habitat, end=150, scheme=scheme, times=None, estimate=False)
    return replace(case, **changes)


def seconds_per_step(case: lvfem.Case, steps: int, skip: int = 3) -> dict[str, float]:
    """The median time of a step, the number of nodes, and what the linear solver did."""
    with lvfem.Simulation(case, quiet=True) as simulation:
        times = []
        for _ in range(skip + steps):
            started = time.perf_counter()
            simulation.step()
            times.append(time.perf_counter() - started)
        found = {
            "seconds": statistics.median_high(times[skip:]),
            "nodes": simulation.state.space.global_size,
        }
        # Explicit steps make no solver, and asking for one would add to their memory.
        if case.scheme != "adaptive":
            solver = simulation.operators.solver
            found["iterations"] = solver.iterations / solver.solves
            found["multigrid"] = solver.uses_multigrid
        return found
