"""A sweep's final pictures on one labelled sheet."""

import itertools
import math
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from lvfem.render.figures import draw_panel, panel_maker
from lvfem.render.legends import add_key
from lvfem.render.renderer import scene_of
from lvfem.store.run import SavedRun
from lvfem.studies.values import Varied

MOST_PANELS = 900
_MOST_COLUMNS_OF_ONE_KEY = 8


def draw_sheet(varied: Sequence[Varied], rows: Sequence[dict[str, Any]], folder: Path) -> Figure:
    """The last key runs across, and the others down. Each picture's colours are relative to the peaks of all."""
    across = len(varied[-1].values) if len(varied) > 1 else min(len(rows), _MOST_COLUMNS_OF_ONE_KEY)
    down = math.ceil(len(rows) / across)
    runs = {
        k: SavedRun.open(folder / row["folder"])
        for k, row in enumerate(rows)
        if row["status"] == "finished"
    }
    peaks_of = {
        k: np.maximum(run.frame(0), run.frame(len(run.times) - 1)).max(axis=1)
        for k, run in runs.items()
    }
    first = scene_of(next(iter(runs.values())))
    side, title = min(2.2, 40 / max(across, down)), 0.15 * len(varied) + 0.15
    width, height = side / max(first.aspect, 1) + 0.3, side * min(first.aspect, 1) + title
    foot = 0.3 + 0.25 * math.ceil(len(first.names) / max(across, 2))
    figure = Figure(figsize=(max(across * width, 5), down * height + foot), dpi=110)
    margins = {
        "left": 0.01,
        "right": 0.99,
        "bottom": foot / figure.get_figheight(),
        "top": 1 - title / figure.get_figheight(),
    }
    grid = figure.add_gridspec(
        down, across, wspace=0.06, hspace=title / (height - title), **margins
    )
    panels = [figure.add_subplot(grid[divmod(k, across)]) for k in range(len(rows))]
    peaks = np.max([found for k, found in peaks_of.items() if runs[k].names == first.names], axis=0)
    for _, alike in itertools.groupby(
        sorted(runs, key=lambda k: _look(runs[k])), key=lambda k: _look(runs[k])
    ):
        numbers = list(alike)
        scene = scene_of(runs[numbers[0]])
        scale = peaks if scene.names == first.names else peaks_of[numbers[0]]
        with panel_maker(scene, scale, pixels=300) as make_panel:
            for k in numbers:
                draw_panel(
                    panels[k],
                    scene,
                    scale,
                    make_panel(rows[k]["time"], runs[k].frame(len(runs[k].times) - 1, scene.nodes)),
                    with_scale_bar=False,
                )
    for axes, row in zip(panels, rows, strict=True):
        lines = [f"{one.key.removeprefix('parameters.')} = {row[one.key]}"[:40] for one in varied]
        axes.set_title("\n".join(lines), fontsize=8, pad=3, parse_math=False)
        axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
        note = f"t = {row['time']:.4g}" if row["status"] == "finished" else row["status"]
        axes.text(
            0.03,
            0.03,
            note,
            transform=axes.transAxes,
            fontsize=7,
            bbox={"color": "white", "alpha": 0.7, "pad": 1},
        )
    add_key(figure, first, peaks, columns=max(across, 2))
    return figure


def _look(run: SavedRun) -> tuple[int, Any, Any]:
    """Runs that agree in this can share a camera."""
    with run.mesh() as file:
        return (
            zlib.crc32(file["points"][:].tobytes() + file["cells"][:].tobytes()),
            run.names,
            run.colours,
        )
