"""Writing the files that a GIS or gmsh would."""

import json
import warnings
from pathlib import Path

import numpy as np
import pyogrio
import rasterio
import shapely
from PIL import Image
from rasterio.transform import Affine
from support import COMM, lone

import lvfem
from lvfem.runtime.parallel import on_root


def once(write):
    """Rank 0 writes, and all get the path."""

    def write_on_root(path, *arguments, **options):
        on_root(COMM, lambda: write(Path(path), *arguments, **options), slow=True)
        return Path(path)

    return write_on_root


@once
def write_outline(path, shape, crs=None, layer=None):
    if path.suffix == ".geojson" and crs is None:
        path.write_text(json.dumps(shapely.geometry.mapping(shape)))
    else:
        shapes = np.array([shape.wkb], dtype=object)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            pyogrio.raw.write(
                path, shapes, [], [], layer=layer, geometry_type=shape.geom_type, crs=crs
            )


@once
def write_raster(
    path, values, left=0.0, top=None, pixel=1.0, crs=None, nodata=None, south_up=False
):
    """The first row of `values` is the northmost."""
    values = np.asarray(values)
    height, width = values.shape
    top = height * pixel if top is None else top
    if path.suffix == ".png":
        Image.fromarray(values.astype(np.uint8)).save(path)
        return
    transform = (
        Affine(pixel, 0, left, 0, pixel, top - height * pixel)
        if south_up
        else Affine(pixel, 0, left, 0, -pixel, top)
    )
    layout = {
        "width": width,
        "height": height,
        "count": 1,
        "dtype": values.dtype,
        "transform": transform,
    }
    with rasterio.open(
        path,
        "w",
        driver="AAIGrid" if path.suffix == ".asc" else "GTiff",
        crs=crs,
        nodata=nodata,
        **layout,
    ) as file:
        file.write(values[::-1] if south_up else values, 1)


@once
def write_gmsh(path, build, dimension=2, **options):
    import gmsh

    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        build(gmsh.model)
        gmsh.model.mesh.generate(dimension)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


def ragged_island(seed, vertices=3000, radius=50.0, roughness=0.3):
    random = np.random.default_rng(seed)
    waves = np.arange(2, vertices // 2)
    spectrum = np.concatenate(
        [[0, 0], roughness / waves**0.9 * np.exp(2j * np.pi * random.random(len(waves))), [0]]
    )
    distances = radius * np.exp(np.fft.irfft(spectrum, vertices) * vertices / 2)
    points = distances * np.exp(2j * np.pi * np.arange(vertices) / vertices)
    return shapely.Polygon(np.c_[points.real, points.imag])


def settle(habitat, initial=1, end=1e-6, out=None, species=None, **options):
    """Runs one species with no reaction. By default its total is the area, and it cannot move."""
    habitat = lvfem.HabitatFile(habitat) if isinstance(habitat, Path) else habitat
    return lvfem.simulate(
        lvfem.Case(habitat, species or lone(initial), end, pictures=False, **options), out
    )
