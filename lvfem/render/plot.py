"""Drawing frames that the ranks hold in memory, for `Result.plot`."""

import os
import sys
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import cast

import numpy as np

from lvfem.arrays import Floats
from lvfem.errors import LvfemWarning
from lvfem.fem.space import Space
from lvfem.fem.subcells import subcells
from lvfem.render.figures import Panel, Picture, compose, panel_maker
from lvfem.render.frames import colour_peaks
from lvfem.render.scene import Scene
from lvfem.render.thinning import is_thinned, make_scene
from lvfem.runtime.parallel import on_root, raising_on_all_ranks
from lvfem.store.record import RunRecord


def plot_frames(
    space: Space,
    record: RunRecord,
    maxima: Iterable[Floats],
    frames: Sequence[tuple[float, Floats]],
    file: str | os.PathLike[str] | None,
) -> Picture | None:
    """A figure of some frames, as a results folder's pictures show them. Collective.

    Rank 0 gets the figure, and the others None. It is saved if a file is given. Otherwise it shows
    in a notebook, or in a window if there can be one.

    Args:
        space: The run's space.
        record: The run's record.
        maxima: For each species, its highest density at each output time.
        frames: Each time, with the densities at this rank's `space.unconstrained_points`.
        file: Where to save the figure.
    """
    scene, drawn = _gather(space, record, [densities for _, densities in frames])
    figure = None
    with raising_on_all_ranks(space.comm):
        if scene is not None:
            peaks = colour_peaks(maxima)
            with panel_maker(scene, peaks) as make_panel:
                panels = list(map(make_panel, [time for time, _ in frames], drawn))
            figure = _present(scene, peaks, panels, file)
    return figure


def _gather(
    space: Space, record: RunRecord, frames: Sequence[Floats]
) -> tuple[Scene | None, list[Floats]]:
    """The scene and the densities at its points, on rank 0 alone. Collective."""
    comm = space.comm
    own_points = space.unconstrained_points
    counts = comm.allgather(own_points.shape[1])
    points = comm.gather(own_points)
    cells = None if is_thinned(sum(counts)) else comm.gather(subcells(space))
    scene = None
    with raising_on_all_ranks(comm):
        if points:
            scene = make_scene(record, np.hstack(points).T, lambda: np.vstack(cells or []))

    # Each rank sends only the nodes that are drawn.
    nodes = on_root(comm, lambda: scene.nodes if scene else None)
    if nodes is None:
        nodes = np.arange(sum(counts))
    local = nodes - sum(counts[: comm.rank])
    places = np.flatnonzero((local >= 0) & (local < counts[comm.rank]))
    parts = comm.gather((places, np.array([frame[:, local[places]] for frame in frames])))
    if not parts:
        return None, []
    drawn = np.empty((len(frames), len(frames[0]), len(nodes)))
    for their_places, densities in parts:
        drawn[..., their_places] = densities
    return scene, list(drawn)


def _present(
    scene: Scene, peaks: Floats, panels: Sequence[Panel], file: str | os.PathLike[str] | None
) -> Picture:
    if file is not None:
        figure = compose(scene, peaks, panels)
        figure.savefig(file)
        return figure
    if "ipykernel" in sys.modules:
        return compose(scene, peaks, panels)

    from matplotlib import pyplot

    window = compose(scene, peaks, panels, cast(Picture, pyplot.figure(FigureClass=Picture)))
    if window.canvas.required_interactive_framework:
        pyplot.show()
    else:
        warnings.warn(
            'there is no window to show the plot in. Save it: plot("name.png").',
            LvfemWarning,
            skip_file_prefixes=(str(Path(__file__).parents[1]),),
        )
    if not pyplot.isinteractive():
        pyplot.close(window)
    return window
