"""How honest the estimate of the error is, on seeded problems with known answers.

The estimate's constants were set on the even problems. The odd ones are for reporting.
"""

import tempfile
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rasterio
from common import report
from honesty_problems import COUNT, Problem, problem
from honesty_reference import Reference, centre_of, solve
from rasterio.transform import Affine

import lvfem

ACCURACY = 0.01
_COARSENESS = {1: (4, 2, 1, 0.4), 2: (2.2, 1.1, 0.55)}
"""By dimension, the cells that are tried, over the problem's own size."""


class Trial(NamedTuple):
    """One run: its true and its estimated errors, each the largest of any species and time."""

    name: str
    is_auto: bool
    total: float
    field: float
    estimated_total: float
    estimated_field: float
    has_warned: bool


def case_of(given: Problem, cell_size: float | None, folder: Path) -> lvfem.Case:
    x, y = centre_of(given)
    is_line = given.dimension == 1
    parameters: dict[str, Any] = {"s": f"abs(x - {x})" if is_line else f"hypot(x - {x}, y - {y})"}
    bounds = [(0, given.length)] * given.dimension
    cells = cell_size and [max(round(given.length / cell_size), 2)] * given.dimension
    if given.cover is not None and is_line:
        edges = np.flatnonzero(np.diff(given.cover, prepend=0, append=0)).reshape(-1, 2) / 10
        strips = [f"({near} < x < {far})" for near, far in edges]
        parameters["m"] = f"max({', '.join(strips)})"
    elif given.cover is not None:
        parameters["m"] = {"file": _written(given, folder / "cover.tif")}
    moving: dict[str, Any] = {"movement": "ecological"} if given.is_ecological else {}
    if given.drift:
        moving["drift"] = [given.drift, 0][: given.dimension]
        moving["boundary"] = {"all": {"outflow": True}}
    species = [
        lvfem.Species(name, diffusion=diffusion, reaction=reaction, initial=start, **moving)
        for name, (diffusion, reaction, start) in given.species.items()
    ]
    events = []
    if given.cull:
        events.append(lvfem.Event("cull", every=given.cull[0], multiply={"u": given.cull[1]}))
    habitat = lvfem.Box(bounds, cells or "auto")
    return lvfem.Case(
        habitat, species, given.end, times=given.times[:-1], parameters=parameters, events=events
    )


def _written(given: Problem, path: Path) -> Path:
    count = len(given.cover)
    pixel = given.length / count
    transform = Affine(pixel, 0, 0, 0, -pixel, given.length)
    with rasterio.open(path, "w", "GTiff", count, count, 1, None, transform, "float64") as file:
        file.write(given.cover.T[::-1], 1)
    return path


def trial(given: Problem, right: Reference, cell_size: float | None) -> Trial:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        result = lvfem.simulate(case_of(given, cell_size, Path(folder)))
        totals = []
        fields = []
        for species, name in enumerate(result.names):
            exact = right.totals[:, species]
            # A species that has died out is judged against the most that it had.
            scale = exact if result.died_out[name] is None else result.totals[name].max()
            totals.append(np.abs(result.totals[name][1:] - exact) / scale)
            for time, density, size in zip(
                given.times, right.densities[:, species], scale + 0 * exact, strict=True
            ):
                gap = np.linalg.norm(result.density(name, right.points, time) - density)
                fields.append(gap / np.linalg.norm(density) * exact[given.times.index(time)] / size)
    estimated = [
        max(errors[kind] for errors in result.error.values()) for kind in ("total", "field")
    ]
    has_warned = any("estimated error" in message for message in result.warnings)
    name = f"{given.name}, cells of {cell_size or result.grid.cell_size:.2g}"
    return Trial(name, not cell_size, np.max(totals), np.max(fields), *estimated, has_warned)


def trials(number: int) -> Iterator[Trial]:
    """One problem on each of its grids, and on "auto"."""
    given = problem(number)
    right = solve(given)
    for coarseness in _COARSENESS[given.dimension]:
        yield trial(given, right, coarseness * given.cell_size)
    yield trial(given, right, None)


def scores(found: Sequence[Trial]) -> dict[str, tuple[int, int]]:
    """For each claim: the cases that bear it out, and all those that it is about."""
    wrong = [each.has_warned for each in found if each.total > 3 * ACCURACY]
    right = [not each.has_warned for each in found if max(each.total, each.field) < ACCURACY / 10]
    pairs = [(each.total, each.estimated_total) for each in found]
    pairs += [(each.field, each.estimated_field) for each in found]
    near = [true / 3 < estimate < 3 * true for true, estimate in pairs if 0.003 < true < 0.3]
    automatic = [each for each in found if each.is_auto]
    met = [max(each.total, each.field) < 2 * ACCURACY or each.has_warned for each in automatic]
    claims = {
        "a total that is over 3% wrong has a warning": wrong,
        "a run within 0.1% has no warning": right,
        "the estimate of an error from 0.3% to 30% is within a factor of 3": near,
        '"auto" is within twice the accuracy, or says that it is not': met,
        '"auto" has no warning': [not each.has_warned for each in automatic],
    }
    return {claim: (sum(cases), len(cases)) for claim, cases in claims.items()}


def honesty() -> None:
    found = [each for number in range(1, COUNT, 2) for each in trials(number)]
    for claim, (good, count) in scores(found).items():
        report(claim, f"{good} of {count}")
