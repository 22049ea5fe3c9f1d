"""Charts over time, as SVG."""

import io
import itertools
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from lvfem.arrays import Floats
from lvfem.store.event_log import EventRecord

# Okabe and Ito's colours, less the yellow, which is too pale for a line.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
_DASHES = ("-", "--", "-.", ":")
_MOST_CURVES = 14
_MOST_POINTS = 400
_MOST_MARKS = 200


class Chart(NamedTuple):
    """A chart, with what its legend and its caption need."""

    title: str
    svg: Markup
    curves: list[tuple[str, str, str]]
    """The name, the colour and the dashes of each."""
    left_out: int
    has_events: bool


def chart_of(
    title: str, times: Floats, columns: Mapping[str, Floats], events: Sequence[EventRecord]
) -> Chart:
    """No text of the user's goes into the SVG. The page shows the names."""
    figure = Figure(figsize=(6.4, 3.2))
    axes = figure.add_axes((0.13, 0.16, 0.84, 0.77), xlabel="t")
    axes.ticklabel_format(useOffset=False)
    axes.locator_params(nbins=6, steps=[1, 2, 5, 10])
    axes.spines[["top", "right"]].set_visible(False)
    curves = []
    styles = zip(itertools.cycle(COLOURS), itertools.cycle(_DASHES))
    for name, (colour, dashes) in zip(list(columns)[:_MOST_CURVES], styles, strict=False):
        kept = _telling_points(columns[name])
        marker = "o" if len(kept) < 4 else ""
        axes.plot(times[kept], columns[name][kept], ls=dashes, color=colour, marker=marker, lw=2)
        curves.append((name, colour, {"-": "solid", ":": "dotted"}.get(dashes, "dashed")))
    dates = np.unique([event.time for event in events])
    if len(dates):
        marked = dates[:: 1 + len(dates) // _MOST_MARKS]
        axes.plot(
            marked,
            0 * marked,
            "^",
            color="0.2",
            transform=axes.get_xaxis_transform(),
            clip_on=False,
        )
    text = io.StringIO()
    settings = {"svg.fonttype": "none", "svg.hashsalt": "lvfem"}
    with matplotlib.rc_context(settings), warnings.catch_warnings(action="ignore"):  # type: ignore[arg-type]
        figure.savefig(
            text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"])
        )
    svg = text.getvalue()
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg[svg.index("<svg") :])
    return Chart(title, Markup(svg), curves, len(columns) - len(curves), bool(len(dates)))


def _telling_points(values: Floats) -> np.ndarray:
    """All of a short series; and of a long one, its ends and the extremes of each part."""
    indices = np.arange(len(values))
    if len(values) <= _MOST_POINTS:
        return indices
    plain = np.nan_to_num(values)
    parts = np.array_split(indices, _MOST_POINTS // 2)
    extremes = [part[find(plain[part])] for part in parts for find in (np.argmin, np.argmax)]
    return np.unique([0, *extremes, indices[-1]])
