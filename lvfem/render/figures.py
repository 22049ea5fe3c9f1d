"""Figures of frames side by side: curves in 1D, and screenshots otherwise."""

import io
import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.errors import LvfemWarning
from lvfem.render.camera import camera
from lvfem.render.legends import add_key, add_scale_bar, label_map
from lvfem.render.scene import Scene

# The layout, chosen by eye. Lengths are in inches.
_MOST_COLUMNS = 6
_WIDE_ASPECT = 0.7
"""Panels that are flatter than this get half as many columns."""
_LONE_PANEL = 7.0
_FULL_ROW = 16.8
_NARROWEST_FIGURE = 4.0
_Y_LABELS = 0.7
_X_LABELS = 0.55
_TITLE = 0.35
_LEGEND_PATCH = 0.8
_LEGEND_LETTER = 0.085
_LEGEND_ROW = 0.24
_LETTERS_OF_RANGE = len(" (0 to 1.23)")


@dataclass(frozen=True)
class Panel:
    """One frame, ready to be put in a figure."""

    title: str
    content: np.ndarray
    """A screenshot, or in 1D the densities."""


class Picture(Figure):
    """A figure that shows itself in a notebook, whichever backend is set."""

    def _repr_png_(self) -> bytes:
        return as_png(self)


def as_png(figure: Figure) -> bytes:
    """The content of a figure's PNG file."""
    png = io.BytesIO()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    if any("Glyph" in str(warning.message) for warning in caught):
        warnings.warn(
            "the pictures' font lacks letters of a species' name. "
            "Add a font that has them to font.family in your matplotlibrc.",
            LvfemWarning,
            stacklevel=1,
        )
    return png.getvalue()


@contextmanager
def panel_maker(
    scene: Scene, peaks: Floats, pixels: int | None = None
) -> Iterator[Callable[[float, Floats], Panel]]:
    """A function from a time and its densities to a panel."""
    if scene.dimension == 1:
        yield lambda time, densities: Panel(_title(time), densities)
        return
    with camera(scene, pixels) as shoot:
        yield lambda time, densities: Panel(_title(time), shoot(scene.blend(densities, peaks)))


def _title(time: float) -> str:
    return f"t = {time:.10g}"


def compose(
    scene: Scene, peaks: Floats, panels: Sequence[Panel], figure: Picture | None = None
) -> Picture:
    """The panels in rows above one key, in a new figure unless one is given."""
    aspect = scene.aspect
    most_columns = _MOST_COLUMNS if aspect > _WIDE_ASPECT else _MOST_COLUMNS // 2
    rows = math.ceil(len(panels) / most_columns)
    columns = math.ceil(len(panels) / rows)
    longer_side = _LONE_PANEL
    if len(panels) > 1:
        longer_side = _FULL_ROW / most_columns * min(max(aspect, 1), 2)
    width = max(columns * longer_side / max(aspect, 1) + _Y_LABELS, _NARROWEST_FIGURE)
    height = rows * (longer_side * min(aspect, 1) + _TITLE) + _X_LABELS

    letters = max(map(len, scene.names)) + _LETTERS_OF_RANGE
    entry_width = _LEGEND_PATCH + _LEGEND_LETTER * letters
    legend_columns = int(np.clip(width // entry_width, 1, len(scene.names)))
    legend_height = _LEGEND_ROW * math.ceil(len(scene.names) / legend_columns)

    figure = figure or Picture()
    figure.set_size_inches(max(width, entry_width), height + legend_height)
    figure.set_dpi(120)
    figure.set_layout_engine("constrained")
    for number, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number)
        draw_panel(axes, scene, peaks, panel)
        axes.set_title(panel.title, parse_math=False)
        axes.label_outer()
    add_key(figure, scene, None if scene.dimension == 1 else peaks, legend_columns)
    return figure


def settle_layout(figure: Figure) -> Figure:
    """Lays a figure out for good. Saving it would else draw it twice."""
    FigureCanvasAgg(figure)
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
    figure.set_layout_engine(None)
    return figure


class OneFigure:
    """Shows one panel after another. The layout is settled once, which is fast, and never jumps."""

    def __init__(self, scene: Scene, peaks: Floats) -> None:
        self._scene = scene
        self._peaks = peaks
        self._figure: Picture | None = None

    def __call__(self, panel: Panel) -> Picture:
        if self._figure is None:
            self._figure = compose(self._scene, self._peaks, [panel])
            settle_layout(self._figure)
            return self._figure
        axes = self._figure.axes[0]
        if self._scene.dimension == 1:
            axes.clear()
            draw_panel(axes, self._scene, self._peaks, panel)
        else:
            axes.images[0].set_data(panel.content)
        axes.set_title(panel.title, parse_math=False)
        return self._figure


def draw_panel(
    axes: Axes, scene: Scene, peaks: Floats, panel: Panel, *, with_scale_bar: bool = True
) -> None:
    """Draws a panel's content. Only a 2D landscape can have a scale bar."""
    if scene.dimension == 1:
        _draw_curves(axes, scene, peaks, panel.content)
    elif scene.dimension == 2:
        left, right, bottom, top = scene.extent.ravel()
        extent = (left, right, bottom, top)
        axes.imshow(
            panel.content, origin="upper", extent=extent, aspect="auto", interpolation_stage="rgba"
        )
        axes.set(box_aspect=scene.aspect)
        label_map(axes, scene.in_km)
        if scene.is_landscape and with_scale_bar:
            add_scale_bar(axes, scene.in_km)
    else:
        axes.imshow(panel.content, origin="upper")
        axes.set_axis_off()


def _draw_curves(axes: Axes, scene: Scene, peaks: Floats, densities: Floats) -> None:
    order = np.argsort(scene.points[0])
    for density, colour in zip(densities, scene.colours, strict=True):
        axes.plot(scene.points[0, order], density[order], color=colour, linewidth=2)
    top = 1.05 * (peaks.max() or 1)
    bottom = min(1.05 * np.nanmin(densities), -0.02 * top)
    axes.set(xlabel="x", xlim=scene.extent[0], ylim=(bottom, top), facecolor="0.85")
    axes.set_ylabel(scene.bar_label or "density", parse_math=False)
