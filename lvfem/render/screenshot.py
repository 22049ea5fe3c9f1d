"""pyvista's screenshots of a scene. Only the camera's child process imports this."""

import numpy as np
import pyvista

from lvfem.arrays import Indices
from lvfem.render.scene import Pixels, Scene

_CELL_TYPES = {
    "triangle": pyvista.CellType.TRIANGLE,
    "quadrilateral": pyvista.CellType.QUAD,
    "tetrahedron": pyvista.CellType.TETRA,
    "hexahedron": pyvista.CellType.HEXAHEDRON,
}
# Along an image's longer side. More pixels show more of a fine grid, and take longer to draw.
_FEWEST_PIXELS = 900
_MOST_PIXELS = 2400
_PIXELS_PER_NODE = 1.5


class Photographer:
    """One view of a scene. Calling it with the colours of the scene's points gives an image."""

    def __init__(self, scene: Scene, pixels: int | None) -> None:
        self._surface = _surface(scene)
        self._surface["colours"] = np.zeros((self._surface.n_points, 3), dtype=np.uint8)
        if scene.dimension == 2:
            self._plotter = _flat_view(scene, self._surface, pixels)
        else:
            self._plotter = _solid_view(self._surface, pixels)

    def __call__(self, colours: Pixels) -> Pixels:
        self._surface["colours"][:] = colours[self._surface["node"]]
        self._plotter.render()
        return np.array(self._plotter.screenshot(return_img=True))


def _surface(scene: Scene) -> pyvista.PolyData:
    # Graphics work in single precision, so the habitat is moved to the origin and scaled.
    lowest, highest = scene.extent.T
    in_unit_box = (scene.points.T - lowest) / (highest - lowest)
    points = np.zeros((len(in_unit_box), 3))
    points[:, : scene.dimension] = in_unit_box * scene.proportions
    cells = _cut_open(scene) if scene.dimension == 3 else scene.cells
    grid = pyvista.UnstructuredGrid({_CELL_TYPES[scene.cell_type]: cells}, points)
    grid.point_data["node"] = np.arange(len(points))
    return grid.extract_surface(algorithm="dataset_surface")


def _cut_open(scene: Scene) -> Indices:
    """A 3D scene's cells without the eighth that faces the camera, unless that is all of them."""
    removed = np.ones(len(scene.cells), dtype=bool)
    for coordinates, ends in zip(scene.points, scene.extent, strict=True):
        starts = coordinates[scene.cells].min(axis=1)
        middle = ends.mean() - 1e-9 * np.ptp(ends)
        removed &= starts >= min(middle, starts.max())
    return scene.cells if removed.all() else scene.cells[~removed]


def _flat_view(scene: Scene, surface: pyvista.PolyData, pixels: float | None) -> pyvista.Plotter:
    """A view that the habitat's bounding box fills exactly, so that axes can be put around it."""
    width, height = scene.proportions
    if pixels is None:
        nodes_along = np.sqrt(surface.n_points / (width * height))
        pixels = float(np.clip(_PIXELS_PER_NODE * nodes_along, _FEWEST_PIXELS, _MOST_PIXELS))
    size = [int(pixels * width), round(pixels * height)]
    plotter = pyvista.Plotter(off_screen=True, window_size=size)
    plotter.disable_anti_aliasing()
    plotter.set_background("white")
    plotter.add_mesh(surface, scalars="colours", rgb=True, lighting=False)
    plotter.enable_parallel_projection()
    plotter.camera_position = [(width / 2, height / 2, 2), (width / 2, height / 2, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = height / 2
    return plotter


def _solid_view(surface: pyvista.PolyData, pixels: int | None) -> pyvista.Plotter:
    side = pixels or _FEWEST_PIXELS
    plotter = pyvista.Plotter(off_screen=True, window_size=[side, side])
    plotter.set_background("white")
    plotter.add_mesh(surface, scalars="colours", rgb=True, ambient=0.45, diffuse=0.65)
    plotter.add_mesh(surface.extract_feature_edges(), color="gray", line_width=2)
    plotter.add_axes(color="black")
    plotter.view_vector((1.0, 0.8, 0.7), viewup=(0, 0, 1))
    return plotter
