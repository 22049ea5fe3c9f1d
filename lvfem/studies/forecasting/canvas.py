"""The points at which an ensemble's maps are made: some for the pictures, and some for GeoTIFFs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from lvfem.arrays import Points
from lvfem.case.fine_pattern import FinePattern
from lvfem.case.plan import Plan
from lvfem.render.fits.forecast_pictures import Layer, draw_layers
from lvfem.render.maps.geotiff import write_geotiff
from lvfem.render.maps.pixel_grid import PixelGrid

_DOTS_ACROSS = 300
_MOST_VALUES = 10**8
"""Of all the members together, which bounds the memory."""
_MOST_PIXELS = 1_000_000


@dataclass(frozen=True)
class Canvas:
    """The pixels of a plan's maps. `copies` is how many maps of each species will be held."""

    plan: Plan
    copies: int

    @cached_property
    def points(self) -> Points:
        """Those of the pictures, and then those of the GeoTIFFs. Some may be off the globe."""
        summary = self.plan.summary
        if summary.dimension == 1:
            left, right = summary.extent[0]
            return np.linspace(left, right, 4 * _DOTS_ACROSS)[None]
        parts = [self._picture.centres(None)]
        if self._tiff:
            parts.append(self._tiff.centres(summary.projection))
        return np.hstack(parts)

    def draw(self, layers: Sequence[Layer]) -> Figure:
        summary = self.plan.summary
        shape = self._picture.shape if summary.dimension == 2 else self.points.shape
        shown = [replace(layer, values=layer.values[:, : math.prod(shape)]) for layer in layers]
        return draw_layers(shown, self.plan.names, shape, summary)

    def write_geotiffs(self, folder: Path, layers: Sequence[Layer]) -> None:
        """Only a habitat with a coordinate system has any."""
        projection = self.plan.summary.projection
        if not (projection and self._tiff):
            return
        for layer in layers:
            bands = layer.values[:, math.prod(self._picture.shape) :].astype(np.float64)
            path = folder / f"{layer.stem}.tif"
            write_geotiff(path, bands, self.plan.names, self._tiff, projection.source)

    @property
    def _most_pixels(self) -> int:
        return min(_MOST_VALUES // (2 * self.copies * len(self.plan.names)) + 1, _MOST_PIXELS)

    @cached_property
    def _picture(self) -> PixelGrid:
        summary = self.plan.summary
        return PixelGrid.over(
            summary.extent, None, summary.length / _DOTS_ACROSS, self._most_pixels
        )

    @cached_property
    def _tiff(self) -> PixelGrid | None:
        summary = self.plan.summary
        if summary.dimension != 2 or not summary.projection:
            return None
        if summary.pixel_grid:
            return PixelGrid.in_blocks(*summary.pixel_grid, self._most_pixels)
        spacing = summary.cell_size / max(self.plan.method.degree, 2)
        spacing = min(spacing, FinePattern.of(self.plan).pixel_size)
        edge = summary.edge_segments.reshape(-1, 2).T
        return PixelGrid.over(edge, summary.projection, spacing, self._most_pixels)
