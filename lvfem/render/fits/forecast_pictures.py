"""Pictures of an ensemble: bands over time, and maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.habitat.base import HabitatSummary
from lvfem.render.fits.fit_pictures import FITTED, HELD_OUT, draw_outline, panels
from lvfem.render.scene import COLOUR_MAP

_MOST_PANELS = 12


class Band(NamedTuple):
    """The median of an ensemble over time, between its 2.5th and its 97.5th percentile."""

    times: Floats
    low: Floats
    median: Floats
    high: Floats


@dataclass(frozen=True)
class Layer:
    """One statistic of an ensemble at some points, with a row for each species."""

    stem: str
    """That of its files."""
    title: str
    values: Floats
    limits: tuple[float, float] | None = None
    is_signed: bool = False


def draw_bands(curves: Mapping[str, Mapping[str, Band]], until: float | None = None) -> Figure:
    """A panel for each title, with its labelled bands. A line marks the last fitted time."""
    titles = list(curves)[:_MOST_PANELS]
    figure, all_axes = panels(len(titles), columns=2 if len(titles) in (2, 4) else 3)
    for axes, title in zip(all_axes, titles, strict=True):
        for (label, band), colour in zip(curves[title].items(), (FITTED, HELD_OUT), strict=False):
            axes.fill_between(band.times, band.low, band.high, color=colour, alpha=0.25, lw=0)
            axes.plot(band.times, band.median, color=colour, label=label)
        if until is not None:
            axes.axvline(until, color="0.5", lw=1, ls="--", label="fitted up to here")
        axes.set_xlabel("t")
        axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
        axes.ticklabel_format(useOffset=False)
        axes.set_title(title, parse_math=False)
        axes.legend(frameon=False)
    if len(curves) > len(titles):
        figure.suptitle(f"The first {len(titles)} of {len(curves)}. The table has them all.")
    return figure


def draw_layers(
    layers: Sequence[Layer], names: Sequence[str], shape: Sequence[int], summary: HabitatSummary
) -> Figure:
    """A row of maps for each species. The values are on a lattice over the habitat's extent."""
    figure, all_axes = panels(len(layers) * len(names), columns=len(layers))
    for number, axes in enumerate(all_axes):
        species, column = divmod(number, len(layers))
        layer = layers[column]
        values = layer.values[species]
        axes.set_title(f"{names[species]}: {layer.title}", parse_math=False, size=10)
        if summary.dimension == 1:
            left, right = summary.extent[0]
            axes.plot(np.linspace(left, right, len(values)), values, color=FITTED)
            axes.set(xlabel="x", xlim=summary.extent[0])
            continue
        limits = layer.limits or (None, None)
        if layer.is_signed:
            largest = float(np.nanmax(np.abs(values), initial=0.0)) or 1.0
            limits = (-largest, largest)
        left, right, bottom, top = summary.extent.ravel()
        image = axes.imshow(
            values.reshape(shape),
            cmap="RdBu_r" if layer.is_signed else COLOUR_MAP,
            vmin=limits[0],
            vmax=limits[1],
            extent=(left, right, bottom, top),
            interpolation="nearest",
        )
        draw_outline(axes, summary)
        figure.colorbar(image, shrink=0.8).ax.ticklabel_format(useOffset=False)
    return figure
