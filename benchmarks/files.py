"""Reading large landscapes, and writing long runs."""

import json
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import rasterio
from common import apart, report

import lvfem


def make_ready(file: str, cell_size: float, initial: object) -> list[float]:
    started = time.perf_counter()
    species = lvfem.Species("u", diffusion=1, growth=1, capacity=1, initial=initial)
    with lvfem.Simulation(
        lvfem.Case(lvfem.HabitatFile(file, cell_size), [species], 1), quiet=True
    ) as simulation:
        peak = max(
            resource.getrusage(who).ru_maxrss
            for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )
        return [simulation.plan.summary.cell_count, time.perf_counter() - started, peak / 1e6]


def large_landscapes() -> None:
    count, random = 100_000, np.random.default_rng(0)
    waves = np.append(
        [0, 0],
        0.1 * np.exp(2j * np.pi * random.random(count // 2 - 1)) / np.arange(2, count // 2 + 1),
    )
    ring = 2 * np.exp(
        np.fft.irfft(waves, count) * count / 2 + 2j * np.pi * np.arange(count) / count
    )
    with tempfile.TemporaryDirectory() as folder:
        outline, raster = f"{folder}/island.geojson", f"{folder}/land.tif"
        Path(outline).write_text(
            json.dumps(
                {
                    "type": "Polygon",
                    "coordinates": [np.c_[ring.real, ring.imag][[*range(count), 0]].tolist()],
                }
            )
        )
        grid = {
            "width": 10_000,
            "height": 10_000,
            "count": 1,
            "transform": rasterio.Affine(50, 0, 250e3, 0, -50, 250e3),
        }
        with rasterio.open(
            raster, "w", "GTiff", dtype="float32", crs="EPSG:32631", nodata=-1, **grid
        ) as file:
            file.write(random.random((10_000, 10_000), dtype=np.float32), 1)
        for work, arguments in (
            ("an outline of 100,000 vertices", (outline, 0.79, 1)),
            ("a raster of 10,000² pixels, as habitat and as start", (raster, 1, {"file": raster})),
        ):
            cells, seconds, peak = apart(make_ready, *arguments)
            report(
                f"ready to step on {work}",
                f"**{seconds:.0f} s, {peak:.1f} GB** ({cells:,} cells)",
                "60 s, 2 GB",
            )


def long_run() -> None:
    moments, sizes = [], []

    def note(_: lvfem.State) -> None:
        moments.append(time.perf_counter())
        sizes.append(psutil.Process().memory_info().rss / 1e6)

    species = [
        lvfem.Species(name, diffusion=1, growth=1, capacity=1, initial="noise(1)") for name in "ab"
    ]
    with tempfile.TemporaryDirectory() as folder:
        case = lvfem.Case(
            lvfem.Box([(0, 20)] * 2, [20, 20]), species, 1002, step=0.1, every=0.2, pictures=False
        )
        lvfem.simulate(case, folder, observers=[note])
    early, late = (
        1e3 * np.median(np.diff(moments[frame - 10 : frame + 10])) for frame in (50, 5000)
    )
    report(
        "two steps and a frame: the 5,000th, and the 50th",
        f"{late:.1f} ms, and {early:.1f} ms",
        "about equal",
    )
    report(
        "memory after 10,000 steps and 5,000 frames, and after 100 steps",
        f"{sizes[-1]:.0f} MB, and {sizes[50]:.0f} MB",
        "flat",
    )
