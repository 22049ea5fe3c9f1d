"""A picture of what was taken as habitat from a file: its cells, boundaries and regions."""

import itertools
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from lvfem.arrays import Floats
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.render.legends import add_legend, add_scale_bar, label_map

type LegendEntries = list[tuple[str, Artist]]

_MOST_CELLS_WITH_EDGES = 40_000
"""With more, the edges would hide the cells."""
_LAND = "#dfe6d0"
_REGION_COLOURS = ("#c7e9c0", "#fdd0a2", "#c6dbef", "#dadaeb", "#fcbba1", "#fff7bc")
_AROUND_A_QUADRILATERAL = [0, 1, 3, 2]


def draw_habitat(mesh: MeshArrays, outline: Any, in_km: bool) -> Figure:
    """The mesh, under the file's outline if it has one. In 3D, only the boundaries."""
    dimension = len(mesh.extent)
    figure = Figure(figsize=(9, 9), dpi=130, layout="constrained")
    axes: Any = figure.add_subplot(projection="3d" if dimension == 3 else None)
    points = mesh.points
    if dimension == 1:
        points = np.column_stack([points, np.zeros(len(points))])

    entries: LegendEntries = []
    if dimension < 3:
        entries += _draw_cells(axes, mesh, points)
    if outline is not None:
        entries += _draw_outline(axes, outline)
    entries += _draw_boundaries(axes, mesh, points)

    if dimension == 3:
        x, y, z = mesh.extent
        axes.set(xlim=x, ylim=y, zlim=z, xlabel="x", ylabel="y", zlabel="z")
    axes.autoscale_view()
    axes.set_aspect("equal" if dimension > 1 else "auto")
    if dimension == 2:
        label_map(axes, in_km)
        add_scale_bar(axes, in_km)
    names, handles = zip(*entries, strict=True)
    add_legend(figure, handles, names, columns=4)
    return figure


def _draw_cells(axes: Any, mesh: MeshArrays, points: Floats) -> LegendEntries:
    entries: LegendEntries = []
    corners = mesh.vertices
    if mesh.cell_type == "quadrilateral":
        corners = corners[:, _AROUND_A_QUADRILATERAL]
    fills = np.full(len(corners), _LAND, dtype=object)
    colours = itertools.cycle(_REGION_COLOURS)
    for name, members in mesh.regions.items():
        colour = next(colours)
        fills[members] = colour
        entries.append((name, Patch(color=colour)))
    cells = PolyCollection(
        list(points[corners]),
        facecolors=list(fills),
        edgecolors="0.45" if len(corners) <= _MOST_CELLS_WITH_EDGES else "face",
        linewidths=0.25,
    )
    axes.add_collection(cells)
    return entries


def _draw_outline(axes: Any, outline: Any) -> LegendEntries:
    import shapely

    rings = shapely.get_rings(shapely.get_parts(outline))
    lines = [shapely.get_coordinates(ring) for ring in rings]
    axes.add_collection(LineCollection(lines, colors="black", linewidths=0.4, zorder=3))
    return [("the file's outline", Line2D([], [], color="black", linewidth=0.4))]


def _draw_boundaries(axes: Any, mesh: MeshArrays, points: Floats) -> LegendEntries:
    entries: LegendEntries = []
    dimension = len(mesh.extent)
    facets, _ = mesh.outer_facets
    for number, (name, rows) in enumerate(mesh.boundaries.items()):
        corners = points[facets[rows]]
        colour = f"C{number}"
        if dimension == 3:
            faces = _in_order_around(corners)
            axes.add_collection(
                Poly3DCollection(faces, facecolors=colour, edgecolors="0.3", linewidths=0.2)
            )
        elif dimension == 2:
            axes.add_collection(LineCollection(list(corners), colors=colour, linewidths=1.2))
        else:
            axes.plot(*corners[:, 0].T, "o", color=colour)
        entries.append((name, Line2D([], [], color=colour)))
    return entries


def _in_order_around(faces: Floats) -> Floats:
    """Each face's corners in order around it. The farthest from the first is opposite it."""
    if faces.shape[1] == 3:
        return faces
    distances = np.linalg.norm(faces - faces[:, :1], axis=-1)
    order = np.argsort(distances, axis=1)[:, _AROUND_A_QUADRILATERAL]
    return np.take_along_axis(faces, order[..., None], axis=1)
