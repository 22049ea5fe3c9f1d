"""How often a fit's 95% intervals hold the truth, on records from a solver of its own."""

import tempfile
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from mpi4py import MPI

import numpy as np
from common import report
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.interpolate import RegularGridInterpolator

import lvfem

DATA_SETS = 100
_YEARS = 10
_REACH = 60
_VOLUMES = 1500
_TRUTH = {"D": 2.0, "r": 0.8, "seen": 6.0}
_BOUNDS = {"D": [0.05, 50], "r": [0.02, 10], "seen": [0.1, 500]}


def _true_density(dimension: int) -> Callable[[np.ndarray], np.ndarray]:
    """A logistic front as a function of time and distance, by finite volumes on shells."""
    faces = np.linspace(0, _REACH, _VOLUMES + 1)
    centres = (faces[1:] + faces[:-1]) / 2
    difference = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(_VOLUMES - 1, _VOLUMES))
    conductance = sparse.diags_array(faces[1:-1] ** (dimension - 1) / faces[1])
    per_volume = sparse.diags_array(dimension / np.diff(faces**dimension))
    movement = -_TRUTH["D"] * per_volume @ difference.T @ conductance @ difference
    times = np.linspace(0, _YEARS, 501)
    solution = solve_ivp(
        lambda _, u: movement @ u + _TRUTH["r"] * u * (1 - u),
        (0, _YEARS),
        np.exp(-(centres**2) / 18),
        "BDF",
        times,
        jac_sparsity=movement != 0,
        rtol=1e-9,
        atol=1e-14,
    )
    grid = (times, centres)
    return RegularGridInterpolator(grid, solution.y.T, bounds_error=False, fill_value=None)


def _coverage(dimension: int, kind: str, folder: Path) -> str:
    density = _true_density(dimension)
    truth = _TRUTH | {"records.dispersion": 4.0}
    hits: Counter[str] = Counter()
    warned = 0
    comm = MPI.COMM_WORLD
    for seed in range(comm.rank, DATA_SETS, comm.size):
        rng = np.random.default_rng([dimension, seed])
        points = rng.uniform(0, 32, (dimension, 400))
        years = rng.integers(1, _YEARS + 1, 400)
        means = _TRUTH["seen"] * density(np.c_[years, np.linalg.norm(points, axis=0)]).clip(min=0)
        if kind == "binomial":
            values = rng.binomial(6, 1 - np.exp(-means / 4))
            keys = {"trials": 6, "mean": "1 - exp(-seen * u / 4)"}
        else:
            values = rng.negative_binomial(4, 4 / (4 + means))
            keys = {"mean": "seen * u"}
        header = ",".join([*"xy"[:dimension], "year", "n"])
        table = np.c_[points.T, years, values]
        np.savetxt(folder / "records.csv", table, delimiter=",", header=header, comments="")
        start = "gaussian(0, 3)" if dimension == 1 else "gaussian(0, 0, 3)"
        case = lvfem.Case(
            lvfem.Box([(0, 44)] * dimension, [44 if dimension == 1 else 22] * dimension),
            [lvfem.Species("u", diffusion="D", growth="r", capacity=1, initial=start)],
            end=_YEARS,
            parameters={name: value * 10 ** rng.uniform(-1, 1) for name, value in _TRUTH.items()},
            observations=[
                lvfem.Observations(
                    "records", file="records.csv", kind=kind, time="year", value="n", **keys
                )
            ],
            fit={"parameters": _BOUNDS, "starts": 1},
            folder=folder,
        )
        found = lvfem.fit(case, comm=MPI.COMM_SELF)
        warned += bool(found.warnings)
        for name, one in (found.parameters | found.noise).items():
            hits[name] += (one.low or 0) < truth[name] < (one.high or np.inf)
    held = ", ".join(f"{name} {count}" for name, count in comm.allreduce(hits).items())
    return f"{held}; {comm.allreduce(warned)} with a warning"


def coverage_of_fits() -> None:
    """Each first guess is up to ten times off, and there is only that one start."""
    for dimension, kind in ((1, "negative_binomial"), (2, "binomial")):
        with tempfile.TemporaryDirectory() as folder:
            work = f"intervals that hold the truth, of {DATA_SETS}: {kind} records in {dimension}D"
            report(work, _coverage(dimension, kind, Path(folder)))
