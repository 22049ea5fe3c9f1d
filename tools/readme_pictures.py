"""Draws the pictures in docs/pictures that come from runs: `./run python tools/readme_pictures.py`."""

from dataclasses import replace
from pathlib import Path

from matplotlib.figure import Figure

import lvfem

PICTURES = Path(__file__).parents[1] / "docs/pictures"
PATTERNS = {"droplet": 350, "band": 350, "spiral": 63, "glider": 250}


def draw_patterns() -> None:
    figure = Figure(figsize=(12, 3.3), layout="constrained")
    for axes, (name, time) in zip(figure.subplots(1, 4), PATTERNS.items(), strict=True):
        drawn = lvfem.simulate(replace(lvfem.load_case(name), end=time, every=None)).plot(
            PICTURES / "patterns.png"
        )
        axes.imshow(drawn.axes[0].images[0].get_array())
        axes.set(title=f"{name}, t = {time}", xticks=[], yticks=[])
    figure.savefig(PICTURES / "patterns.png", dpi=90)


if __name__ == "__main__":
    draw_patterns()
