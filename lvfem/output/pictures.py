"""Drawing a results folder's pictures from what it has saved."""

from pathlib import Path

import numpy as np

from lvfem.case.schedule import frames_to_draw
from lvfem.output import files
from lvfem.output.drawing.figures import as_png, compose, panel_maker
from lvfem.output.saved import SavedRun

_MOST_IN_OVERVIEW = 36


def draw_pictures(folder: Path) -> list[Path]:
    """On one process. Gives the files that it wrote."""
    run = SavedRun.open(folder)
    scene, indices = run.scene(), frames_to_draw(run.times, run.picture_times)
    peaks = np.array([run.frame(index).max(axis=1) for index in {0, *indices}]).max(axis=0)
    in_overview = {
        indices[k] for k in np.linspace(0, len(indices) - 1, _MOST_IN_OVERVIEW).round().astype(int)
    }
    written, overview = [], []
    with panel_maker(scene, peaks) as make_panel:
        for index in indices:
            panel = make_panel(run.times[index], run.frame(index))
            written.append(folder / files.picture_name(index, panel.time))
            files.replace_file(written[-1], as_png(compose(scene, peaks, [panel])))
            overview += [panel] if index in in_overview else []
    files.replace_file(folder / files.OVERVIEW, as_png(compose(scene, peaks, overview)))
    return [*written, folder / files.OVERVIEW]
