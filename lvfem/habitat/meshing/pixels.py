"""Cells from a mask: its pixels, equal parts of them, or blocks of them."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from lvfem.arrays import Floats, Indices
from lvfem.errors import count

_NEIGHBOURS = ((0, 1), (1, 0), (0, -1), (-1, 0))
_LEAST_LAND = 4
"""In cells. A neck that leads to less land than this is only a detail of the coast."""


def cut_into_cells(
    mask: np.ndarray, pixels_per_cell: Floats, notes: list[str]
) -> tuple[Indices, Floats, Floats]:
    """Each cell's island, or 0 for none; and the cells' edges, in rows and in columns of pixels."""
    islands, island_count = ndimage.label(mask)
    row_edges = _edges(mask.shape[0], pixels_per_cell[0])
    column_edges = _edges(mask.shape[1], pixels_per_cell[1])
    if (pixels_per_cell <= 1).all():
        tops, _ = _spans(row_edges)
        lefts, _ = _spans(column_edges)
        return islands[np.ix_(tops, lefts)], row_edges, column_edges

    cells, coverage = _blocks(islands, island_count, row_edges, column_edges)
    # The best covered cells are taken, as many as keep the area.
    areas = np.outer(np.diff(row_edges), np.diff(column_edges)).ravel()
    best_first = np.argsort(-coverage.ravel(), kind="stable")
    misfits = np.abs(np.cumsum(areas[best_first]) - np.count_nonzero(mask))
    kept = misfits.argmin() + 1
    cells.flat[best_first[kept:]] = 0

    lost = island_count - len(np.unique(cells[cells > 0]))
    if lost:
        notes.append(
            f"left out {count(lost, 'island')} too small for the cells. "
            "A smaller habitat.cell_size keeps more."
        )
    return cells, row_edges, column_edges


def join_cells(islands: Indices, notes: list[str]) -> tuple[Indices, Indices]:
    """The cells' vertices, and each vertex's row and column among the cells' edges.

    Cells share vertices only along an edge within one island, so nothing passes where they touch
    at a corner.
    """
    rows, columns = np.nonzero(islands)
    numbers = np.full(islands.shape, -1)
    numbers[rows, columns] = np.arange(len(rows))
    left, right = _neighbours(islands, numbers, np.s_[:, :-1], np.s_[:, 1:])
    upper, lower = _neighbours(islands, numbers, np.s_[:-1, :], np.s_[1:, :])

    # Cell k has the corners 4k and 4k + 1 along its top, and 4k + 2 and 4k + 3 along its bottom.
    same_corners = [
        (4 * left + 1, 4 * right),
        (4 * left + 3, 4 * right + 2),
        (4 * upper + 2, 4 * lower),
        (4 * upper + 3, 4 * lower + 1),
    ]
    vertices = _components(4 * len(rows), same_corners).reshape(-1, 4)
    places = np.empty((vertices.max() + 1, 2), dtype=np.int64)
    places[vertices, 0] = rows[:, None] + [0, 0, 1, 1]
    places[vertices, 1] = columns[:, None] + [0, 1, 0, 1]

    pieces = _components(len(rows), [(left, right), (upper, lower)]).max() + 1
    cut_off = pieces - len(np.unique(islands[rows, columns]))
    if cut_off:
        notes.append(
            f"the cells cut off {count(cut_off, 'piece')} at narrow necks. "
            "A smaller habitat.cell_size joins more."
        )
    return vertices, places


def find_necks(mask: np.ndarray, pixels_per_cell: Floats) -> Floats:
    """The rows and columns of the necks that are narrower than a cell, by what they join.

    The first joins the most land to the rest.
    """
    sides = np.maximum(pixels_per_cell.round(), 1).astype(int)
    if (sides == 1).all() or mask.all():
        return np.zeros((0, 2))
    cores, _ = ndimage.label(ndimage.minimum_filter(mask, sides, mode="constant"))
    # The land that a whole cell can cover, by its core. An even side has no middle pixel.
    wide = ndimage.maximum_filter(cores, sides, mode="constant", origin=tuple(sides % 2 - 1))
    del cores
    areas = np.bincount(wide.ravel())
    areas[0] = 0
    narrow, _ = ndimage.label(mask & (wide == 0))
    rows, columns = np.nonzero(narrow)
    padded = np.pad(wide, 1)
    beside = [padded[rows + 1 + down, columns + 1 + right] for down, right in _NEIGHBOURS]
    touches = np.column_stack([np.tile(narrow[rows, columns], len(beside)), np.ravel(beside)])
    pieces, lands = np.unique(touches[areas[touches[:, 1]] >= _LEAST_LAND * sides.prod()], axis=0).T
    order = np.lexsort((-areas[lands], pieces))
    is_second = np.diff(pieces[order], prepend=0) == 0
    seconds = order[is_second]
    by_importance = pieces[seconds[np.argsort(-areas[lands[seconds]], kind="stable")]]
    necks = list(dict.fromkeys(by_importance.tolist()))
    labels = narrow[rows, columns]
    sizes = np.bincount(labels)[necks]
    return np.column_stack(
        [np.bincount(labels, along + 0.5)[necks] / sizes for along in (rows, columns)]
    )


def _edges(pixels: int, pixels_per_cell: float) -> Floats:
    """The cells' edges along one axis. They follow the pixels' own edges."""
    if pixels_per_cell <= 1:
        cells_per_pixel = round(1 / pixels_per_cell)
        return np.arange(pixels * cells_per_pixel + 1) / cells_per_pixel
    cells = max(round(pixels / pixels_per_cell), 1)
    return np.linspace(0, pixels, cells + 1).round()


def _spans(edges: Floats) -> tuple[Indices, Indices]:
    """Each cell's first pixel along one axis, and the pixel after its last."""
    starts = edges[:-1].astype(int)
    return starts, np.maximum(edges[1:].astype(int), starts + 1)


def _blocks(
    islands: Indices, island_count: int, row_edges: Floats, column_edges: Floats
) -> tuple[Indices, Floats]:
    """For each block of pixels, the island that has most of it, and the share that is land."""
    tops, bottoms = _spans(row_edges)
    lefts, rights = _spans(column_edges)
    owners = np.zeros((len(tops), len(lefts)), dtype=np.int32)
    coverage = np.zeros(owners.shape)
    for row, (top, bottom) in enumerate(zip(tops, bottoms, strict=True)):
        strip = islands[top:bottom]
        is_land = strip > 0
        land = np.add.reduceat(is_land.sum(axis=0), lefts)
        coverage[row] = land / (len(strip) * (rights - lefts))
        # Pixels need counting only in a block whose lowest and highest island differ.
        highest = np.maximum.reduceat(strip.max(axis=0), lefts)
        lowest = np.minimum.reduceat(strip.min(axis=0, where=is_land, initial=island_count), lefts)
        owners[row] = highest
        for column in np.flatnonzero(lowest < highest):
            block = strip[:, lefts[column] : rights[column]]
            present, sizes = np.unique(block[block > 0], return_counts=True)
            owners[row, column] = present[sizes.argmax()]
    return owners, coverage


def _neighbours(
    islands: Indices, numbers: Indices, first: tuple[slice, slice], second: tuple[slice, slice]
) -> tuple[Indices, Indices]:
    """The numbers of the cells in two shifted views, wherever both are of the same island."""
    are_joined = (islands[first] == islands[second]) & (islands[second] > 0)
    return numbers[first][are_joined], numbers[second][are_joined]


def _components(size: int, links: list[tuple[Indices, Indices]]) -> Indices:
    """The connected component of each of `size` items."""
    first, second = np.hstack(links)
    graph = sparse.coo_array((np.ones(len(first), dtype=bool), (first, second)), shape=(size, size))
    _, components = connected_components(graph, directed=False)
    return components.astype(np.int64)
