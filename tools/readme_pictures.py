"""Draws those of docs/pictures that come from runs: `./run python tools/readme_pictures.py`."""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import lvfem

PICTURES = Path(__file__).parents[1] / "docs/pictures"
PATTERNS = {"droplet": 350, "band": 350, "spiral": 63, "glider": 250}
"""The time at which each demo is drawn."""
PLANE = "--vary parameters.eps2=0.1:0.9:0.2 --vary parameters.eps3=0.1:0.9:0.2"
COMMANDS = {
    "britain.png": ("run demos/britain.toml", "pictures/overview.png"),
    "sweep.png": (
        f"sweep droplet --accurate {PLANE} --set time.end=300 --unset output",
        "sweep.png",
    ),
    "stability.png": ("stability", "stability.png"),
}
"""For each picture, the command that draws it, and its place in that command's results."""


def draw_patterns() -> None:
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    for axes, (name, time) in zip(figure.subplots(1, 4), PATTERNS.items(), strict=True):
        result = lvfem.simulate(replace(lvfem.load_case(name), end=time, every=None))
        drawn = result.plot(PICTURES / "patterns.png")
        axes.imshow(drawn.axes[0].images[0].get_array())
        axes.set(title=f"{name}, t = {time}", xticks=[], yticks=[])
    figure.savefig(PICTURES / "patterns.png", dpi=90)


def copy_pictures_of_commands() -> None:
    for name, (command, picture) in COMMANDS.items():
        with tempfile.TemporaryDirectory() as out:
            arguments = ["lvfem", *command.split(), "--out", out]
            subprocess.run(arguments, cwd=PICTURES.parents[1], check=True)
            shutil.copy(Path(out, picture), PICTURES / name)


if __name__ == "__main__":
    draw_patterns()
    copy_pictures_of_commands()
