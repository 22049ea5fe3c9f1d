"""A raster as a coefficient. Each pixel is a square of constant value in the raster's own grid.

Nothing is warped or averaged: a point is taken to the raster's coordinates, and has its pixel's
value. So a map is the same function of place whatever the cells are.
"""

from lvfem.habitat.maps.pixel_map import PixelMap
from lvfem.habitat.maps.reading import MapOptions, read_map
from lvfem.habitat.maps.series import MapSeries

__all__ = ["MapOptions", "MapSeries", "PixelMap", "read_map"]
