"""A habitat from a file: an outline, a raster or a mesh."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from lvfem.errors import InputError, count
from lvfem.geo.projection import Projection, choose_projection, read_crs
from lvfem.habitat.base import SIDES, Domain, HabitatSummary, Refinement
from lvfem.habitat.meshing.arrays import MeshArrays

if TYPE_CHECKING:
    from lvfem.runtime.parallel import Comm

KINDS = {
    "outline": (".geojson", ".json", ".shp", ".gpkg"),
    "raster": (".tif", ".tiff", ".asc", ".txt"),
    "picture": (".png",),
    "mesh": (".msh", ".xdmf", ".xmf"),
}
OPTIONS = {
    "outline": ("cell_size", "cell_type", "crs", "layer"),
    "raster": ("cell_size", "cell_type", "crs", "band", "width"),
    "picture": ("cell_size", "cell_type", "width", "invert"),
    "mesh": ("crs",),
}
_LEAST_BYTES_PER_CELL = 1000


@dataclass(frozen=True)
class HabitatFile:
    """The keys of [habitat] that go with a file."""

    file: str | os.PathLike[str]
    cell_size: float | None = None
    _: KW_ONLY
    cell_type: str | None = None
    crs: str | None = None
    layer: str | None = None
    band: int | None = None
    width: float | None = None
    invert: bool | None = None

    @property
    def kind(self) -> str | None:
        return next(
            (kind for kind, endings in KINDS.items() if Path(self.file).suffix.lower() in endings),
            None,
        )


@dataclass(frozen=True)
class LoadedHabitat:
    """A file that has been read and meshed. Only rank 0 has the cells."""

    given: HabitatFile
    summarised: HabitatSummary
    notes: tuple[str, ...]
    cells: MeshArrays | None
    outline: Any = None
    """Before it was simplified."""

    def summary(self) -> HabitatSummary:
        return self.summarised

    def refined(self) -> Refinement | None:
        if self.given.kind == "mesh":
            return None
        half = (self.given.cell_size or self.summarised.cell_size) / 2
        return Refinement(("habitat", "cell_size"), float(f"{half:.6g}"), larger_is_finer=False)

    def build(self, comm: Comm) -> Domain:
        from lvfem.habitat.meshing.distribute import deal_out

        return replace(
            deal_out(self.cells, comm), has_pinches=self.given.kind in ("raster", "picture")
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """What is sent to the other ranks."""
        return LoadedHabitat, (self.given, self.summarised, self.notes, None)


@functools.lru_cache(maxsize=2)
def read_landscape(given: HabitatFile, checksum: str, memory: float) -> LoadedHabitat:
    """`checksum` keeps a changed file from being taken from the cache."""
    notes: list[str] = []

    def check_count(cells: float) -> None:
        if cells * _LEAST_BYTES_PER_CELL > min(memory, 2e12):
            raise InputError(
                f"it would have {cells:.1e} cells, too many for the memory. Give a larger habitat.cell_size."
            )

    reader = {"outline": _from_outline, "mesh": _from_mesh}.get(given.kind or "", _from_pixels)
    cells, frame, taken, extras = reader(given, notes, check_count)
    unit = {1: "length", 2: "area", 3: "volume"}[len(cells.extent)]
    outline, summary = extras.pop("outline", None), cells.summary()
    lines = [
        f"{taken}: {count(len(cells.nodes), f'{cells.cell_type} cell')}, {unit} {cells.size:.6g}{' km²' * bool(frame)}"
    ]
    lines += [
        f"x and y are {frame.description if frame else 'in the units of the file'}, within {_rounded(cells.extent)}"
    ]
    lines += [
        f"{kind}: {', '.join(names)}"
        for kind, names in (("boundaries", cells.boundaries), ("regions", cells.regions))
        if names
    ]
    return LoadedHabitat(
        given,
        replace(summary, projection=frame, description="\n".join(lines), **extras),
        tuple(notes),
        cells,
        outline,
    )


type _Read = tuple[MeshArrays, Projection | None, str, dict[str, Any]]


def _from_outline(
    given: HabitatFile, notes: list[str], check_count: Callable[[float], None]
) -> _Read:
    from lvfem.geo.outline import read_outline
    from lvfem.habitat.meshing.mesh_outline import mesh_outline

    land, frame = read_outline(Path(given.file), given.layer, given.crs, notes)
    if given.cell_size is None:
        side = float(f"{math.sqrt(land.area / 10_000):.1g}")
        raise InputError(
            f"an outline needs habitat.cell_size. For about 10,000 cells, give {side:g}{' (km)' * bool(frame)}."
        )
    check_count(land.area / given.cell_size / given.cell_size)
    cells = mesh_outline(land, given.cell_size, given.cell_type or "quadrilateral", notes)
    if abs(change := cells.size / land.area - 1) > 0.01:
        notes.append(
            f"the mesh's area differs from the outline's by {change:+.1%}. Make habitat.cell_size smaller."
        )
    return (
        cells,
        frame,
        "the inside of the outline",
        {"outline": land, "coast_slack": 2.5 * given.cell_size},
    )


def _from_mesh(given: HabitatFile, notes: list[str], check_count: Callable[[float], None]) -> _Read:
    from lvfem.habitat.meshing.mesh_files import read_msh, read_xdmf

    path = Path(given.file)
    cells, frame = (read_msh if path.suffix.lower() == ".msh" else read_xdmf)(path), None
    if crs := read_crs(given.crs):
        if cells.points.shape[1] != 2:
            raise InputError("only a 2D mesh can have a coordinate system. Remove habitat.crs.")
        frame = choose_projection(crs, cells.points.T, notes)
        cells = replace(cells, points=np.ascontiguousarray(frame.from_crs(crs, *cells.points.T).T))
    return cells, frame, "the mesh", {}


def _from_pixels(
    given: HabitatFile, notes: list[str], check_count: Callable[[float], None]
) -> _Read:
    from rasterio.transform import Affine

    from lvfem.geo.raster import open_raster, picture_transform, read_drawing
    from lvfem.habitat.meshing.pixels import cut_into_cells, join_cells, read_mask

    if given.kind == "picture":
        mask, taken = read_drawing(Path(given.file), bool(given.invert))
        whole, crs = picture_transform(mask.shape, given.width), None
    else:
        with open_raster(Path(given.file), given.band, given.crs, given.width) as raster:
            (mask, taken), whole, crs = read_mask(raster), raster.transform, raster.crs
    if not mask.any():
        advice = (
            "Try habitat.invert = true."
            if given.kind == "picture" and not given.invert
            else "Check the file."
        )
        raise InputError(f"the habitat would be {taken}, and there are none. {advice}")
    taken += f" ({np.count_nonzero(mask) / mask.size:.0%} of {mask.shape[1]} × {mask.shape[0]})"
    rows, columns = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
    grid = (whole[:6], mask.shape)
    mask, transform = (
        mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1],
        whole @ Affine.translation(columns[0], rows[0]),
    )
    rim = np.meshgrid(np.linspace(0, mask.shape[1], 15), np.linspace(0, mask.shape[0], 15))
    frame = choose_projection(crs, np.reshape(transform @ rim, (2, -1)), notes) if crs else None

    def placed(row: Any, column: Any) -> np.ndarray:
        x, y = transform @ (np.asarray(column, dtype=np.float64), np.asarray(row, dtype=np.float64))
        return (frame.from_crs(frame.source, x, y) if frame else np.array([x, y])).T

    middle, down, across = placed(
        mask.shape[0] / 2 + np.array([0, 1, 0]), mask.shape[1] / 2 + np.array([0, 0, 1])
    )
    pixel = np.linalg.norm([down - middle, across - middle], axis=1)
    per_cell = (given.cell_size / pixel).round(6) if given.cell_size else np.ones(2)
    check_count(
        max(int(np.count_nonzero(mask)), mask.size / 50) / max(float(per_cell.prod()), 1e-300)
    )
    islands, row_edges, column_edges = cut_into_cells(mask, per_cell, notes)
    nodes, places = join_cells(islands, notes)
    row, column = row_edges[places[:, 0]], column_edges[places[:, 1]]
    cells = MeshArrays("quadrilateral", np.ascontiguousarray(placed(row, column)), nodes)
    outer = cells.outer_facets[0]
    on_sides = [
        (column + columns[0])[outer] == end for end in (0, grid[1][1])[:: 1 if whole.a > 0 else -1]
    ]
    on_sides += [
        (row + rows[0])[outer] == end for end in (0, grid[1][0])[:: 1 if whole.e > 0 else -1]
    ]
    named = {
        name: on.all(axis=1) for name, on in zip((*SIDES[0], *SIDES[1]), on_sides, strict=True)
    }
    named["coast"] = ~np.any(list(named.values()), axis=0)
    cells = replace(cells, named_facets={name: outer[chosen] for name, chosen in named.items()})
    if given.cell_type == "triangle":
        cells = replace(
            cells, cell_type="triangle", nodes=nodes[:, [[0, 1, 3], [0, 2, 3]]].reshape(-1, 3)
        )
    sides = pixel * [np.median(np.diff(edges)) for edges in (row_edges, column_edges)]
    is_exact = (per_cell <= 1).all() and not (frame and frame.crs != frame.source)
    slack = 0.0 if is_exact else float(sides.max())
    return (
        cells,
        frame,
        taken,
        {
            "pixel_grid": grid,
            "cell_size": float(sides.max()),
            "cell_sides": tuple(sides[::-1]),
            "coast_slack": slack,
        },
    )


def _rounded(extent: np.ndarray) -> str:
    return "[" + ", ".join(f"[{low:.6g}, {high:.6g}]" for low, high in extent) + "]"
