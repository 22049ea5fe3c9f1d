"""The camera's child process: reads a scene and then sets of colours, and writes an image for each."""

import os
import pickle
import sys
from typing import BinaryIO

import numpy as np
import pyvista

from lvfem.arrays import Indices
from lvfem.render.scene import Scene

_CELL_TYPES = {
    "triangle": "TRIANGLE",
    "quadrilateral": "QUAD",
    "tetrahedron": "TETRA",
    "hexahedron": "HEXAHEDRON",
}
_FEWEST_PIXELS, _MOST_PIXELS = 900, 2400


def serve(requests: BinaryIO, replies: BinaryIO) -> None:
    scene, pixels = pickle.load(requests)
    surface = _surface(scene)
    surface["colours"] = np.zeros((surface.n_points, 3), dtype=np.uint8)
    plotter = (
        _flat_view(scene, surface, pixels) if scene.dimension == 2 else _solid_view(surface, pixels)
    )
    while requests.peek(1):  # type: ignore[attr-defined]
        surface["colours"][:] = pickle.load(requests)[surface["node"]]
        plotter.render()
        pickle.dump(np.array(plotter.screenshot(return_img=True)), replies)
        replies.flush()


def _surface(scene: Scene) -> pyvista.PolyData:
    # Graphics work in single precision, so the habitat is moved to the origin and scaled.
    lowest, highest = scene.extent.T
    points = np.zeros((scene.points.shape[1], 3))
    points[:, : scene.dimension] = (
        (scene.points.T - lowest) / (highest - lowest) * scene.proportions
    )
    cells = _cut_open(scene) if scene.dimension == 3 else scene.cells
    grid = pyvista.UnstructuredGrid({pyvista.CellType[_CELL_TYPES[scene.cell_type]]: cells}, points)
    grid.point_data["node"] = np.arange(len(points))
    return grid.extract_surface(algorithm="dataset_surface")


def _cut_open(scene: Scene) -> Indices:
    """Without the eighth that faces the camera."""
    removed = np.ones(len(scene.cells), dtype=bool)
    for coordinates, ends in zip(scene.points, scene.extent, strict=True):
        starts = coordinates[scene.cells].min(axis=1)
        removed &= starts >= min(ends.mean() - 1e-9 * np.ptp(ends), starts.max())
    return scene.cells if removed.all() else scene.cells[~removed]


def _flat_view(scene: Scene, surface: pyvista.PolyData, wanted: int | None) -> pyvista.Plotter:
    """The habitat's bounding box fills the image exactly, so that axes can be put around it."""
    width, height = scene.proportions
    pixels = wanted or np.clip(
        1.5 * np.sqrt(surface.n_points / (width * height)), _FEWEST_PIXELS, _MOST_PIXELS
    )
    plotter = pyvista.Plotter(
        off_screen=True, window_size=[int(pixels * width), round(pixels * height)]
    )
    plotter.disable_anti_aliasing()
    plotter.set_background("white")
    plotter.add_mesh(surface, scalars="colours", rgb=True, lighting=False)
    plotter.enable_parallel_projection()
    plotter.camera_position = [(width / 2, height / 2, 2), (width / 2, height / 2, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = height / 2
    return plotter


def _solid_view(surface: pyvista.PolyData, wanted: int | None) -> pyvista.Plotter:
    plotter = pyvista.Plotter(off_screen=True, window_size=[wanted or _FEWEST_PIXELS] * 2)
    plotter.set_background("white")
    plotter.add_mesh(surface, scalars="colours", rgb=True, ambient=0.45, diffuse=0.65)
    plotter.add_mesh(surface.extract_feature_edges(), color="gray", line_width=2)
    plotter.add_axes(color="black")
    plotter.view_vector((1.0, 0.8, 0.7), viewup=(0, 0, 1))
    return plotter


if __name__ == "__main__":
    # Whatever the libraries print must stay out of the images' pipe.
    images = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    serve(sys.stdin.buffer, images)
