"""The finite elements of a saved run, built again on any ranks, or sampled for another mesh."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy

from lvfem.arrays import Floats, Indices, Points, describe_point
from lvfem.errors import InputError
from lvfem.fem.locate import interpolation_matrix, lagrange_space
from lvfem.habitat.base import Domain
from lvfem.habitat.meshing.distribute import mesh_in_place
from lvfem.store.run import SavedRun, take_rows

_NODES_AT_ONCE = 900_000
"""More need fewer reads, and more memory: the coordinates of these take 22 MB."""
_SAME_PLACE = 1e-11
"""Relative to the largest coordinate: well above rounding, and well below any cell's size."""
_RADII_READ = 4
"""A cell is read if a point lies within this many of its radii of its centre."""
_RADII_NEAR = 3
"""A point outside the habitat is near it within this many of the largest cell's radii of a node."""


def mesh_datasets(space: dolfinx.fem.FunctionSpace) -> dict[str, np.ndarray]:
    """This rank's rows of what `saved_domain` reads."""
    geometry = space.mesh.geometry
    topology = space.mesh.topology
    count = topology.index_map(topology.dim).size_local
    return {
        "shape_points": geometry.x[: geometry.index_map().size_local, : geometry.dim],
        "element_shapes": _global_numbers(geometry.index_map(), geometry.dofmaps[0][:count]),
        "element_nodes": _global_numbers(space.dofmap.index_map, space.dofmap.list[:count]),
    }


def saved_domain(run: SavedRun, cells: Indices | None = None) -> tuple[Domain, Indices]:
    """A mesh of some saved cells or all, on this process alone; and each cell's saved nodes."""
    with run.mesh() as file:
        used, shapes = np.unique(take_rows(file["element_shapes"], cells), return_inverse=True)
        points = take_rows(file["shape_points"], used)
        nodes = take_rows(file["element_nodes"], cells)
    record = run.record
    mesh = mesh_in_place(
        MPI.COMM_SELF, record.cell_type, shapes, points.T, record.shape_degree, record.shape_variant
    )
    domain = Domain(mesh, np.array(record.extent), {}, tuple(record.periodic_axes))
    return domain, nodes[mesh.topology.original_cell_index]


def saved_numbers(space: dolfinx.fem.FunctionSpace, nodes_of_cells: Indices) -> Indices:
    """The saved number of each of this rank's own nodes, given those of each cell's nodes."""
    index_map = space.dofmap.index_map
    numbers = np.full(index_map.size_local + index_map.num_ghosts, -1)
    numbers[space.dofmap.list[: len(nodes_of_cells)]] = nodes_of_cells
    return numbers[: index_map.size_local]


def match_nodes(run: SavedRun, space: dolfinx.fem.FunctionSpace) -> Indices | None:
    """The saved number of each of this rank's nodes, or None if the mesh is another.

    The ranks may have changed. Cells are matched, not nodes, since two nodes can lie at one place.
    """
    cells = space.dofmap.list
    if not len(cells):
        return np.zeros(0, dtype=np.int64)
    if space.mesh.topology.dim != run.record.dimension:
        return None
    points = space.tabulate_dof_coordinates()[:, : run.record.dimension]
    slack = _SAME_PLACE * np.abs(run.record.extent).max()
    centres = scipy.spatial.KDTree(points[cells].mean(axis=1))
    found = np.full(cells.shape, -1)
    for _, nodes, places in _cells_in_chunks(run):
        if nodes.shape[1] != cells.shape[1]:
            return None
        distances, nearest = centres.query(places.mean(axis=1), distance_upper_bound=slack)
        same_centre = np.flatnonzero(distances <= slack)
        gaps = np.abs(places[same_centre] - points[cells[nearest[same_centre]]])
        same = same_centre[gaps.max(axis=(1, 2), initial=0) <= slack]
        found[nearest[same]] = nodes[same]
    return saved_numbers(space, found) if (found >= 0).all() else None


@dataclass(frozen=True)
class Sampler:
    """The saved fields at some points. It reads only the cells near them, and is not collective."""

    nodes: Indices
    """The saved nodes that it reads."""
    matrix: "scipy.sparse.csr_array"
    """From the values at those nodes to the values at the points."""
    inside: np.ndarray
    is_near: np.ndarray
    """Inside the habitat, or within about a cell of it, where the nearest node gives the value."""

    @classmethod
    def at(cls, run: SavedRun, points: Points) -> Self:
        dimension, count = points.shape
        cells, largest_radius = _cells_near(run, points)
        if not len(cells):
            nowhere = np.zeros(count, dtype=bool)
            return cls(cells, scipy.sparse.csr_array((count, 0)), nowhere, nowhere)
        domain, nodes = saved_domain(run, cells)
        space = lagrange_space(domain.mesh, run.record.degree)
        matrix = interpolation_matrix(space, domain.extent, points.T)
        inside = np.diff(matrix.indptr) > 0

        outside = np.flatnonzero(~inside)
        tree = scipy.spatial.KDTree(space.tabulate_dof_coordinates()[:, :dimension])
        distances, nearest = tree.query(
            points.T[outside], distance_upper_bound=_RADII_NEAR * largest_radius
        )
        is_reached = distances < np.inf
        rows = outside[is_reached]
        entries = (np.ones(len(rows)), (rows, nearest[is_reached]))
        matrix = matrix + scipy.sparse.csr_array(entries, shape=matrix.shape)
        is_near = inside.copy()
        is_near[rows] = True
        return cls(saved_numbers(space, nodes), matrix, inside, is_near)

    def __call__(self, run: SavedRun, index: int) -> Floats:
        """One frame at the points, with a row per species."""
        return (self.matrix @ run.frame(index, self.nodes).T).T


def sample_frame(
    run: SavedRun, index: int, species: int, points: Points, fill: float | None
) -> Floats:
    """One species' saved density at some points, with `fill` outside the saved habitat."""
    sampler = Sampler.at(run, points)
    if fill is None and not sampler.is_near.all():
        where = describe_point(points[:, sampler.is_near.argmin()])
        raise InputError(
            f"{where} is outside the habitat of {run.folder}, {run.record.extent}. "
            "Give fill = VALUE."
        )
    values = sampler(run, index)[species]
    return values if fill is None else np.where(sampler.inside, values, fill)


def _global_numbers(index_map: dolfinx.common.IndexMap, cells: np.ndarray) -> np.ndarray:
    return index_map.local_to_global(cells.ravel()).reshape(cells.shape)


def _cells_near(run: SavedRun, points: Points) -> tuple[Indices, float]:
    """The saved cells that lie near any of the points, and the largest radius of all the cells."""
    tree = scipy.spatial.KDTree(points.T)
    cells = []
    largest_radius = 0.0
    for first, _, places in _cells_in_chunks(run):
        centres = places.mean(axis=1)
        radii = np.linalg.norm(places - centres[:, None], axis=-1).max(axis=1)
        distances, _ = tree.query(centres)
        cells.append(first + np.flatnonzero(distances <= _RADII_READ * radii))
        largest_radius = max(largest_radius, radii.max())
    return np.concatenate(cells), largest_radius


def _cells_in_chunks(run: SavedRun) -> Iterator[tuple[int, Indices, Floats]]:
    """For each chunk: its first cell's number, its cells' nodes, and those nodes' coordinates."""
    with run.mesh() as file:
        count, nodes_per_cell = file["element_nodes"].shape
        chunk = 1 + _NODES_AT_ONCE // nodes_per_cell
        for first in range(0, count, chunk):
            nodes = file["element_nodes"][first : first + chunk]
            yield first, nodes, take_rows(file["points"], nodes)[..., : run.record.dimension]
