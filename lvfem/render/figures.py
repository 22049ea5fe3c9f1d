"""Panels with a time, axes and a legend: curves in 1D, screenshots otherwise."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

from lvfem.arrays import Floats
from lvfem.errors import LvfemWarning
from lvfem.render.camera import camera
from lvfem.render.scene import COLOUR_MAP, Scene

_MOST_COLUMNS = 6
_LEGEND_INCHES_PER_LETTER, _LEGEND_INCHES_PER_ROW = 0.085, 0.24


@dataclass(frozen=True)
class Panel:
    title: str
    content: np.ndarray
    """A screenshot, or in 1D the densities."""


class Picture(Figure):
    """A figure that shows itself in a notebook, whichever backend is set."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(figure: Figure) -> bytes:
    png = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    if any("Glyph" in str(warning.message) for warning in caught):
        advice = "Add a font that has them to font.family in your matplotlibrc."
        warnings.warn(
            f"the pictures' font lacks letters of a species' name. {advice}", LvfemWarning, 1
        )
    return png.getvalue()


@contextmanager
def panel_maker(
    scene: Scene, peaks: Floats, pixels: int | None = None
) -> Iterator[Callable[[float, Floats], Panel]]:
    """A function from a time and its densities to a panel."""
    if scene.dimension == 1:
        yield lambda time, densities: Panel(f"t = {time:.10g}", densities)
        return
    with camera(scene, pixels) as shoot:
        yield lambda time, densities: Panel(
            f"t = {time:.10g}", shoot(scene.blend(densities, peaks))
        )


def compose(
    scene: Scene, peaks: Floats, panels: Sequence[Panel], figure: Picture | None = None
) -> Picture:
    aspect = scene.aspect
    most_columns = _MOST_COLUMNS if aspect > 0.7 else _MOST_COLUMNS // 2
    rows = math.ceil(len(panels) / most_columns)
    columns = math.ceil(len(panels) / rows)
    side = 7.0 if len(panels) == 1 else 16.8 / most_columns * min(max(aspect, 1), 2)
    width = max(columns * side / max(aspect, 1) + 0.7, 4.0)
    label_width = 0.8 + _LEGEND_INCHES_PER_LETTER * (max(map(len, scene.names)) + 12)
    legend_columns = int(np.clip(width // label_width, 1, len(scene.names)))
    legend_height = _LEGEND_INCHES_PER_ROW * math.ceil(len(scene.names) / legend_columns)

    figure = figure or Picture()
    figure.set_size_inches(
        max(width, label_width), rows * (side * min(aspect, 1) + 0.35) + 0.55 + legend_height
    )
    figure.set_dpi(120)
    figure.set_layout_engine("constrained")
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        draw_panel(axes, scene, peaks, panel)
        axes.set_title(panel.title, parse_math=False)
        axes.label_outer()
    add_key(figure, scene, None if scene.dimension == 1 else peaks, legend_columns)
    return figure


def add_key(figure: Figure, scene: Scene, peaks: Floats | None, columns: int) -> None:
    """A legend, or a colour bar. With no peaks the colours stand for curves, and not for densities."""
    if scene.scale and peaks is not None:
        bar = figure.colorbar(
            ScalarMappable(Normalize(0, peaks[0] or 1), COLOUR_MAP), ax=figure.axes, shrink=0.8
        )
        bar.set_label(scene.scale, parse_math=False)
        return
    labels = (
        scene.names
        if peaks is None
        else [f"{name} (0 to {peak:.3g})" for name, peak in zip(scene.names, peaks, strict=True)]
    )
    add_legend(
        figure,
        [Patch(facecolor=colour, edgecolor="gray") for colour in scene.colours],
        labels,
        columns,
    )


def add_legend(figure: Figure, handles: Sequence[Any], labels: Sequence[str], columns: int) -> None:
    """The labels are set afterwards, as plain text: matplotlib would drop some names, and typeset others."""
    place: Any = "outside lower center" if figure.get_layout_engine() else "lower center"
    legend = figure.legend(handles, ["name"] * len(labels), loc=place, ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False, usetex=False)


def label_map(axes: Axes, in_km: bool, has_scale_bar: bool) -> None:
    axes.set(xlabel="x (km)" if in_km else "x", ylabel="y (km)" if in_km else "y")
    if has_scale_bar:
        most = np.ptp(axes.get_xlim()) / 4
        power = 10 ** math.floor(math.log10(most))
        length = max(factor * power for factor in (1, 2, 5) if factor * power <= most)
        bar = AnchoredSizeBar(
            axes.transData, length, f"{length:g}{' km' * in_km}", "upper right", pad=0.3, sep=3
        )
        bar.patch.set(alpha=0.8, linewidth=0)
        bar.size_bar.get_children()[0].set_linewidth(2.5)
        axes.add_artist(bar)


def draw_panel(
    axes: Axes, scene: Scene, peaks: Floats, panel: Panel, is_bare: bool = False
) -> None:
    if scene.dimension == 1:
        order = np.argsort(scene.points[0])
        for density, colour in zip(panel.content, scene.colours, strict=True):
            axes.plot(scene.points[0, order], density[order], color=colour, linewidth=2)
        top = 1.05 * (peaks.max() or 1)
        axes.set(xlabel="x", xlim=scene.extent[0], facecolor="0.85")
        axes.set_ylabel(scene.scale or "density", parse_math=False)
        axes.set_ylim(min(1.05 * np.nanmin(panel.content), -0.02 * top), top)
    elif scene.dimension == 2:
        left, right, bottom, top = scene.extent.ravel()
        axes.imshow(
            panel.content,
            extent=(left, right, bottom, top),
            aspect="auto",
            interpolation_stage="rgba",
        )
        axes.set(box_aspect=scene.aspect)
        label_map(axes, scene.in_km, scene.is_landscape and not is_bare)
    else:
        axes.imshow(panel.content)
        axes.set_axis_off()
