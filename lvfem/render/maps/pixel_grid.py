"""The pixels on which a map is written."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from rasterio.transform import Affine

from lvfem.arrays import Points
from lvfem.geo.projection import Projection, central_longitude, is_geographic


class PixelGrid(NamedTuple):
    """The transform from pixels to coordinates, and the numbers of rows and columns."""

    transform: Affine
    shape: tuple[int, int]

    @classmethod
    def in_blocks(cls, transform: Sequence[float], shape: Sequence[int], most: int) -> Self:
        """A raster's own pixels, in blocks if there are too many."""
        height, width = shape
        block = math.ceil(math.sqrt(height * width / most))
        blocks = (math.ceil(height / block), math.ceil(width / block))
        return cls(Affine(*transform) @ Affine.scale(block), blocks)

    @classmethod
    def over(cls, points: Points, projection: Projection | None, spacing: float, most: int) -> Self:
        """A grid that covers some points, in the projection's source coordinates if it has one."""
        x, y = projection.to_crs(projection.source, *points) if projection else points
        if projection and is_geographic(projection.source):
            # A habitat across the date line stays in one piece.
            centre = central_longitude(x)
            x = centre + (x - centre + 180) % 360 - 180
        sides = np.ptp(points, axis=1)
        spacing = max(spacing, math.sqrt(sides.prod() / most))
        width, height = np.maximum(np.rint(sides / spacing), 1).astype(int).tolist()
        transform = Affine(np.ptp(x) / width, 0, x.min(), 0, -np.ptp(y) / height, y.max())
        return cls(transform, (height, width))

    def centres(self, projection: Projection | None) -> Points:
        """Those of the pixels, row by row, in the habitat's coordinates."""
        rows, columns = np.indices(self.shape).reshape(2, -1) + 0.5
        x, y = self.transform @ (columns, rows)
        return projection.from_crs(projection.source, x, y) if projection else np.array([x, y])
