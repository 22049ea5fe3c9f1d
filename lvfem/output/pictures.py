"""Drawing a results folder's pictures from what it has saved."""

from pathlib import Path

import numpy as np

from lvfem.case.schedule import frames_to_draw
from lvfem.output.drawing.figures import as_png, compose, panel_maker
from lvfem.output.drawing.scene import Scene
from lvfem.saved import files
from lvfem.saved.run import SavedRun

_MOST_IN_OVERVIEW = 36


def scene_of(run: SavedRun) -> Scene:
    with run.mesh() as file:
        return Scene.of(run.record, file["points"][:, : len(run.record["extent"])].T, file["cells"][:])


def draw_maps(folder: Path) -> list[Path]:
    """GeoTIFFs of the pictures' times, and of the last."""
    from lvfem.output.geotiff import write_geotiffs

    run = SavedRun.open(folder)
    return write_geotiffs(
        run, sorted({*frames_to_draw(run.times, run.record["picture_times"]), len(run.times) - 1})
    )


def draw_pictures(folder: Path) -> list[Path]:
    """On one process. Gives the files that it wrote."""
    run = SavedRun.open(folder)
    scene, indices = scene_of(run), frames_to_draw(run.times, run.record["picture_times"])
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
