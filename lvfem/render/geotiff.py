"""Saved fields as GeoTIFFs, in the coordinate system of the habitat's file."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import Affine

from lvfem.arrays import Floats
from lvfem.case.fine_pattern import FinePattern
from lvfem.errors import InputError
from lvfem.geo.projection import Projection, central_longitude, is_geographic
from lvfem.store import files
from lvfem.store.elements import Sampler
from lvfem.store.run import SavedRun

type PixelGrid = tuple[Affine, tuple[int, int]]
"""The transform from pixels to coordinates, and the numbers of rows and columns."""

_MOST_PIXELS = 4_000_000
"""32 MB for a band. More pixels would be sharper, and slower to locate and to write."""
_MOST_PIXELS_PER_NODE = 4


class MapWriter:
    """Writes a run's fields on one grid of pixels, with a band for each of some species."""

    def __init__(self, run: SavedRun, species: Sequence[int], pattern: FinePattern | None) -> None:
        projection = run.projection
        if not projection:
            raise InputError(
                f"{run.folder} has no coordinate system, so it cannot be a GeoTIFF. "
                "Give the case habitat.crs."
            )
        self._run = run
        self._pattern = pattern
        self._species = list(species)
        self._names = tuple(run.names[index] for index in species)
        self._crs = projection.source
        finest = pattern.pixel_size if pattern else math.inf
        self._transform, self._shape = _raster_grid(run) or _grid_of_nodes(run, projection, finest)

        rows, columns = np.indices(self._shape).reshape(2, -1) + 0.5
        centres = projection.from_crs(self._crs, *(self._transform @ (columns, rows)))
        lowest, highest = np.array(run.record.extent).T[:, :, None]
        self._pixels = np.flatnonzero(((lowest <= centres) & (centres <= highest)).all(axis=0))
        self._centres = centres[:, self._pixels]
        self._sampler = Sampler.at(run, self._centres)

    def write_frame(self, path: Path, index: int) -> None:
        """Writes the density at each pixel's centre."""
        time = self._run.times[index]
        frame = self._run.frame(index, self._sampler.nodes)
        affinities = self._run.affinities(index, self._sampler.nodes)
        bands = []
        for species in self._species:
            if self._pattern and self._pattern.shapes(species, time):
                smooth = self._sampled(frame[species] / affinities[species])
                bands.append(self._pattern.density(species, time, self._centres, smooth))
            else:
                bands.append(self._sampled(frame[species]))
        self._write(path, bands)

    def write_arrival(self, path: Path) -> None:
        times = self._run.arrival(self._sampler.nodes)
        self._write(path, [self._sampled(times[species]) for species in self._species])

    def _sampled(self, at_nodes: Floats) -> Floats:
        """Outside the habitat there is no data."""
        return np.where(self._sampler.inside, self._sampler.matrix @ at_nodes, np.nan)

    def _write(self, path: Path, sampled: Sequence[Floats]) -> None:
        height, width = self._shape
        bands = np.full((len(sampled), height * width), np.nan)
        bands[:, self._pixels] = sampled
        # GDAL puts what a GeoTIFF cannot hold, such as a rotated pole, in a file beside it.
        with files.writing(path), tempfile.TemporaryDirectory() as folder:
            made = Path(folder, "map.tif")
            with rasterio.open(
                made,
                "w",
                driver="GTiff",
                width=width,
                height=height,
                count=len(bands),
                crs=self._crs,
                transform=self._transform,
                dtype="float64",
                nodata=np.nan,
                compress="deflate",
                zlevel=1,
            ) as tiff:
                tiff.write(bands.reshape(-1, height, width))
                tiff.descriptions = self._names
            beside = Path(f"{made}{files.BESIDE_A_MAP}")
            if beside.exists():
                files.replace_file(Path(f"{path}{files.BESIDE_A_MAP}"), beside.read_bytes())
            files.replace_file(path, made.read_bytes())


def _raster_grid(run: SavedRun) -> PixelGrid | None:
    """The pixels of a habitat that is a raster, in blocks if there are too many."""
    if not (run.record.map and run.record.map.pixel_grid):
        return None
    transform, (height, width) = run.record.map.pixel_grid
    most = max(_MOST_PIXELS, _MOST_PIXELS_PER_NODE * run.record.nodes)
    block = math.ceil(math.sqrt(height * width / most))
    shape = (math.ceil(height / block), math.ceil(width / block))
    return Affine(*transform) @ Affine.scale(block), shape


def _grid_of_nodes(run: SavedRun, projection: Projection, finest: float) -> PixelGrid:
    """A grid over the habitat with about a pixel for each node, or of the `finest` side."""
    with run.mesh() as file:
        x, y = projection.to_crs(projection.source, *file["points"][:, :2].T)
    if is_geographic(projection.source):
        # A habitat across the date line stays in one piece.
        centre = central_longitude(x)
        x = centre + (x - centre + 180) % 360 - 180
    sides = np.ptp(run.record.extent, axis=1)
    node_spacing = run.record.cell_size / max(run.record.degree, 2)
    spacing = max(min(node_spacing, finest), math.sqrt(sides.prod() / _MOST_PIXELS))
    width, height = np.maximum(np.rint(sides / spacing), 1).astype(int).tolist()
    transform = Affine(np.ptp(x) / width, 0, x.min(), 0, -np.ptp(y) / height, y.max())
    return transform, (height, width)
