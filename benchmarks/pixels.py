"""Setting up on maps that are finer than the cells."""

import tempfile
import time

import numpy as np
import rasterio
from common import apart, peak_memory, report
from scipy import ndimage

import lvfem

_TILE = 500
_PIXELS_PER_CELL = 16


def make_ready(file: str) -> list[float]:
    """The seconds, and the peak memory in GB, by the time that a run on the map can step."""
    started = time.perf_counter()
    species = lvfem.Species(
        "u",
        diffusion={"file": file, "classes": {"2": 0.02, "3": 0.2, "4": 2}},
        growth={"file": file, "classes": {"2": -1, "3": 0.3, "4": 1}},
        competition={"u": 1},
        initial="gaussian(3, 3, 1)",
    )
    case = lvfem.Case(lvfem.HabitatFile(file, _PIXELS_PER_CELL * 0.03), [species], 1)
    with lvfem.Simulation(case, quiet=True):
        return [time.perf_counter() - started, peak_memory() / 1e9]


def fine_maps(
    sides: tuple[int, ...] = (1000, 3162, 10_000), ranks: tuple[int, ...] = (1, 2)
) -> None:
    """Time and memory as the pixels grow, with three clumped classes and 16² pixels to a cell."""
    noise = ndimage.gaussian_filter(
        np.random.default_rng(0).normal(size=(_TILE, _TILE)), 3, mode="wrap"
    )
    tile = (2 + np.digitize(noise, np.quantile(noise, [0.02, 0.5]))).astype(np.uint8)
    with tempfile.TemporaryDirectory() as folder:
        for side in sides:
            file = f"{folder}/cover{side}.tif"
            transform = rasterio.Affine(0.03, 0, 0, 0, -0.03, 0.03 * side)
            with rasterio.open(file, "w", "GTiff", side, side, 1, None, transform, "uint8") as out:
                out.write(np.pad(tile, (0, side), mode="wrap")[:side, :side], 1)
            for count in ranks:
                seconds, peak = apart(make_ready, file, ranks=count)
                work = f"setting up on {side**2:.0e} pixels, with ranks = {count}"
                report(work, f"{seconds:.1f} s, and {peak:.2f} GB on a rank")
