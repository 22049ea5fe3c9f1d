"""What explains a picture: legends, colour bars, and a map's labels and scale bar."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from lvfem.arrays import Floats
from lvfem.render.scene import COLOUR_MAP, Scene


def add_key(figure: Figure, scene: Scene, peaks: Floats | None, columns: int) -> None:
    """Adds a legend or a colour bar. With no peaks, colours stand for curves and not densities."""
    if scene.bar_label and peaks is not None:
        scale = Normalize(scene.bar_origin, scene.bar_origin + (peaks[0] or 1))
        colours = ScalarMappable(scale, COLOUR_MAP)
        bar = figure.colorbar(colours, ax=figure.axes, shrink=0.8)
        bar.ax.ticklabel_format(useOffset=False)
        bar.set_label(scene.bar_label, parse_math=False)
        return
    labels = list(scene.names)
    if peaks is not None:
        labels = [f"{name} (0 to {peak:.3g})" for name, peak in zip(labels, peaks, strict=True)]
    patches = [Patch(facecolor=colour, edgecolor="gray") for colour in scene.colours]
    add_legend(figure, patches, labels, columns)


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int) -> None:
    """Adds a legend below the figure, with the labels exactly as they are written."""
    place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    legend = figure.legend(handles, ["name"] * len(labels), loc=place, ncols=columns, frameon=False)
    # Given the labels at once, matplotlib would drop those that start with _, and typeset $...$.
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def label_map(axes: Axes, in_km: bool) -> None:
    """Names the two axes, with their unit if it is known."""
    unit = " (km)" if in_km else ""
    axes.set(xlabel=f"x{unit}", ylabel=f"y{unit}")


def add_scale_bar(axes: Axes, in_km: bool) -> None:
    """Adds a bar of a round length, up to a quarter of the map's width."""
    longest = np.ptp(axes.get_xlim()) / 4
    power = 10 ** math.floor(math.log10(longest))
    length = max(factor * power for factor in (1, 2, 5) if factor * power <= longest)
    unit = " km" if in_km else ""
    bar = AnchoredSizeBar(
        axes.transData, length, f"{length:g}{unit}", "upper right", pad=0.3, sep=3
    )
    bar.patch.set(alpha=0.8, linewidth=0)
    bar.size_bar.get_children()[0].set_linewidth(2.5)
    axes.add_artist(bar)
