"""A run's frames on a lattice, small enough for the page's viewer to hold."""

import base64
import math
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps

from lvfem.arrays import Floats, Indices
from lvfem.render.frames import evenly_spread
from lvfem.render.report.charts import COLOURS
from lvfem.render.scene import COLOUR_MAP
from lvfem.render.thinning import node_of_each_box
from lvfem.store.run import SavedRun

_MOST_VALUES = 2_000_000
"""Each takes under 3 bytes of the page."""
_MOST_POINTS = {1: 1000, 2: 60_000, 3: 80_000}
_FEWEST_POINTS = 2000
_MOST_FRAMES = 101
_MOST_SPECIES = 64
_PEAK = 2**13
"""What stands for a species' peak. Half precision then keeps three digits down to 10⁻⁸ of it."""
_LAYERS = 11
"""Of a 3D habitat, from its back to its front."""
_LONGEST_ASPECT = 6


def viewer_of(run: SavedRun) -> dict[str, Any]:
    """What viewer.js reads. Densities are half-precision shares of each species' peak."""
    record = run.record
    extent = np.array(record.extent)
    names = run.names[:_MOST_SPECIES]
    fewest = min(_FEWEST_POINTS, _MOST_POINTS[record.dimension])
    frames = evenly_spread(
        range(len(run.times)), min(_MOST_FRAMES, _MOST_VALUES // fewest // len(names))
    )
    wanted = min(_MOST_VALUES // len(frames) // len(names), _MOST_POINTS[record.dimension])
    counts = _counts(extent, wanted)
    sample = _sampler(run, extent, counts)
    peaks = run.totals().maxima[: len(names)].max(axis=1)
    peaks = np.where(peaks > 0, peaks, 1.0)
    shares = np.array([sample(frame)[: len(names)] / peaks[:, None] for frame in frames])
    packed = zlib.compress((_PEAK * shares).astype("<f2").tobytes(), level=1)
    return {
        "names": names,
        "full": _PEAK,
        "peaks": peaks.tolist(),
        "times": [run.times[frame] for frame in frames],
        "extent": extent.tolist(),
        "counts": counts.tolist(),
        "unit": " km" if record.map else "",
        "aspect": _aspect(extent),
        "colours": COLOURS,
        "shades": colormaps[COLOUR_MAP](np.arange(256), bytes=True)[:, :3].ravel().tolist(),
        "shares": base64.b64encode(packed).decode(),
    }


def _aspect(extent: Floats) -> float:
    """The view's height over its width, which for a line is 1."""
    sides = np.ptp(extent[:2], axis=1)
    return float(np.clip(sides[-1] / sides[0], 1 / _LONGEST_ASPECT, _LONGEST_ASPECT))


def _counts(extent: Floats, wanted: int) -> Indices:
    """How many points lie along each axis, from one side to the other."""
    if len(extent) == 1:
        return np.array([wanted])
    layers = [_LAYERS] if len(extent) == 3 else []
    in_a_layer = wanted / math.prod(layers)
    aspect = _aspect(extent)
    return np.array([math.sqrt(in_a_layer / aspect), math.sqrt(in_a_layer * aspect), *layers], int)


def _sampler(run: SavedRun, extent: Floats, counts: Indices) -> Callable[[int], Floats]:
    """A function from a frame's index to its densities, by species and point, with z fastest."""
    spacings = np.ptp(extent, axis=1) / counts
    if (
        run.record.nodes > 4 * counts.prod()
        and spacings.min() > 2 * run.record.cell_size / run.record.degree
    ):
        # Each point has a node close by, and building so large a mesh again would take long.
        with run.mesh() as file:
            nodes = node_of_each_box(file["points"], extent, counts).ravel()
        return lambda frame: np.where(nodes >= 0, run.frame(frame, nodes.clip(0)), np.nan)
    from lvfem.store.elements import Sampler

    axes = [
        np.linspace(low, high, count) for (low, high), count in zip(extent, counts, strict=True)
    ]
    sampler = Sampler.at(run, np.reshape(np.meshgrid(*axes, indexing="ij"), (len(axes), -1)))
    return lambda frame: np.where(sampler.inside, sampler(run, frame), np.nan)
