"""Pictures with time along an axis: totals, and a space–time diagram."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.render.figures import add_key, add_legend
from lvfem.render.scene import Scene

_STYLES = ("-", "--", ":", "-.")


def draw_totals(scene: Scene, times: Sequence[float], totals: Floats) -> Figure:
    figure = Figure(figsize=(8, 5 + 0.06 * len(totals)), dpi=120, layout="constrained")
    axes = figure.add_subplot(xlabel="t", ylabel="total", facecolor="0.85", xmargin=0)
    # Beyond a few species, colour alone does not tell lines apart.
    lines = [
        axes.plot(times, series, _STYLES[k % 4 * (len(totals) > 4)], color=colour, linewidth=2)[0]
        for k, (series, colour) in enumerate(zip(totals, scene.colours, strict=True))
    ]
    add_legend(
        figure, lines, scene.names, min(len(lines), max(80 // (6 + max(map(len, scene.names))), 1))
    )
    return figure


def draw_space_time(
    scene: Scene, peaks: Floats, times: Sequence[float], colours: np.ndarray
) -> Figure:
    """`colours` are by time and node."""
    figure, order = (
        Figure(figsize=(8, 6.5), dpi=120, layout="constrained"),
        np.argsort(scene.points[0]),
    )
    axes = figure.add_subplot(xlabel="x", ylabel="t", xlim=scene.extent[0])
    axes.pcolormesh(
        scene.points[0, order], times, colours[:, order], shading="nearest", rasterized=True
    )
    axes.set_ylim(times[0], times[-1])
    add_key(figure, scene, peaks, columns=4)
    return figure
