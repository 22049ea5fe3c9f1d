"""What was taken as habitat from a file: its cells, boundaries and regions."""

from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.render.figures import add_legend, label_map

_MOST_WITH_EDGES = 40_000
_LAND = "#dfe6d0"


def draw_habitat(cells: MeshArrays, outline: Any, in_km: bool) -> Figure:
    figure, dimension = Figure(figsize=(9, 9), dpi=130, layout="constrained"), len(cells.extent)
    axes: Any = figure.add_subplot(projection="3d" if dimension == 3 else None)
    points = np.pad(cells.points, [(0, 0), (0, int(dimension == 1))])
    facets, keys = cells.outer_facets[0], list[tuple[str, Any]]()
    if dimension < 3:
        fills = np.full(len(cells.nodes), _LAND, dtype=object)
        for number, (name, members) in enumerate(cells.regions.items()):
            fills[members] = colour = (
                "#c7e9c0",
                "#fdd0a2",
                "#c6dbef",
                "#dadaeb",
                "#fcbba1",
                "#fff7bc",
            )[number % 6]
            keys.append((name, Patch(color=colour)))
        corners = (
            cells.vertices[:, [0, 1, 3, 2]]
            if cells.cell_type == "quadrilateral"
            else cells.vertices
        )
        lines = "0.45" if len(corners) <= _MOST_WITH_EDGES else "face"
        axes.add_collection(
            PolyCollection(
                list(points[corners]), facecolors=list(fills), edgecolors=lines, linewidths=0.25
            )
        )
    if outline is not None:
        import shapely

        rings = [
            shapely.get_coordinates(ring) for ring in shapely.get_rings(shapely.get_parts(outline))
        ]
        axes.add_collection(LineCollection(rings, colors="black", linewidths=0.4, zorder=3))
        keys.append(("the file's outline", Line2D([], [], color="black", linewidth=0.4)))
    for number, (name, rows) in enumerate(cells.boundaries.items()):
        shapes, colour = points[facets[rows]], f"C{number}"
        if dimension == 3:
            axes.add_collection(
                Poly3DCollection(
                    _around(shapes), facecolors=colour, edgecolors="0.3", linewidths=0.2
                )
            )
        elif dimension == 2:
            axes.add_collection(LineCollection(list(shapes), colors=colour, linewidths=1.2))
        else:
            axes.plot(*shapes[:, 0].T, "o", color=colour)
        keys.append((name, Line2D([], [], color=colour)))
    if dimension == 3:
        axes.set(
            xlim=cells.extent[0],
            ylim=cells.extent[1],
            zlim=cells.extent[2],
            xlabel="x",
            ylabel="y",
            zlabel="z",
        )
    axes.autoscale_view()
    axes.set_aspect("equal" if dimension > 1 else "auto")
    if dimension == 2:
        label_map(axes, in_km, has_scale_bar=True)
    add_legend(figure, [handle for _, handle in keys], [name for name, _ in keys], 4)
    return figure


def _around(faces: np.ndarray) -> np.ndarray:
    """A face's corners in order around it: the one opposite the first is the farthest from it."""
    if faces.shape[1] == 3:
        return faces
    order = np.argsort(np.linalg.norm(faces - faces[:, :1], axis=-1), axis=1)[:, [0, 1, 3, 2]]
    return np.take_along_axis(faces, order[..., None], axis=1)
