"""The finite elements of a saved run, built again from frames/mesh.h5 on any ranks, or on another mesh."""

from collections.abc import Iterator
from dataclasses import dataclass

from mpi4py import MPI

import dolfinx
import numpy as np
import scipy

from lvfem.arrays import Floats, Indices, Points, describe_point
from lvfem.errors import InputError
from lvfem.fem.locate import interpolation_matrix, lagrange_space
from lvfem.habitat.base import DIMENSIONS, Domain
from lvfem.habitat.meshing.distribute import mesh_in_place
from lvfem.store.run import SavedRun, take_rows

_CELLS_AT_ONCE = 100_000


def mesh_datasets(space: dolfinx.fem.FunctionSpace) -> dict[str, np.ndarray]:
    """This rank's rows of what `saved_domain` reads."""
    geometry, count = (
        space.mesh.geometry,
        space.mesh.topology.index_map(space.mesh.topology.dim).size_local,
    )
    numberings = (
        (geometry.index_map(), geometry.dofmaps[0]),
        (space.dofmap.index_map, space.dofmap.list),
    )
    shapes, nodes = (
        numbers.local_to_global(cells[:count].ravel()).reshape(count, cells.shape[1])
        for numbers, cells in numberings
    )
    points = geometry.x[: geometry.index_map().size_local, : geometry.dim]
    return {"shape_points": points, "element_shapes": shapes, "element_nodes": nodes}


def saved_domain(run: SavedRun, cells: Indices | None = None) -> tuple[Domain, Indices]:
    """On this process alone: all the cells or some; and the saved nodes of each cell of the new mesh."""
    with run.mesh() as file:
        used, shapes = np.unique(take_rows(file["element_shapes"], cells), return_inverse=True)
        points, nodes = (
            take_rows(file["shape_points"], used),
            take_rows(file["element_nodes"], cells),
        )
    record = run.record
    mesh = mesh_in_place(
        MPI.COMM_SELF,
        record.cell_type,
        shapes,
        points.T,
        record.shape_degree,
        record.shape_variant,
    )
    domain = Domain(mesh, np.array(record.extent), {}, tuple(record.periodic_axes))
    return domain, nodes[mesh.topology.original_cell_index]


def saved_numbers(space: dolfinx.fem.FunctionSpace, nodes_of_cells: Indices) -> Indices:
    """Of this rank's own nodes."""
    numbers = np.full(space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts, -1)
    numbers[space.dofmap.list[: len(nodes_of_cells)]] = nodes_of_cells
    return numbers[: space.dofmap.index_map.size_local]


def match_nodes(run: SavedRun, space: dolfinx.fem.FunctionSpace) -> Indices | None:
    """The saved number of each of this rank's nodes, however the ranks have changed. None if the mesh is another.

    Cells are matched, not nodes, since two nodes can lie at one place.
    """
    dimension, cells = space.mesh.topology.dim, space.dofmap.list
    if not len(cells):
        return np.zeros(0, dtype=np.int64)
    points = space.tabulate_dof_coordinates()[:, :dimension]
    slack = 1e-11 * np.abs(run.record.extent).max()
    centres, found = scipy.spatial.KDTree(points[cells].mean(axis=1)), np.full(cells.shape, -1)
    for _, nodes, places in _cells_in_chunks(run, dimension):
        if nodes.shape[1] != cells.shape[1]:
            return None
        distances, mine = centres.query(places.mean(axis=1), distance_upper_bound=slack)
        same = np.flatnonzero(distances <= slack)
        same = same[
            np.abs(places[same] - points[cells[mine[same]]]).max(axis=(1, 2), initial=0) <= slack
        ]
        found[mine[same]] = nodes[same]
    return saved_numbers(space, found) if (found >= 0).all() else None


@dataclass(frozen=True)
class Sampler:
    """The saved fields at some points. It reads only the cells near them, and is not collective."""

    nodes: Indices
    matrix: "scipy.sparse.csr_array"
    inside: np.ndarray
    is_near: np.ndarray
    """Within about a cell of the saved habitat. Those outside it take the nearest node's value."""

    @classmethod
    def at(cls, run: SavedRun, points: Points) -> "Sampler":
        tree, cells, reaches = scipy.spatial.KDTree(points.T), [], [0.0]
        for first, _, places in _cells_in_chunks(run, DIMENSIONS[run.record.cell_type]):
            centres = places.mean(axis=1)
            radii = np.linalg.norm(places - centres[:, None], axis=-1).max(axis=1)
            cells.append(first + np.flatnonzero(tree.query(centres)[0] <= 4 * radii))
            reaches.append(3 * radii.max())
        if not len(near := np.concatenate(cells)):
            nowhere = np.zeros(points.shape[1], dtype=bool)
            return cls(near, scipy.sparse.csr_array((len(nowhere), 0)), nowhere, nowhere)
        domain, nodes = saved_domain(run, near)
        space = lagrange_space(domain.mesh, run.record.degree)
        matrix = interpolation_matrix(space, domain.extent, points.T)
        inside = np.diff(matrix.indptr) > 0
        outside, places = (
            np.flatnonzero(~inside),
            space.tabulate_dof_coordinates()[:, : len(points)],
        )
        distances, nearest = scipy.spatial.KDTree(places).query(
            points.T[outside], distance_upper_bound=max(reaches)
        )
        rows, columns = outside[distances < np.inf], nearest[distances < np.inf]
        matrix = matrix + scipy.sparse.csr_array(
            (np.ones(len(rows)), (rows, columns)), shape=matrix.shape
        )
        return cls(
            saved_numbers(space, nodes),
            matrix,
            inside,
            inside | np.isin(np.arange(len(inside)), rows),
        )

    def __call__(self, run: SavedRun, index: int) -> Floats:
        """A row per species."""
        return (self.matrix @ run.frame(index, self.nodes).T).T


def sample_frame(
    run: SavedRun, index: int, species: int, points: Points, fill: float | None
) -> Floats:
    sampler = Sampler.at(run, points)
    if fill is None and not sampler.is_near.all():
        where = describe_point(points[:, sampler.is_near.argmin()])
        raise InputError(
            f"{where} is outside the habitat of {run.folder}, {run.record.extent}. Give fill = VALUE."
        )
    return np.where(
        sampler.is_near if fill is None else sampler.inside,
        sampler(run, index)[species],
        fill or 0.0,
    )


def _cells_in_chunks(run: SavedRun, dimension: int) -> Iterator[tuple[int, Indices, Floats]]:
    """The first cell's number, the cells' nodes, and those nodes' coordinates."""
    with run.mesh() as file:
        stride = 1 + 9 * _CELLS_AT_ONCE // file["element_nodes"].shape[1]
        for first in range(0, len(file["element_nodes"]), stride):
            nodes = file["element_nodes"][first : first + stride]
            yield first, nodes, take_rows(file["points"], nodes)[..., :dimension]
