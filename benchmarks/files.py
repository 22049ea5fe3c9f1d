"""Reading large landscapes, and writing long runs."""

import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rasterio
from common import apart, peak_memory, report

import lvfem


def make_ready(file: str, cell_size: float, initial: object) -> list[float]:
    """The cells, the seconds and the peak memory in GB, by the time that a run can step."""
    started = time.perf_counter()
    species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial=initial)
    case = lvfem.Case(lvfem.HabitatFile(file, cell_size), [species], 1)
    with lvfem.Simulation(case, quiet=True) as simulation:
        meshers = 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        seconds = time.perf_counter() - started
        return [simulation.plan.summary.cell_count, seconds, max(peak_memory(), meshers) / 1e9]


def large_landscapes(vertices: int = 100_000, pixels: int = 10_000, coarsening: float = 1) -> None:
    """Setting up on a long coast and on a large raster, each with about 250,000 cells."""
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        outline = f"{folder}/island.geojson"
        raster = f"{folder}/land.tif"
        _write_island(outline, vertices, random)
        _write_noise(raster, pixels, random)
        _report_ready(f"an outline of {vertices:,} vertices", outline, 0.79 * coarsening, 1)
        _report_ready(
            f"a raster of {pixels:,}² pixels, as habitat and as start",
            raster,
            coarsening,
            {"file": raster},
        )


def long_run(frames: int = 5000) -> None:
    """Whether a late frame costs more time or memory than the 50th."""
    moments = []
    sizes = []

    def note(_: lvfem.State) -> None:
        moments.append(time.perf_counter())
        sizes.append(psutil.Process().memory_info().rss / 1e6)

    def milliseconds_around(frame: int) -> float:
        return 1e3 * np.median(np.diff(moments[frame - 10 : frame + 10]))

    species = [
        lvfem.Species(name, diffusion=1, growth=1, capacity=1, initial="noise(1)") for name in "ab"
    ]
    habitat = lvfem.Box([(0, 20)] * 2, [20, 20])
    case = lvfem.Case(habitat, species, (frames + 10) / 5, step=0.1, every=0.2, pictures=False)
    with tempfile.TemporaryDirectory() as folder:
        lvfem.simulate(case, folder, observers=[note])
    report(
        f"two steps and a frame: the {frames:,}th, and the 50th",
        f"{milliseconds_around(frames):.1f} ms, and {milliseconds_around(50):.1f} ms",
    )
    report(
        f"memory after {frames:,} frames, and after 50",
        f"{sizes[-1]:.0f} MB, and {sizes[50]:.0f} MB",
    )


def _report_ready(work: str, file: str, cell_size: float, initial: object) -> None:
    cells, seconds, peak = apart(make_ready, file, cell_size, initial)
    report(f"ready to step on {work}", f"**{seconds:.0f} s, {peak:.1f} GB** ({cells:,} cells)")


def _write_island(path: str, vertices: int, random: np.random.Generator) -> None:
    """An island of about 2° in radius, whose coast is rough at every scale."""
    wavenumbers = np.arange(2, vertices // 2 + 1)
    phases = np.exp(2j * np.pi * random.random(len(wavenumbers)))
    waves = np.append([0, 0], 0.1 * phases / wavenumbers)
    radii = 2 * np.exp(np.fft.irfft(waves, vertices) * vertices / 2)
    angles = 2 * np.pi * np.arange(vertices) / vertices
    ring = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)]).tolist()
    Path(path).write_text(json.dumps({"type": "Polygon", "coordinates": [[*ring, ring[0]]]}))


def _write_noise(path: str, pixels: int, random: np.random.Generator) -> None:
    """A square raster of random values, 500 km wide."""
    metres = 500e3 / pixels
    with rasterio.open(
        path,
        "w",
        "GTiff",
        width=pixels,
        height=pixels,
        count=1,
        dtype="float32",
        crs="EPSG:32631",
        transform=rasterio.Affine(metres, 0, 250e3, 0, -metres, 250e3),
        nodata=-1,
    ) as file:
        file.write(random.random((pixels, pixels), dtype=np.float32), 1)
