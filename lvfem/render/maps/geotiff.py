"""Saved fields as GeoTIFFs, in the coordinate system of the habitat's file."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import rasterio

from lvfem.arrays import Floats
from lvfem.case.fine_pattern import FinePattern
from lvfem.errors import InputError
from lvfem.geo.projection import Projection
from lvfem.render.maps.pixel_grid import PixelGrid
from lvfem.store import files
from lvfem.store.elements import Sampler
from lvfem.store.run import SavedRun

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
        self._grid = _raster_grid(run) or _grid_of_nodes(run, projection, finest)

        centres = self._grid.centres(projection)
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
        bands = np.full((len(sampled), math.prod(self._grid.shape)), np.nan)
        bands[:, self._pixels] = sampled
        write_geotiff(path, bands, self._names, self._grid, self._crs)


def write_geotiff(
    path: Path, bands: Floats, names: Sequence[str], grid: PixelGrid, crs: str
) -> None:
    """Writes a band for each name. Its pixels come row by row."""
    height, width = grid.shape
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
            crs=crs,
            transform=grid.transform,
            dtype="float64",
            nodata=np.nan,
            compress="deflate",
            zlevel=1,
        ) as tiff:
            tiff.write(bands.reshape(-1, height, width))
            tiff.descriptions = tuple(names)
        beside = Path(f"{made}{files.BESIDE_A_MAP}")
        if beside.exists():
            files.replace_file(Path(f"{path}{files.BESIDE_A_MAP}"), beside.read_bytes())
        files.replace_file(path, made.read_bytes())


def _raster_grid(run: SavedRun) -> PixelGrid | None:
    """The pixels of a habitat that is a raster, in blocks if there are too many."""
    if not (run.record.map and run.record.map.pixel_grid):
        return None
    most = max(_MOST_PIXELS, _MOST_PIXELS_PER_NODE * run.record.nodes)
    return PixelGrid.in_blocks(*run.record.map.pixel_grid, most)


def _grid_of_nodes(run: SavedRun, projection: Projection, finest: float) -> PixelGrid:
    """A grid over the habitat with about a pixel for each node, or of the `finest` side."""
    with run.mesh() as file:
        points = file["points"][:, :2].T
    node_spacing = run.record.cell_size / max(run.record.degree, 2)
    return PixelGrid.over(points, projection, min(node_spacing, finest), _MOST_PIXELS)
