"""A raster as a habitat: its pixels, or blocks of them, are the cells."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from lvfem.arrays import Floats, Indices
from lvfem.errors import InputError, count
from lvfem.geo.raster import PIXELS_AT_ONCE, Raster

_MOST_PIXELS = 10**9


def read_mask(raster: Raster) -> tuple[np.ndarray, str]:
    """Which pixels are habitat, and in words."""
    height, width = raster.shape
    if height * width > _MOST_PIXELS:
        raise InputError(f"it has over {_MOST_PIXELS:,} pixels. Crop it or coarsen it.")
    has_data, is_one, is_mask = (
        np.empty(raster.shape, dtype=bool),
        np.empty(raster.shape, dtype=bool),
        True,
    )
    for top in range(0, height, stride := 1 + PIXELS_AT_ONCE // width):
        rows = slice(top, min(top + stride, height))
        values = raster.read(range(height)[rows], range(width))
        has_data[rows], is_one[rows] = np.isfinite(values), values == 1
        is_mask = is_mask and bool((is_one[rows] | (values == 0) | ~has_data[rows]).all())
    return (
        (is_one, "the pixels of 1, in a mask of 0 and 1")
        if is_mask
        else (has_data, "every pixel with data")
    )


def cut_into_cells(
    mask: np.ndarray, pixels_per_cell: Floats, notes: list[str]
) -> tuple[Indices, Floats, Floats]:
    """Each cell's island, or 0 for none; and the cells' edges, in rows and in columns of pixels."""
    islands, island_count = ndimage.label(mask)
    rows, columns = (
        _edges(size, ratio) for size, ratio in zip(mask.shape, pixels_per_cell, strict=True)
    )
    starts = rows[:-1].astype(int), columns[:-1].astype(int)
    stops = [
        np.maximum(edges[1:].astype(int), first + 1)
        for edges, first in zip((rows, columns), starts, strict=True)
    ]
    if (pixels_per_cell <= 1).all():
        return islands[np.ix_(*starts)], rows, columns
    cells, covered = (
        np.zeros((len(rows) - 1, len(columns) - 1), dtype=np.int32),
        np.zeros((len(rows) - 1, len(columns) - 1)),
    )
    for row, (top, bottom) in enumerate(zip(starts[0], stops[0], strict=True)):
        strip = islands[top:bottom]
        covered[row] = np.add.reduceat((strip > 0).sum(axis=0), starts[1]) / (
            len(strip) * (stops[1] - starts[1])
        )
        cells[row] = np.maximum.reduceat(strip.max(axis=0), starts[1])
        lowest = np.minimum.reduceat(
            strip.min(axis=0, where=strip > 0, initial=island_count), starts[1]
        )
        for column in np.flatnonzero(lowest < cells[row]):
            block = strip[:, starts[1][column] : stops[1][column]]
            present, sizes = np.unique(block[block > 0], return_counts=True)
            cells[row, column] = present[sizes.argmax()]
    # The best covered cells are taken, as many as keep the area.
    areas, order = (
        np.outer(np.diff(rows), np.diff(columns)).ravel(),
        np.argsort(-covered.ravel(), kind="stable"),
    )
    cells.ravel()[
        order[np.abs(np.cumsum(areas[order]) - np.count_nonzero(mask)).argmin() + 1 :]
    ] = 0
    if lost := island_count - len(np.unique(cells[cells > 0])):
        notes.append(
            f"left out {count(lost, 'island')} too small for the cells. A smaller habitat.cell_size keeps more."
        )
    return cells, rows, columns


def join_cells(islands: Indices, notes: list[str]) -> tuple[Indices, Indices]:
    """The cells' vertices, and each vertex's row and column among the cells' edges.

    Cells share vertices only along an edge within one island, so nothing passes where they touch at a corner.
    """
    rows, columns = np.nonzero(islands)
    number = np.full(islands.shape, -1)
    number[rows, columns] = np.arange(len(rows))
    same_across = (islands[:, :-1] == islands[:, 1:]) & (islands[:, 1:] > 0)
    same_down = (islands[:-1] == islands[1:]) & (islands[1:] > 0)
    left, right = number[:, :-1][same_across], number[:, 1:][same_across]
    upper, lower = number[:-1][same_down], number[1:][same_down]
    pairs = [(left, 1, right, 0), (left, 3, right, 2), (upper, 2, lower, 0), (upper, 3, lower, 1)]
    vertices = _components(4 * len(rows), [(4 * a + i, 4 * b + j) for a, i, b, j in pairs]).reshape(
        -1, 4
    )
    places = np.empty((vertices.max() + 1, 2), dtype=np.int64)
    places[vertices] = np.stack(
        [rows[:, None] + [0, 0, 1, 1], columns[:, None] + [0, 1, 0, 1]], axis=-1
    )
    pieces = _components(len(rows), [(left, right), (upper, lower)]).max() + 1
    if cuts := pieces - len(np.unique(islands[rows, columns])):
        notes.append(
            f"the cells cut off {count(cuts, 'piece')} at narrow necks. A smaller habitat.cell_size joins more."
        )
    return vertices, places


def _edges(pixels: int, per_cell: float) -> Floats:
    """They follow the pixels' own edges."""
    if per_cell <= 1:
        return np.arange(pixels * round(1 / per_cell) + 1) / round(1 / per_cell)
    return np.linspace(0, pixels, max(round(pixels / per_cell), 1) + 1).round()


def _components(size: int, links: list[tuple[Indices, Indices]]) -> Indices:
    first, second = np.hstack(links)
    graph = sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    return connected_components(graph, directed=False)[1].astype(np.int64)
