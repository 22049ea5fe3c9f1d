"""Pictures with time along an axis: totals, and a space–time diagram."""

import itertools
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.render.legends import add_key, add_legend
from lvfem.render.scene import Pixels, Scene

_LINE_STYLES = ("-", "--", ":", "-.")
_LETTERS_ACROSS = 80
_LETTERS_PER_SAMPLE = 6
"""The width of the line that stands before a name in the legend."""


def draw_totals(
    scene: Scene, times: Sequence[float], totals: Sequence[Floats], *, marks_times: bool = False
) -> Figure:
    """A curve for each species' total."""
    figure = Figure(figsize=(8, 5 + 0.06 * len(totals)), dpi=120, layout="constrained")
    axes = figure.add_subplot(xlabel="t", ylabel="total", facecolor="0.85")
    axes.ticklabel_format(axis="x", useOffset=False)
    if not marks_times:
        axes.set_xmargin(0)
    # Beyond a few species, colour alone does not tell lines apart.
    styles = itertools.cycle(_LINE_STYLES if len(totals) > len(_LINE_STYLES) else ["-"])
    marker = "o" if marks_times else ""
    lines = []
    for series, colour in zip(totals, scene.colours, strict=True):
        lines += axes.plot(times, series, next(styles), color=colour, linewidth=2, marker=marker)
    entry_width = _LETTERS_PER_SAMPLE + max(map(len, scene.names))
    columns = max(_LETTERS_ACROSS // entry_width, 1)
    add_legend(figure, lines, scene.names, min(len(lines), columns))
    return figure


def draw_space_time(scene: Scene, peaks: Floats, times: Sequence[float], colours: Pixels) -> Figure:
    """A 1D habitat across, and time upwards. `colours` are by time and node."""
    figure = Figure(figsize=(8, 6.5), dpi=120, layout="constrained")
    axes = figure.add_subplot(xlabel="x", ylabel="t", xlim=scene.extent[0])
    order = np.argsort(scene.points[0])
    x = scene.points[0, order]
    axes.pcolormesh(x, times, colours[:, order], shading="nearest", rasterized=True)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylim(times[0], times[-1])
    add_key(figure, scene, peaks, columns=4)
    return figure
