"""A patchy landscape, whose diffusion is stiff: beside solvers on its pixels, and when refined."""

import runpy
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import rasterio
from common import HERE, peer, report
from scipy import ndimage

import lvfem

PIXEL = 0.03
END = 10
_DIFFUSION = (0.02, 0.2, 2.0)
_GROWTH = (-1.0, 0.3, 1.0)


def _cover(side: int) -> np.ndarray:
    """Three clumped classes, by x and y."""
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(side, side)), 4)
    return np.digitize(noise, np.quantile(noise, [0.05, 0.55]))


@contextmanager
def _map_of(side: int) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "cover.tif")
        transform = rasterio.Affine(PIXEL, 0, 0, 0, -PIXEL, PIXEL * side)
        with rasterio.open(file, "w", "GTiff", side, side, 1, None, transform, "uint8") as tiff:
            tiff.write((2 + _cover(side).T[::-1]).astype(np.uint8), 1)
        yield file


def _own(file: Path, pixels_to_a_cell: float, degree: int = 2) -> tuple[float, float, float, int]:
    """The final total; the seconds in all and of stepping; and the nodes."""
    diffusion, growth = (
        {"file": file, "classes": dict(zip("234", values, strict=True))}
        for values in (_DIFFUSION, _GROWTH)
    )
    start = "0.5 * gaussian(1, 1, 1)"
    species = lvfem.Species(
        "u", diffusion=diffusion, growth=growth, competition={"u": 1}, initial=start
    )
    habitat = lvfem.HabitatFile(file, pixels_to_a_cell * PIXEL)
    started = time.perf_counter()
    with lvfem.Simulation(lvfem.Case(habitat, [species], END, degree=degree), quiet=True) as run:
        run.advance(END)
        seconds = time.perf_counter() - started
        return (
            run.state.totals()["u"],
            seconds,
            run.seconds["stepping"],
            run.state.space.global_size,
        )


def patchy_landscape(side: int = 320, with_peers: bool = True) -> None:
    """Errors are of the final total, against the mean of the two solvers that resolve the pixels.

    Finite volumes come from below, and elements from above.
    """
    cover = _cover(side)
    x = (np.arange(side) + 0.5) * PIXEL
    start = 0.5 * np.exp(-((x[:, None] - 1) ** 2 + (x - 1) ** 2) / 2)
    given = {
        "diffusion": np.take(_DIFFUSION, cover),
        "growth": np.take(_GROWTH, cover),
        "start": start,
    }
    solve = runpy.run_path(str(HERE.parent / "tests/pixel_solver.py"))["solve"]
    started = time.perf_counter()
    on_pixels = solve(**given, crowding=1, pixel=PIXEL, end=END).sum() * PIXEL**2
    runs = {
        "finite volumes with sparse LU, on the pixels": (time.perf_counter() - started, on_pixels)
    }
    with _map_of(side) as file:
        _own(file, 16)
        for name, grid in {
            "a pixel to a cell of degree 1": (1, 1),
            "16² pixels to a cell": (16, 2),
        }.items():
            total, seconds, *_ = _own(file, *grid)
            runs[f"lvfem with {name}, its set-up included"] = (seconds, total)
        if with_peers:
            arrays = file.with_suffix(".npz")
            np.savez(arrays, **given)
            runs["py-pde, on the pixels"] = peer("py_pde_landscape", str(arrays), PIXEL, END)
            runs["FiPy, on the pixels"] = peer("fipy_landscape", str(arrays), PIXEL, END, 0.05)
    right = np.mean([total for _, total in list(runs.values())[:2]])
    for name, (seconds, total) in runs.items():
        report(f"a patchy landscape by {name}", f"{seconds:.3g} s, error {total / right - 1:+.1%}")


def refined_landscape(side: int = 160, pixels_to_a_cell: tuple[float, ...] = (8, 4, 2, 1)) -> None:
    """The stepping time for each node, as the cells are halved and the steps turn implicit."""
    with _map_of(side) as file:
        runs = [_own(file, size) for size in pixels_to_a_cell]
    costs = [1e6 * stepping / nodes for *_, stepping, nodes in runs]
    factors = ", ".join(f"{finer / coarser:.1f}" for coarser, finer in pairwise(costs))
    report(
        f"a patchy landscape with {pixels_to_a_cell} pixels along a cell: stepping, for each node",
        f"{', '.join(f'{cost:.0f}' for cost in costs)} µs; the factors are **{factors}**",
    )
