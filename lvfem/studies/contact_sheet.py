"""A sweep's final pictures on one labelled sheet."""

import math
import zlib
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.errors import RunError
from lvfem.render.figures import as_png, draw_panel, panel_maker
from lvfem.render.frames import colour_peaks
from lvfem.render.legends import add_key
from lvfem.render.renderer import scene_of
from lvfem.render.scene import Scene
from lvfem.store import files
from lvfem.store.run import SavedRun
from lvfem.studies.sweep_result import SweepRun

# The layout, chosen by eye. Lengths are in inches.
MOST_PANELS = 900
_MOST_COLUMNS_OF_ONE_KEY = 8
_LONGEST_SHEET = 40
_NARROWEST_SHEET = 5
_LARGEST_PANEL = 2.2
_GAP = 0.3
_TITLE_LINE = 0.15
_LEGEND_ROW = 0.25
_LETTERS_OF_TITLE = 40
_PIXELS_OF_PANEL = 300


def write_sheet(path: Path, runs: Sequence[SweepRun]) -> None:
    """Draws the runs, of which some have finished. The last key runs across, the others down."""
    if len(runs) > MOST_PANELS:
        raise RunError(f"it holds {MOST_PANELS} pictures at most.")
    saved = {
        number: SavedRun.open(run.folder) for number, run in enumerate(runs) if run.is_finished
    }
    first = scene_of(next(iter(saved.values())))
    peaks = _shared_peaks(list(saved.values()))
    columns = _column_count(runs)
    legend_columns = max(columns, 2)
    figure, panels = _lay_out(runs, first, columns, legend_columns)

    alike: dict[Hashable, dict[int, SavedRun]] = defaultdict(dict)
    for number, run in saved.items():
        alike[_look(run)][number] = run
    for group in alike.values():
        _draw_last_frames(group, panels, peaks)
    for axes, outcome in zip(panels, runs, strict=True):
        _label(axes, outcome)
    add_key(figure, first, np.array([peaks[name] for name in first.names]), legend_columns)
    files.replace_file(path, as_png(figure))


def _shared_peaks(runs: Sequence[SavedRun]) -> dict[str, float]:
    """By species, its highest peak in any run, so that the pictures can be compared."""
    peaks: dict[str, float] = defaultdict(float)
    for run in runs:
        for name, peak in zip(run.names, colour_peaks(run.totals().maxima), strict=True):
            peaks[name] = max(peaks[name], peak)
    return peaks


def _column_count(runs: Sequence[SweepRun]) -> int:
    keys = list(runs[0].labels)
    if len(keys) == 1:
        return min(len(runs), _MOST_COLUMNS_OF_ONE_KEY)
    return len({run.labels[keys[-1]] for run in runs})


def _lay_out(
    runs: Sequence[SweepRun], scene: Scene, columns: int, legend_columns: int
) -> tuple[Figure, list[Axes]]:
    """An empty sheet, and a panel for each run. matplotlib's own layout is slow for so many."""
    rows = math.ceil(len(runs) / columns)
    longer_side = min(_LARGEST_PANEL, _LONGEST_SHEET / max(columns, rows))
    panel_width = longer_side / max(scene.aspect, 1)
    panel_height = longer_side * min(scene.aspect, 1)
    title = _TITLE_LINE * (len(runs[0].labels) + 1)
    legend = _GAP + _LEGEND_ROW * math.ceil(len(scene.names) / legend_columns)
    width = max(columns * (panel_width + _GAP), _NARROWEST_SHEET)
    height = rows * (panel_height + title) + legend
    figure = Figure(figsize=(width, height), dpi=110)
    grid = figure.add_gridspec(
        rows,
        columns,
        wspace=0.06,
        hspace=title / panel_height,
        left=0.01,
        right=0.99,
        bottom=legend / height,
        top=1 - title / height,
    )
    panels = [figure.add_subplot(grid[divmod(number, columns)]) for number in range(len(runs))]
    return figure, panels


def _look(run: SavedRun) -> Hashable:
    """What runs must have in common to share a camera."""
    with run.mesh() as file:
        checksum = zlib.crc32(file["points"][:].tobytes() + file["cells"][:].tobytes())
    return checksum, run.names, run.colours


def _draw_last_frames(
    runs: Mapping[int, SavedRun], panels: Sequence[Axes], shared_peaks: Mapping[str, float]
) -> None:
    scene = scene_of(next(iter(runs.values())))
    peaks: Floats = np.array([shared_peaks[name] for name in scene.names])
    with panel_maker(scene, peaks, _PIXELS_OF_PANEL) as make_panel:
        for number, run in runs.items():
            last = len(run.times) - 1
            panel = make_panel(run.times[last], run.frame(last, scene.nodes))
            draw_panel(panels[number], scene, peaks, panel, with_scale_bar=False)


def _label(axes: Axes, run: SweepRun) -> None:
    lines = [f"{key.removeprefix('parameters.')} = {label}" for key, label in run.labels.items()]
    title = "\n".join(line[:_LETTERS_OF_TITLE] for line in lines)
    axes.set_title(title, fontsize=8, pad=3, parse_math=False)
    axes.set(xticks=[], yticks=[], xlabel="", ylabel="")
    note = f"t = {run.time:.6g}" if run.is_finished else run.status
    box = {"color": "white", "alpha": 0.7, "pad": 1}
    axes.text(0.03, 0.03, note, transform=axes.transAxes, fontsize=7, bbox=box)
