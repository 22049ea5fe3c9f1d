"""Saved frames as GeoTIFFs, in the coordinate system of the habitat's file."""

import math
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

from lvfem.arrays import Floats
from lvfem.errors import InputError
from lvfem.geo.projection import Projection, central_longitude, is_geographic
from lvfem.store import files
from lvfem.store.elements import Sampler
from lvfem.store.run import SavedRun

_MOST_PIXELS = 4_000_000


class MapWriter:
    def __init__(self, run: SavedRun) -> None:
        if not (frame := run.projection):
            raise InputError(
                f"{run.folder} has no coordinate system, so it cannot be a GeoTIFF. Give the case habitat.crs."
            )
        self._run, self._crs = run, frame.source
        self._transform, self._shape = _grid(run, frame)
        rows, columns = np.indices(self._shape).reshape(2, -1) + 0.5
        centres = frame.from_crs(frame.source, *(self._transform @ (columns, rows)))
        low, high = np.array(run.record.extent).T[:, :, None]
        self._pixels = np.flatnonzero(((low <= centres) & (centres <= high)).all(axis=0))
        self.sampler = Sampler.at(run, centres[:, self._pixels])

    def write(self, path: Path, sampled: Floats) -> Path:
        """A band per species, and no data outside the habitat."""
        (height, width), inside = self._shape, self.sampler.inside
        bands = np.full((len(sampled), height * width), np.nan)
        bands[:, self._pixels[inside]] = sampled[:, inside]
        layout = {
            "width": width,
            "height": height,
            "count": len(bands),
            "crs": self._crs,
            "transform": self._transform,
        }
        with rasterio.MemoryFile() as memory:
            with memory.open(
                driver="GTiff",
                dtype="float64",
                nodata=np.nan,
                compress="deflate",
                zlevel=1,
                **layout,
            ) as tiff:
                tiff.write(bands.reshape(-1, height, width))
                tiff.descriptions = self._run.names
            files.replace_file(path, memory.read())
        return path


def _grid(run: SavedRun, frame: Projection) -> tuple[Affine, tuple[int, int]]:
    """A raster habitat's own pixels, in blocks if there are too many; or else about a pixel for each node."""
    if own := run.record.map and run.record.map.pixel_grid:
        height, width = own[1]
        block = math.ceil(math.sqrt(height * width / max(_MOST_PIXELS, 4 * run.record.nodes)))
        return Affine(*own[0]) @ Affine.scale(block), (
            math.ceil(height / block),
            math.ceil(width / block),
        )
    with run.mesh() as file:
        x, y = frame.to_crs(frame.source, *file["points"][:, :2].T)
    if is_geographic(frame.source):
        centre = central_longitude(x)
        x = centre + (x - centre + 180) % 360 - 180
    sides = np.ptp(run.record.extent, axis=1)
    spacing = max(
        run.record.cell_size / max(run.record.degree, 2),
        math.sqrt(sides.prod() / _MOST_PIXELS),
    )
    width, height = np.maximum(np.rint(sides / spacing), 1).astype(int).tolist()
    return Affine(np.ptp(x) / width, 0, x.min(), 0, -np.ptp(y) / height, y.max()), (height, width)
