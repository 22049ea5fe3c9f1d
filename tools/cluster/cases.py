"""Writes the cluster trials' cases, and checks their results. Usage: cases.py write | same A B."""

import json
import sys
from pathlib import Path

import numpy as np
import rasterio
from scipy import ndimage

_LANDSCAPE = """
[habitat]
file = "cover.tif"
cell_size = 0.5
[parameters]
D = 1
woods = { file = "cover.tif", classes = { 1 = 0.1, 2 = 1 } }
[species.vole]
diffusion = "D * woods"
growth = "woods"
competition = { vole = 1 }
initial = "gaussian(5, 5, 2)"
[time]
end = 8
[method]
tolerance = 1e-6
[output]
every = 0.25
pictures = false
checkpoint_every = 0.001
"""
_RECORDS = """
[observations.traps]
file = "traps.csv"
kind = "normal"
time = "t"
value = "density"
noise = 0.2
[fit]
starts = 2
ensemble = 4
parameters = { D = [0.1, 3] }
"""
_SLOW_RUN = """
import sys, time, lvfem

# Too slow for one job's time limit, unless it is resumed.
pause = 0 if "--resumed" in sys.argv else 5
try:
    case = lvfem.load_case("landscape.toml", set="output.checkpoint_every=1000")
    lvfem.simulate(case, "requeued", resume=True, observers=[lambda _: time.sleep(pause)])
except lvfem.Interrupted as stop:
    sys.exit(stop.exit_status)
"""


def write() -> None:
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(200, 200)), 4)
    transform = rasterio.Affine(0.1, 0, 0, 0, -0.1, 20)
    with rasterio.open("cover.tif", "w", "GTiff", 200, 200, 1, None, transform, "uint8") as tiff:
        tiff.write((1 + (noise > -0.02)).astype(np.uint8), 1)
    Path("landscape.toml").write_text(_LANDSCAPE)
    coarse = _LANDSCAPE.replace("cell_size = 0.5", "cell_size = 1").replace("1e-6", "1e-4")
    Path("fit.toml").write_text(coarse + _RECORDS)
    rows = [f"{x},{x},{t},{0.8 * (x < 6 + t)}" for x in range(5, 16) for t in (2, 4, 6)]
    Path("traps.csv").write_text("\n".join(["x,y,t,density", *rows]))
    Path("slow_run.py").write_text(_SLOW_RUN)


def same(first: str, second: str) -> None:
    """Two finished folders have the same totals, to the tolerance; and the very same estimates."""
    totals = []
    estimates = []
    for folder in map(Path, (first, second)):
        assert json.loads((folder / "run.json").read_text())["status"] == "finished"
        totals.append(np.loadtxt(folder / "totals.csv", delimiter=",", skiprows=1)[:, 1])
        fit = folder / "fit.json"
        estimates.append(json.loads(fit.read_text())["parameters"] if fit.exists() else None)
    difference = np.abs(totals[0] / totals[1] - 1).max()
    assert difference < 1e-6, difference
    assert estimates[0] == estimates[1], estimates
    print(f"{second} agrees with {first} to {difference:.0e}")


if __name__ == "__main__":
    {"write": write, "same": same}[sys.argv[1]](*sys.argv[2:])
