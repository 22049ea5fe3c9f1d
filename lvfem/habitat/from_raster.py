"""A raster or a picture as a habitat."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import ndimage

from lvfem.arrays import Floats, Indices, describe_point
from lvfem.errors import InputError, count
from lvfem.geo.projection import choose_projection, to_degrees
from lvfem.geo.raster import MOST_PIXELS, PixelGrid, Raster, picture_transform
from lvfem.geo.rasters.drawing import read_drawing
from lvfem.geo.rasters.opening import RasterFile, open_raster
from lvfem.geo.rasters.placing import looks_like_degrees
from lvfem.habitat.base import HabitatSummary, TrueShore
from lvfem.habitat.from_file import FileGeometry, HabitatFile, check_cell_count
from lvfem.habitat.meshing.arrays import MeshArrays
from lvfem.habitat.meshing.pixels import cut_into_cells, find_necks, join_cells
from lvfem.habitat.sides import facets_by_side

_EMPTY_PIXELS_PER_CELL = 50
"""Meshing holds arrays over the sea too. This many of its pixels are counted as one cell."""
_PROJECTION_SAMPLES = 15
"""Points along each axis, from which the projection is chosen. Changing it can move the origin."""
_REACH = 1.5
"""In cells: how far the coast of blocks can be from that of their pixels."""
_TRIANGLES_OF_A_QUADRILATERAL = [[0, 1, 3], [0, 2, 3]]


@dataclass(frozen=True, kw_only=True, eq=False)
class RasterGeometry(FileGeometry):
    """Some pixels of a raster or a picture."""

    mask: np.ndarray
    """Which pixels are habitat, in the smallest window that holds them all."""
    whole: PixelGrid
    """The pixels of the whole file."""
    corner: tuple[int, int]
    """The row and column of the file at which the mask starts."""

    @cached_property
    def pixels(self) -> PixelGrid:
        """Where the mask's pixels are: its transform, shape and coordinate system."""
        return self.whole.window(self.corner, self.mask.shape)

    @cached_property
    def pixel_size(self) -> Floats:
        """The height and width of the mask's middle pixel, in the habitat's units."""
        height, width = self.mask.shape
        return self.pixels.pixel_size(height / 2, width / 2, self.projection)

    @cached_property
    def extent(self) -> Floats:
        on_shore = self.mask & ~ndimage.binary_erosion(self.mask)
        x, y = self.pixels.place(*_corners_of_pixels(on_shore), self.projection)
        return np.array([[x.min(), x.max()], [y.min(), y.max()]])

    @cached_property
    def size(self) -> float:
        """The area. Each row is measured at its middle pixel, since pixels in degrees differ."""
        height, width = self.mask.shape
        rows = np.arange(height)[:, None] + [0, 0, 1, 1]
        columns = np.broadcast_to(width // 2 + np.array([0, 1, 0, 1]), rows.shape)
        x, y = self.pixels.place(rows, columns, self.projection)
        corners = x + 1j * y
        # A quadrilateral's area is half the cross product of its diagonals.
        diagonals = (corners[:, 3] - corners[:, 0]).conj() * (corners[:, 2] - corners[:, 1])
        return float(np.abs(diagonals.imag) @ self.mask.sum(axis=1) / 2)

    @cached_property
    def boundaries(self) -> tuple[str, ...]:
        on_shore = self.mask & ~ndimage.binary_erosion(self.mask)
        rows, columns = _corners_of_pixels(on_shore)
        named = self._on_sides(rows[:, None], columns[:, None])
        sides = tuple(name for name, is_on_side in named.items() if is_on_side.any())
        fills_the_file = self.mask.shape == self.whole.shape and self.mask.all()
        return sides if fills_the_file else (*sides, "coast")

    def true_shore(self, cells: MeshArrays, summary: HabitatSummary) -> TrueShore | None:
        from lvfem.habitat.shore import Shore, drawn_lengths, pixel_edges

        if "coast" not in cells.boundaries:
            return None
        edges, following = pixel_edges(self.mask)
        rows, columns = np.moveaxis(edges, -1, 0)
        places = self.pixels.place(rows.ravel(), columns.ravel(), self.projection)
        segments = places.T.reshape(edges.shape)
        is_coast = ~np.any(list(self._on_sides(rows, columns).values()), axis=0)
        lengths = drawn_lengths(edges, following, segments, is_coast)
        shore = Shore(segments[is_coast], lengths[is_coast])
        facets = cells.points[cells.outer_facets.vertices]
        coast = cells.boundaries["coast"]
        stretches = np.ones(len(facets))
        stretches[coast], missing = shore.shared_among(facets[coast], _REACH * summary.cell_size)
        return TrueShore(facets.mean(axis=1), stretches, missing)

    def _grid(
        self, given: HabitatFile, memory: float, notes: list[str]
    ) -> tuple[MeshArrays, HabitatSummary]:
        """The summary's `cell_size` is the longer side of the median cell, before any cutting."""
        pixels_per_cell = np.ones(2)
        if given.cell_size:
            # Rounded, so that a size that is meant to be a whole number of pixels is one.
            pixels_per_cell = (given.cell_size / self.pixel_size).round(6)
        pixels = max(int(np.count_nonzero(self.mask)), self.mask.size / _EMPTY_PIXELS_PER_CELL)
        check_cell_count(pixels / max(float(pixels_per_cell.prod()), 1e-300), memory)

        islands, row_edges, column_edges = cut_into_cells(self.mask, pixels_per_cell, notes)
        nodes, places = join_cells(islands, notes)
        necks = find_necks(self.mask, pixels_per_cell)
        if len(necks):
            row, column = necks[0]
            where = describe_point(self.pixels.place(row, column, self.projection))
            notes.append(
                f"it has {count(len(necks), 'neck')} narrower than a cell, which the cells widen "
                f"or cut, as at {where}. A smaller habitat.cell_size keeps their true width."
            )
        cells = self._quadrilaterals(nodes, row_edges[places[:, 0]], column_edges[places[:, 1]])
        if given.cell_type == "triangle":
            triangles = nodes[:, _TRIANGLES_OF_A_QUADRILATERAL].reshape(-1, 3)
            cells = replace(cells, cell_type="triangle", nodes=triangles)

        height = self.pixel_size[0] * np.median(np.diff(row_edges))
        width = self.pixel_size[1] * np.median(np.diff(column_edges))
        cell_size = float(max(height, width))
        is_reprojected = self.projection and self.projection.crs != self.projection.source
        is_exact = (pixels_per_cell <= 1).all() and not is_reprojected
        summary = replace(
            cells.summary(),
            pixel_grid=(self.whole.transform[:6], self.whole.shape),
            cell_size=cell_size,
            cell_sides=(width, height),
            coast_slack=0.0 if is_exact else cell_size,
        )
        return cells, summary

    def _quadrilaterals(self, nodes: Indices, rows: Floats, columns: Floats) -> MeshArrays:
        """The cells with their boundaries named, from their vertices' places in the mask."""
        points = self.pixels.place(rows, columns, self.projection)
        cells = MeshArrays("quadrilateral", np.ascontiguousarray(points.T), nodes)
        outer = cells.outer_facets.vertices
        named = self._on_sides(rows[outer], columns[outer])
        named["coast"] = ~np.any(list(named.values()), axis=0)
        return replace(cells, named_facets={name: outer[chosen] for name, chosen in named.items()})

    def _on_sides(self, rows: np.ndarray, columns: np.ndarray) -> dict[str, np.ndarray]:
        """For each side of the whole file, which facets lie on it.

        The arguments are places in the mask, by facet and corner.
        """
        height, width = self.whole.shape
        first_row, first_column = self.corner
        left_and_right = [0, width] if self.whole.transform.a > 0 else [width, 0]
        bottom_and_top = [0, height] if self.whole.transform.e > 0 else [height, 0]
        corners = np.stack([columns + first_column, rows + first_row], axis=-1)
        named = facets_by_side(corners, np.array([left_and_right, bottom_and_top]))
        if first_column + self.mask.shape[1] > width:
            # The habitat runs on across the seam, which is no side of it.
            return {name: named[name] for name in ("bottom", "top")}
        return named


def read_raster_geometry(given: HabitatFile) -> RasterGeometry:
    notes: list[str] = []
    mask, whole, taken = _read_pixels(given, notes)
    if not mask.any():
        may_be_inverted = given.kind == "picture" and not given.invert
        advice = "Try habitat.invert = true." if may_be_inverted else "Check the file."
        raise InputError(f"the habitat would be {taken}, and there are none. {advice}")
    height, width = mask.shape
    taken += f" ({np.count_nonzero(mask) / mask.size:.0%} of {width} × {height})"

    if not whole.crs and given.crs is None and given.width is None and looks_like_degrees(whole):
        notes.append(
            "it has no coordinate system, so it keeps its own units. If those are degrees, give "
            'crs = "EPSG:4326", and if not, crs = "none".'
        )
    mask, first_column = _across_the_seam(mask, whole)
    rows = np.flatnonzero(mask.any(axis=1))
    columns = np.flatnonzero(mask.any(axis=0))
    corner = (int(rows[0]), first_column + int(columns[0]))
    # A copy, so that the rest of the file is not kept in memory.
    mask = mask[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1].copy()

    projection = None
    if whole.crs:
        spread = _spread_over(whole.window(corner, mask.shape))
        projection = choose_projection(whole.crs, spread, notes)
    return RasterGeometry(
        given=given,
        projection=projection,
        taken=taken,
        notes=tuple(notes),
        mask=mask,
        whole=whole,
        corner=corner,
    )


def _read_pixels(given: HabitatFile, notes: list[str]) -> tuple[np.ndarray, PixelGrid, str]:
    """Which pixels of the file are habitat, where they are, and the rule for that in words."""
    file = RasterFile(Path(given.file), given.band, given.crs, given.width, given.variable)
    if given.kind != "picture":
        with open_raster(file, notes) as raster:
            mask, taken = _read_mask(raster)
            return mask, raster.pixels, taken
    mask, taken = read_drawing(file.path, bool(given.invert))
    with open_raster(file, []) as raster:
        if raster.dataset.transform.is_identity or given.width is not None:
            transform = picture_transform(mask.shape, given.width)
            return mask, PixelGrid(transform, mask.shape, raster.crs), taken
        mask, taken = read_drawing(file.path, bool(given.invert), as_shown=False)
        return mask, raster.pixels, taken


def _across_the_seam(mask: np.ndarray, whole: PixelGrid) -> tuple[np.ndarray, int]:
    """A global mask with land at both ends, starting after its widest sea; and that column."""
    turn = whole.columns_per_turn
    is_global = turn is not None and turn <= mask.shape[1]
    has_land = mask[:, : turn if is_global else None].any(axis=0)
    if not (has_land[0] and has_land[-1]) or not (is_global or _ends_meet(whole)):
        return mask, 0
    if has_land.all() or not is_global:
        raise InputError(
            "its land goes all the way round the globe, or across the edge of a world map. Crop "
            "it, or reproject it to a system that is centred on the habitat, such as a polar one."
        )
    columns = np.flatnonzero(has_land)
    first = int(columns[np.diff(columns).argmax() + 1])
    return np.roll(mask[:, :turn], -first, axis=1), first


def _ends_meet(whole: PixelGrid) -> bool:
    """Whether the first and the last column of a raster are neighbours on the globe."""
    height, width = whole.shape
    if not whole.crs or width < 3:
        return False
    x, y = whole.place([height / 2] * 3, [0.25, 0.75, width - 0.25], projection=None)
    longitudes, latitudes = to_degrees(whole.crs, x, y)
    step, across = np.abs((longitudes[1:] - longitudes[0] + 180) % 360 - 180)
    return bool(across < 2 * step and abs(latitudes[2] - latitudes[0]) < step)


def _read_mask(raster: Raster) -> tuple[np.ndarray, str]:
    height, width = raster.shape
    if height * width > MOST_PIXELS:
        raise InputError(f"it has over {MOST_PIXELS:,} pixels. Crop it or coarsen it.")
    has_data = np.empty(raster.shape, dtype=bool)
    is_one = np.empty(raster.shape, dtype=bool)
    has_other_values = False
    for rows, stored, is_data in raster.strips(range(height), range(width)):
        values = stored if raster.is_plain else raster.numbers(stored)
        has_data[rows] = is_data
        is_one[rows] = is_data & (values == 1)
        if not has_other_values:
            has_other_values = (has_data[rows] & ~is_one[rows] & (values != 0)).any()
    if has_other_values or not has_data.any():
        return has_data, "every pixel with data"
    return is_one, "the pixels of 1, in a mask of 0 and 1"


def _spread_over(pixels: PixelGrid) -> Floats:
    """Rows x and y of a lattice of points over the pixels, in the raster's own coordinates."""
    height, width = pixels.shape
    columns, rows = np.meshgrid(
        np.linspace(0, width, _PROJECTION_SAMPLES), np.linspace(0, height, _PROJECTION_SAMPLES)
    )
    return pixels.place(rows.ravel(), columns.ravel(), projection=None)


def _corners_of_pixels(chosen: np.ndarray) -> tuple[Indices, Indices]:
    """The rows and the columns of all four corners of the chosen pixels."""
    rows, columns = np.nonzero(chosen)
    return (rows[:, None] + [0, 0, 1, 1]).ravel(), (columns[:, None] + [0, 1, 0, 1]).ravel()
