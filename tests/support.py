"""What several test files share."""

import contextlib
import csv
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from unittest import mock

from mpi4py import MPI

import dolfinx
import numpy as np
import psutil
import pytest

import lvfem
from lvfem.cli.main import main
from lvfem.runtime.launcher import environment_outside_mpi
from lvfem.store.run import SavedRun
from lvfem.studies.orders import norms_of_error

ROOT = Path(__file__).parents[1]
DATA = Path(__file__).parent / "data"
OBSERVED_CLI = Path(__file__).with_name("observed_cli.py")
COMM = MPI.COMM_WORLD
# The seconds after which a wait counts as a hang. It is far beyond what a slow machine needs.
PATIENCE = 900
CELL_TYPES = {"interval": 1, "quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3}
LUMPED_AND_CONSISTENT = [True, pytest.param(False, marks=pytest.mark.slow)]
AWKWARD_NAMES = ["Sciurus vulgaris", "écureuil", 'A&B <1>, "x"', "$a/b$: [red]_"]

SMALL_CASE = """
[habitat]
bounds = [[0, 8], [0, 4]]
cells = [16, 8]

[parameters]
pressure = 0.5

[species.red]
diffusion = 1
growth = 1
competition = { red = 1, grey = "pressure" }
initial = "0.5 + 0.4 * cos(x)"

[species.grey]
diffusion = 0.5
growth = 0.8
capacity = 2
initial = "gaussian(2, 2, 1)"

[time]
end = 1
step = 0.1

[output]
every = 0.5
pictures = false
"""


def collective(*values):
    """One case of a parametrised test that also runs on three ranks."""
    return pytest.param(*values, marks=pytest.mark.collective)


def slow(*values):
    """One case of a parametrised test that only --thorough runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def warns_on_rank_0(match):
    """Like pytest.warns, for a collective test: the other ranks show no warnings."""
    if MPI.COMM_WORLD.rank:
        return contextlib.nullcontext()
    return pytest.warns(lvfem.LvfemWarning, match=match)


def allow_warning(words):
    """A mark that lets a test pass over the LvfemWarnings with these words, which hold no colon."""
    return pytest.mark.filterwarnings(f"ignore:.*{re.escape(words)}:lvfem.errors.LvfemWarning")


allow_coarse_grid = allow_warning("cells wide")
allow_long_step = allow_warning("Rate × step is")
allow_ringing = allow_warning("rang from step to step")
allow_dips = allow_warning("dipped below zero")


def command(*arguments, ranks=1):
    launcher = ["mpirun", "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


def python(*arguments, ranks=1, env=None, cwd=None, timeout=PATIENCE):
    return subprocess.run(
        command(*arguments, ranks=ranks),
        env=environment_outside_mpi() | (env or {}),
        cwd=cwd,
        capture_output=True,
        text=True,
        timeout=timeout,
        stdin=subprocess.DEVNULL,
    )


def cli(*arguments, ranks=1, **options):
    """The lvfem command. On one rank and with no options it runs in this process, to save time."""
    if ranks > 1 or options:
        return python("-m", "lvfem", *arguments, ranks=ranks, **options)
    printed = io.StringIO()
    complaints = io.StringIO()
    with ExitStack() as restored, redirect_stdout(printed), redirect_stderr(complaints):
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGUSR1):
            restored.callback(signal.signal, number, signal.getsignal(number) or signal.SIG_DFL)
        restored.enter_context(warnings.catch_warnings())
        restored.enter_context(mock.patch.dict(os.environ))
        restored.enter_context(
            mock.patch.multiple(
                sys, argv=["lvfem", *map(str, arguments)], __stdout__=printed, __stderr__=complaints
            )
        )
        restored.enter_context(
            mock.patch.multiple(
                warnings, formatwarning=warnings.formatwarning, showwarning=_print_warning
            )
        )
        with pytest.raises(SystemExit) as leaving:
            main()
    return subprocess.CompletedProcess(
        arguments, leaving.value.code or 0, printed.getvalue(), complaints.getvalue()
    )


def _print_warning(message, category, filename, lineno, *_):
    sys.stderr.write(warnings.formatwarning(message, category, filename, lineno))


@contextmanager
def started(*arguments, ranks=1):
    """Python with these arguments, in the background. It does not outlive the block."""
    child = subprocess.Popen(
        command(*arguments, ranks=ranks),
        env=environment_outside_mpi(),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    with child:
        try:
            yield child
        finally:
            if child.poll() is None:
                for process in psutil.Process(child.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                child.kill()


def wait_until(condition, child):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert child.poll() is None, child.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.002)


def frames_listed(folder):
    """The times that the folder's index names so far."""
    if not Path(folder, "solution.xdmf").exists():
        return ()
    return SavedRun.open(Path(folder)).times


def record(folder):
    return json.loads((Path(folder) / "run.json").read_text())


def totals(folder):
    with (Path(folder) / "totals.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, dtype=float).T, strict=True))


def unit_box(cell_type, cells, **options):
    dimension = CELL_TYPES[cell_type]
    return lvfem.Box([(0, 1)] * dimension, [cells] * dimension, cell_type=cell_type, **options)


def distorted_mesh(cell_type="quadrilateral", cells=6):
    mesh = dolfinx.mesh.create_unit_square(COMM, cells, cells, dolfinx.mesh.CellType[cell_type])
    x, y, _ = mesh.geometry.x.T.copy()
    mesh.geometry.x[:, 0] += 0.1 * np.sin(np.pi * x) * np.cos(5 * y)
    mesh.geometry.x[:, 1] += 0.1 * np.sin(np.pi * y) * np.cos(4 * x)
    return mesh


def jumbled_mesh(cell_type, cells, seed=0, amount=0.24):
    """The unit square, sheared within, with each vertex moved at random: K is far from monotone."""
    mesh = dolfinx.mesh.create_unit_square(COMM, cells, cells, dolfinx.mesh.CellType[cell_type])
    points = mesh.geometry.x[:, :2]
    moves = np.random.default_rng(seed).uniform(-amount, amount, (cells + 1, cells + 1, 2)) / cells
    points += moves[*np.rint(points.T * cells).astype(int)] * (np.abs(points - 0.5) < 0.5 - 1e-9)
    points[:, 0] += 0.25 * np.sin(np.pi * points[:, 0]) * np.cos(3 * points[:, 1])
    return mesh


def fisher_front(cell_size=1.0, **options):
    """Runs a front, and gives its speed, the most that lies far ahead of it, and the result.

    The speed is the mean from t = 100 to 150, which theory puts at 1.988.
    """
    species = lone("where(x < 10, 1, 0)", growth=1, crowding=1)
    box = lvfem.Box([(0, 400)], [round(400 / cell_size)])
    result = lvfem.simulate(lvfem.Case(box, species, 150, times=[100], **options))
    ahead = np.abs(result.density("u")[result.points[:, 0] > 370]).max()
    return np.diff(result.totals["u"])[-1] / 50, ahead, result


def lone(initial, *, diffusion=1, growth=0, crowding=0, boundary=None):
    """One species called u, by default with no reaction."""
    species = lvfem.Species(
        "u",
        diffusion=diffusion,
        growth=growth,
        competition={"u": crowding},
        initial=initial,
        boundary=boundary,
    )
    return [species]


def community(diffusion, growth, matrix, starts, boundaries=None):
    """Species u1, u2, ... from arrays."""
    names = [f"u{k + 1}" for k in range(len(starts))]
    return [
        lvfem.Species(
            name,
            diffusion=diffusion[k],
            growth=growth[k],
            competition=dict(zip(names, matrix[k], strict=True)),
            initial=starts[k],
            boundary=boundaries and boundaries[k],
        )
        for k, name in enumerate(names)
    ]


def errors(function, exact):
    return np.array(norms_of_error(function, exact))


def nodal_error(result, name, exact):
    return np.abs(result.density(name) - exact(*result.points.T)).max()


def orders(errors_as_halved):
    sizes = np.array(errors_as_halved)
    return np.log2(sizes[:-1] / sizes[1:])


def in_paraview(script, *arguments, with_display=False):
    """What a script prints in real ParaView. Mark its test `paraview`."""
    # The environment's own Python and libraries must not get into ParaView's.
    path = os.pathsep.join(
        part for part in os.environ["PATH"].split(os.pathsep) if not part.startswith(sys.prefix)
    )
    # ParaView connects twice, and a server that resets in between turns it away.
    display = ["xvfb-run", "-a", "-s", "-screen 0 1280x1024x24 -noreset"] if with_display else []
    done = subprocess.run(
        [*display, shutil.which("pvpython"), script, *arguments],
        env={"PATH": path},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def paraview_frames(*folders):
    """For each folder, its frames as ParaView sees them, once all three readers agree."""
    printed = in_paraview(
        Path(__file__).with_name("paraview_report.py"), *(Path(f, "solution.xdmf") for f in folders)
    )
    report = json.loads(printed.splitlines()[-1])
    assert all(
        len(readers) == 3 and len(set(map(json.dumps, readers.values()))) == 1
        for readers in report.values()
    )
    return [readers["XDMFReader"] for readers in report.values()]
