"""Records of made-up populations whose densities are known without lvfem, and cases to fit."""

from functools import cache

import numpy as np
from line_solver import centres, solve

import lvfem

LENGTH = 60
YEARS = np.arange(1.0, 13)


def write_records(path, **columns):
    arrays = np.broadcast_arrays(*columns.values())
    lines = [",".join(map(str, row)) for row in zip(*(a.tolist() for a in arrays), strict=True)]
    path.write_text("\n".join([",".join(columns), *lines, ""]))
    return path


def uniform_case(file, kind, bounds, *, guess=(), fit=(), species=(), **keys):
    """A population of n0 exp(r t) everywhere, so that a fit is a plain regression."""
    own = {"diffusion": 1, "growth": "r", "competition": {"u": 0}, "initial": "n0"} | dict(species)
    keys = {"time": "year", "value": "n"} | keys
    return lvfem.Case(
        lvfem.Box([(0, 10)], [4]),
        [lvfem.Species("u", **own)],
        end=10,
        parameters={"r": 0.1, "n0": 1} | dict(guess),
        tolerance=1e-7,
        pictures=False,
        observations=[lvfem.Observations("counts", file=file, kind=kind, **keys)],
        fit={"parameters": bounds, "starts": 1} | dict(fit),
    )


def uniform_records(seed=0, count=200):
    """A generator, and the places, the years and the densities of some records."""
    rng = np.random.default_rng(seed)
    years = rng.integers(0, 11, count).astype(float)
    return rng, rng.uniform(0, 10, count), years, 2 * np.exp(0.2 * years)


@cache
def front(D=2.0, r=0.8):
    """The volumes' centres, and the densities of a Fisher front in each of `YEARS`."""
    x = centres(LENGTH, 1200)
    rows = [np.exp(-(x**2) / 8)]
    for year in YEARS:
        span = (year - 1, year)
        rows.append(solve(lambda u, x, t: r * u * (1 - u), [D], [rows[-1]], LENGTH, span)[0])
    return x, np.array(rows[1:])


def front_counts(path, seed=0, count=600, seen=20):
    rng = np.random.default_rng(seed)
    x, densities = front()
    places = rng.uniform(0, 45, count)
    years = rng.integers(0, len(YEARS), count)
    at = np.array(
        [np.interp(place, x, densities[i]) for place, i in zip(places, years, strict=True)]
    )
    effort = rng.integers(1, 4, count)
    counts = rng.poisson(seen * effort * at)
    return write_records(path, x=places, year=YEARS[years], effort=effort, n=counts)


FRONT_CASE = """
[habitat]
bounds = [[0, 60]]
cells = [60]

[parameters]
D = 1
r = 0.5
seen = 10

[species.u]
diffusion = "D"
growth = "r"
capacity = 1
initial = "gaussian(0, 2)"

[time]
end = 16

[output]
every = 4
pictures = false

[observations.counts]
file = "counts.csv"
kind = "poisson"
time = "year"
value = "n"
mean = "seen * effort * u"

[fit]
starts = 1
ensemble = 8

[fit.parameters]
D = [0.05, 50]
r = [0.02, 10]
seen = [0.1, 1000]
"""


def front_file(folder, **options):
    front_counts(folder / "counts.csv", **options)
    (folder / "front.toml").write_text(FRONT_CASE)
    return folder / "front.toml"
