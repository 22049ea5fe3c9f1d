"""A picture of a map as a run sees it: in the habitat's coordinates, after classes and fill."""

import math

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from rasterio.transform import Affine

from lvfem.arrays import Floats
from lvfem.habitat.base import HabitatSummary
from lvfem.habitat.containment import covered
from lvfem.habitat.maps import PixelMap
from lvfem.render.legends import add_scale_bar, label_map
from lvfem.render.scene import COLOUR_MAP

_FEWEST_DOTS = 1000
_MOST_DOTS = 2200
"""Along the longer side of a panel."""
_DOTS_PER_PIXEL = 1.5
"""More than √2, so that every pixel holds the centre of a dot, however it is turned."""
_PANEL_INCHES = 7.0
_MARGIN_INCHES = 0.9
_BAR_INCHES = 0.2
_THINNEST_PANEL = 0.05
"""The least ratio of a panel's sides. A thinner habitat is stretched."""
_LOGARITHMIC_RATIO = 100
"""Positive values that span more than this get a logarithmic colour bar."""


def draw_map(title: str, pixel_map: PixelMap, summary: HabitatSummary) -> Figure:
    """The map within the habitat. A 3D habitat is seen from above.

    Pixels too small for the picture are never skipped: two panels then show the lowest and the
    highest value under each dot, so that a thin barrier shows in one and a thin corridor in the
    other.
    """
    extent = summary.extent[:2]
    sides = np.ptp(extent, axis=1)
    dots = max(math.ceil(_DOTS_PER_PIXEL * sides.max() / pixel_map.pixel_size), _FEWEST_DOTS)
    is_too_fine = dots > _MOST_DOTS
    if is_too_fine:
        dots = _FEWEST_DOTS
    columns, rows = np.ceil(dots * np.maximum(sides / sides.max(), _THINNEST_PANEL)).astype(int)
    transform = Affine.translation(*extent[:, 0]) @ Affine.scale(*(sides / [columns, rows]))
    inside = covered(summary, transform, (rows, columns))
    row, column = np.nonzero(inside)
    if is_too_fine:
        corners = (column + np.c_[[0, 1, 0, 1]], row + np.c_[[0, 0, 1, 1]])
        bounds = pixel_map.bounds(np.array(transform @ corners))
        shown = {
            "the lowest value under each dot": bounds.lowest,
            "the highest value under each dot": bounds.highest,
        }
    else:
        shown = {"": pixel_map(np.array(transform @ (column + 0.5, row + 0.5)))}

    figure = _figure_of_panels(len(shown), columns, rows)
    *panels, bar = figure.axes
    colours = _colour_scale(np.concatenate(list(shown.values())))
    for axes, (caption, values) in zip(panels, shown.items(), strict=True):
        image = np.full(inside.shape, np.nan)
        image[inside] = values
        drawn = axes.imshow(
            image,
            cmap=COLOUR_MAP,
            norm=colours,
            origin="lower",
            extent=(extent[0, 0], extent[0, 1], extent[1, 0], extent[1, 1]),
            aspect="auto",
            interpolation="nearest",
        )
        axes.add_collection(LineCollection(list(summary.edge_segments), colors="0.3", lw=0.5))
        axes.set_title(f"{title}\n{caption}".strip(), parse_math=False, usetex=False, size=10)
        label_map(axes, in_km=bool(summary.projection))
        add_scale_bar(axes, in_km=bool(summary.projection))
    figure.colorbar(drawn, cax=bar)
    return figure


def _figure_of_panels(count: int, columns: int, rows: int) -> Figure:
    """A figure with panels of exactly so many dots, and last the axes of a colour bar."""
    dpi = math.ceil(max(columns, rows) / _PANEL_INCHES)
    panel = np.array([columns, rows]) / dpi
    step = panel + _MARGIN_INCHES
    if columns > 2 * rows:
        # Wide panels go below one another, with room for a title between.
        corners = [(0.0, 1.3 * step[1] * index) for index in reversed(range(count))]
    else:
        corners = [(step[0] * index, 0.0) for index in range(count)]
    width, height = np.max(corners, axis=0) + panel
    size = np.array([width + _BAR_INCHES + _MARGIN_INCHES / 3, height]) + 2 * _MARGIN_INCHES
    size[1] = max(size[1], 3 * _MARGIN_INCHES)
    figure = Figure(figsize=tuple(size), dpi=dpi)
    figure.set_layout_engine("none")
    for corner in corners:
        figure.add_axes((*(np.add(corner, _MARGIN_INCHES) / size), *(panel / size)))
    bar_corner = np.array([width + _MARGIN_INCHES / 3, 0]) + _MARGIN_INCHES
    bar_sides = np.array([_BAR_INCHES, size[1] - 2 * _MARGIN_INCHES])
    figure.add_axes((*(bar_corner / size), *(bar_sides / size)))
    return figure


def _colour_scale(values: Floats) -> Normalize:
    if not len(values):
        return Normalize(0, 1)
    lowest = values.min()
    highest = values.max()
    if 0 < _LOGARITHMIC_RATIO * lowest < highest:
        return LogNorm(lowest, highest)
    return Normalize(lowest, highest)
