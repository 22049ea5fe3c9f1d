"""The Lagrange space on a mesh, and finding points in its cells."""

import basix.ufl
import dolfinx
import numpy as np
import scipy
from dolfinx.fem import FunctionSpace
from dolfinx.mesh import Mesh

from lvfem.arrays import Floats, Indices
from lvfem.habitat.base import SIMPLICES

_NEWTON_STEPS = 25
"""Straight cells take two or three. The rest is room for curved ones."""
_POINTS_AT_ONCE = 50_000
"""It bounds the memory, since each point is tried in several cells."""


def lagrange_space(mesh: Mesh, degree: int) -> FunctionSpace:
    """Continuous elements whose nodes are Gauss–Lobatto points."""
    element = basix.ufl.element(
        "Lagrange", mesh.topology.cell_name(), degree, basix.LagrangeVariant.gll_warped
    )
    return dolfinx.fem.functionspace(mesh, element)


def interpolation_matrix(
    space: FunctionSpace, extent: Floats, points: Floats
) -> "scipy.sparse.csr_array":
    """The matrix from this rank's nodes, ghosts included, to the points.

    The row of a point outside this rank's cells is empty.
    """
    mesh = space.mesh
    dimension = len(extent)
    numbering = space.dofmap.index_map
    width = numbering.size_local + numbering.num_ghosts
    own_cells = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    if not len(own_cells) or not len(points):
        return scipy.sparse.csr_array((len(points), width))
    slack = 1e-12 * np.abs(extent).max()
    padding = slack + bulge(mesh)
    tree = dolfinx.geometry.bb_tree(mesh, dimension, padding=padding, entities=own_cells)
    element = space.ufl_element().basix_element
    blocks = []
    for some in np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE):
        in_3d = np.pad(some, [(0, 0), (0, 3 - dimension)])
        candidates = dolfinx.geometry.compute_collisions_points(tree, in_3d)
        rows = np.repeat(np.arange(len(some)), np.diff(candidates.offsets))
        reference, gaps = _pull_back(mesh, candidates.array, some[rows])
        hits = np.flatnonzero(gaps <= slack)
        _, first_of_each_point = np.unique(rows[hits], return_index=True)
        hits = hits[first_of_each_point]
        nodes = space.dofmap.list[candidates.array[hits]]
        weights = element.tabulate(0, reference[hits]).ravel() if len(hits) else np.zeros(0)
        positions = (np.repeat(rows[hits], nodes.shape[1]), nodes.ravel())
        blocks.append(scipy.sparse.csr_array((weights, positions), shape=(len(some), width)))
    return scipy.sparse.vstack(blocks, format="csr")


def rows_with_entries(matrix: "scipy.sparse.csr_array") -> np.ndarray:
    """Which points an interpolation matrix has found."""
    return np.diff(matrix.indptr) > 0


def bulge(mesh: Mesh) -> float:
    """How far a curved cell may reach beyond the box around its nodes."""
    if mesh.ufl_domain().ufl_coordinate_element().degree == 1:
        return 0.0
    cells = np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    return 0.25 * mesh.h(mesh.topology.dim, cells).max(initial=0.0)


def _pull_back(mesh: Mesh, cells: Indices, points: Floats) -> tuple[Floats, Floats]:
    """Each point's place in the reference cell, and by how far it misses its cell.

    DOLFINx's own test has absolute tolerances, with which the answer would depend on the units.
    """
    dimension = mesh.topology.dim
    is_simplex = mesh.topology.cell_name() in SIMPLICES
    reference = np.full(points.shape, 1 / (dimension + 1) if is_simplex else 0.5)
    if not len(cells):
        return reference, np.zeros(0)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension] - points[:, None]
    gaps = np.zeros(len(points))
    moving = np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        basis = element.tabulate(1, reference[moving])[..., 0]
        mapped = np.einsum("dpn,pnx->pxd", basis, corners[moving])
        misses = mapped[..., 0]
        jacobians = mapped[..., 1:]
        gaps[moving] = np.linalg.norm(misses, axis=1)
        wanted = reference[moving] - _solved(jacobians, misses)
        allowed = _held_in_cell(wanted, is_simplex)
        # A point that is held far short of where it wants to go is outside this cell.
        moved_by = np.abs(allowed - reference[moving]).max(axis=1)
        held_by = np.abs(wanted - allowed).max(axis=1)
        reference[moving] = allowed
        moving = moving[moved_by > 1e-14 + 0.01 * held_by]
        if not len(moving):
            break
    return reference, gaps


def _held_in_cell(reference: Floats, is_simplex: bool) -> Floats:
    held = np.maximum(reference, 0)
    if is_simplex:
        return held / np.maximum(held.sum(axis=1, keepdims=True), 1)
    return np.minimum(held, 1)


def _solved(matrices: Floats, rights: Floats) -> Floats:
    """Solves many tiny systems by Cramer's rule, since a call to LAPACK for each is far slower."""
    count, size = rights.shape
    scales = np.abs(matrices).max(axis=(1, 2))[:, None]
    columns = np.tile(np.eye(3), (count, 1, 1))
    columns[:, :size, :size] = matrices.swapaxes(1, 2) / scales[..., None]
    cofactors = np.cross(columns[:, [1, 2, 0][:size]], columns[:, [2, 0, 1][:size]])
    determinants = np.einsum("px,px->p", cofactors[:, 0], columns[:, 0])[:, None]
    return np.einsum("pdx,px->pd", cofactors[..., :size], rights / scales) / determinants
