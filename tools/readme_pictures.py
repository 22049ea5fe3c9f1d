"""Draws those of docs/pictures that come from runs: `./run python tools/readme_pictures.py`."""

import shutil
import subprocess
import tempfile
from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import lvfem

PICTURES = Path(__file__).parents[1] / "docs/pictures"
PATTERNS = {"droplet": 350, "band": 350, "spiral": 63, "glider": 250}
"""The time at which each demo is drawn."""
GALLERY = {
    "britain": 20,
    "britain_fit": 2025,
    **dict.fromkeys(["britain_cull", "invasion", "allee", "rabies", "gene_drive", "river"]),
    **dict.fromkeys(["two_laws", "slow_disperser", "five_species", "scroll"]),
}
"""The same for the other demos, where None is the end."""
PLANE = "--vary parameters.eps2=0.1:0.9:0.2 --vary parameters.eps3=0.1:0.9:0.2"
COMMANDS = {
    "forecast.png": ("fit demos/britain_fit.toml", "forecast/maps_t2025.png"),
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


def draw_gallery() -> None:
    """A small picture of each demo, at a time that shows what it is about."""
    (PICTURES / "gallery").mkdir(exist_ok=True)
    for name, time in (GALLERY | PATTERNS).items():
        file = PICTURES.parents[1] / "demos" / f"{name}.toml"
        case = lvfem.load_case(file if file.exists() else name)
        if name == "britain_fit":
            case = replace(case, parameters={"D": 60, "r": 0.9, "catch": 0.4})
        changes = {"end": time or case.end, "every": None, "times": None, "geotiff": None}
        picture = PICTURES / "gallery" / f"{name}.jpg"
        lvfem.simulate(replace(case, estimate=False, **changes)).plot(picture)
        with Image.open(picture) as image:
            image.thumbnail((420, 420))
            image.save(picture, quality=80)


def copy_pictures_of_commands() -> None:
    for name, (command, picture) in COMMANDS.items():
        with tempfile.TemporaryDirectory() as out:
            arguments = ["lvfem", *command.split(), "--out", out]
            subprocess.run(arguments, cwd=PICTURES.parents[1], check=True)
            shutil.copy(Path(out, picture), PICTURES / name)


if __name__ == "__main__":
    draw_patterns()
    draw_gallery()
    copy_pictures_of_commands()
