"""Pictures of a fit: observed against predicted, the residuals, and the profiles."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from lvfem.arrays import Floats, Points
from lvfem.habitat.base import HabitatSummary
from lvfem.render.legends import label_map
from lvfem.store.fit_record import Estimate

FITTED = "#0072b2"
HELD_OUT = "#d55e00"
_MOST_DOTS = 3000
_GROUPS = 15
_SQUARES_ACROSS = 40
_FALL_AT_95 = 1.92
_PANEL_INCHES = (4.6, 3.8)


@dataclass(frozen=True)
class Scatter:
    """One set's records, with what was expected of them."""

    name: str
    unit: str
    is_count: bool
    points: Points
    times: Floats
    observed: Floats
    expected: Floats
    residuals: Floats
    is_held_out: np.ndarray

    def parts(self) -> list[tuple[str, str, np.ndarray]]:
        """The label, the colour and the records of those parts that have any."""
        both = [("fitted", FITTED, ~self.is_held_out), ("held out", HELD_OUT, self.is_held_out)]
        return [part for part in both if part[2].any()]


def panels(count: int, columns: int) -> tuple[Figure, list[Axes]]:
    """A figure with so many panels, in rows."""
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * columns, height * rows), dpi=110, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, number + 1) for number in range(count)]


def draw_outline(axes: Axes, summary: HabitatSummary) -> None:
    """The edge of a 2D habitat, on axes that just hold it."""
    axes.add_collection(LineCollection(list(summary.edge_segments), colors="0.3", lw=0.5))
    sides = np.ptp(summary.extent, axis=1)
    axes.set(xlim=summary.extent[0], ylim=summary.extent[1], aspect="auto")
    axes.set_box_aspect(np.clip(sides[1] / sides[0], 1 / 6, 6))
    label_map(axes, in_km=bool(summary.projection))


def draw_observed(sets: Sequence[Scatter]) -> Figure:
    """Each record against its prediction. Counts are averaged in groups of like predictions."""
    figure, all_axes = panels(len(sets), columns=3)
    for axes, scatter in zip(all_axes, sets, strict=True):
        for label, colour, chosen in scatter.parts():
            expected = scatter.expected[chosen]
            observed = scatter.observed[chosen]
            if scatter.is_count:
                _draw_groups(axes, expected, observed, colour, label)
            else:
                every = 1 + len(expected) // _MOST_DOTS
                axes.plot(
                    expected[::every], observed[::every], ".", color=colour, ms=4, label=label
                )
        corner = float(np.median(scatter.expected))
        axes.axline((corner, corner), slope=1, color="0.5", lw=1)
        axes.set(xlabel=f"predicted {scatter.unit}", ylabel=f"observed {scatter.unit}")
        axes.set_title(scatter.name, parse_math=False)
        axes.legend(frameon=False, loc="upper left")
    return figure


def draw_residuals(sets: Sequence[Scatter], summary: HabitatSummary) -> Figure:
    """For each set: its residuals on the map, fitted and held out, and then over time."""
    columns = 1 + max(len(scatter.parts()) for scatter in sets)
    figure, all_axes = panels(columns * len(sets), columns)
    for row, scatter in enumerate(sets):
        *maps, over_time = all_axes[columns * row : columns * (row + 1)]
        for axes in maps[len(scatter.parts()) :]:
            axes.set_axis_off()
        for axes, (label, colour, chosen) in zip(maps, scatter.parts(), strict=False):
            residuals = scatter.residuals[chosen]
            points = scatter.points[: summary.dimension, chosen]
            side = summary.length / _SQUARES_ACROSS
            places, sizes = _pooled(np.floor(points / side), points, residuals)
            if summary.dimension == 1:
                _draw_pooled(axes, places[0], sizes, colour, "x")
            else:
                draw_outline(axes, summary)
                dots = axes.scatter(
                    places[0], places[1], c=sizes, cmap="RdBu_r", vmin=-4, vmax=4, s=22
                )
                dots.set(edgecolor="0.6", linewidth=0.3)
                figure.colorbar(dots, extend="both", shrink=0.8, label="more than predicted (σ)")
            axes.set_title(f"{scatter.name}, {label}", parse_math=False)
            times = scatter.times[None, chosen]
            interval = np.ptp(scatter.times) / _SQUARES_ACROSS or 1
            moments, sizes = _pooled(np.floor(times / interval), times, residuals)
            _draw_pooled(over_time, moments[0], sizes, colour, "t")
    return figure


def draw_profiles(estimates: Mapping[str, Estimate]) -> Figure:
    """The fall of the log-likelihood along each parameter, with its interval shaded."""
    figure, all_axes = panels(len(estimates), columns=4)
    figure.set_size_inches(*(0.75 * figure.get_size_inches()))
    for axes, (name, found) in zip(all_axes, estimates.items(), strict=True):
        values, falls = np.array(found.profile).T
        is_logarithmic = values.max() > 3 * values.min() > 0
        # A profile's signed root is nearly straight, so a few points give its curve.
        roots = np.sign(values - found.estimate) * np.sqrt(np.maximum(-falls, 0))
        spread = np.geomspace if is_logarithmic else np.linspace
        curve = np.asarray(spread(values.min(), values.max(), 200))
        along = np.log if is_logarithmic else np.asarray
        axes.plot(curve, -(np.interp(along(curve), along(values), roots) ** 2), color=FITTED)
        axes.plot(values, falls, "o", color=FITTED, ms=4)
        low = values.min() if found.low is None else found.low
        high = values.max() if found.high is None else found.high
        axes.axvspan(low, high, color=FITTED, alpha=0.12, lw=0)
        axes.axhline(-_FALL_AT_95, color="0.5", lw=1, ls="--")
        axes.set(ylim=(-4, 0.3), ylabel="log-likelihood less the best")
        if is_logarithmic:
            axes.set_xscale("log")
            steps = (1, 2, 5) if values.max() < 100 * values.min() else (1,)
            axes.xaxis.set_major_locator(LogLocator(subs=steps))
            axes.xaxis.set_minor_formatter(NullFormatter())
        else:
            axes.locator_params(axis="x", nbins=4)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.set_title(f"{name} ({found.method})", parse_math=False, size=10)
    return figure


def _draw_groups(axes: Axes, expected: Floats, observed: Floats, colour: str, label: str) -> None:
    """The groups expect about equally much, so each has about the same relative error."""
    order = np.argsort(expected)
    shares = np.cumsum(np.sqrt(expected[order]))
    groups = np.minimum(shares / shares[-1] * _GROUPS, _GROUPS - 1).astype(int)
    parts = np.split(order, np.flatnonzero(np.diff(groups)) + 1)
    axes.errorbar(
        [expected[part].mean() for part in parts],
        [observed[part].mean() for part in parts],
        [2 * (observed - expected)[part].std() / math.sqrt(len(part)) for part in parts],
        fmt="o",
        color=colour,
        ms=4,
        label=f"{label}, in groups",
    )


def _pooled(cells: Floats, coordinates: Floats, residuals: Floats) -> tuple[Floats, Floats]:
    """For each cell that has records: their mean place, and their residual in its own σ."""
    numbers = (cells - cells.min(axis=1, keepdims=True)).astype(np.int64)
    _, members = np.unique(
        np.ravel_multi_index(numbers, numbers.max(axis=1) + 1), return_inverse=True
    )
    counts = np.bincount(members)
    places = np.array([np.bincount(members, row) / counts for row in coordinates])
    return places, np.bincount(members, residuals) / np.sqrt(counts)


def _draw_pooled(axes: Axes, places: Floats, sizes: Floats, colour: str, label: str) -> None:
    axes.axhspan(-2, 2, color="0.9", zorder=0)
    axes.plot(places, sizes, "o", color=colour, ms=4)
    axes.set(xlabel=label, ylabel="more than predicted (σ)")
    axes.ticklabel_format(axis="x", useOffset=False)
    axes.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])
