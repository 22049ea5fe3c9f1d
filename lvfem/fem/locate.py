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
_POINTS_AT_ONCE = 50_000


def lagrange_space(mesh: Mesh, degree: int) -> FunctionSpace:
    element = basix.ufl.element(
        "Lagrange", mesh.topology.cell_name(), degree, basix.LagrangeVariant.gll_warped
    )
    return dolfinx.fem.functionspace(mesh, element)


def interpolation_matrix(
    space: FunctionSpace, extent: Floats, points: Floats
) -> "scipy.sparse.csr_array":
    """From this rank's nodes, ghosts included, to the points. Rows outside its cells are empty."""
    numbering, element = space.dofmap.index_map, space.ufl_element().basix_element
    mesh, dimension = space.mesh, len(extent)
    own = np.arange(mesh.topology.index_map(dimension).size_local, dtype=np.int32)
    shape = (len(points), numbering.size_local + numbering.num_ghosts)
    if not len(own) or not len(points):
        return scipy.sparse.csr_array(shape)
    slack = 1e-12 * np.abs(extent).max()
    tree = dolfinx.geometry.bb_tree(mesh, dimension, padding=slack + bulge(mesh), entities=own)
    blocks = []
    for some in np.array_split(points, 1 + len(points) // _POINTS_AT_ONCE):
        near = dolfinx.geometry.compute_collisions_points(
            tree, np.pad(some, [(0, 0), (0, 3 - dimension)])
        )
        rows = np.repeat(np.arange(len(some)), np.diff(near.offsets))
        reference, gaps = _pull_back(mesh, near.array, some[rows])
        hits = np.flatnonzero(gaps <= slack)
        hits = hits[np.unique(rows[hits], return_index=True)[1]]
        nodes = space.dofmap.list[near.array[hits]]
        weights = element.tabulate(0, reference[hits]).ravel() if len(hits) else np.zeros(0)
        positions = (np.repeat(rows[hits], nodes.shape[1]), nodes.ravel())
        blocks.append(scipy.sparse.csr_array((weights, positions), shape=(len(some), shape[1])))
    return scipy.sparse.vstack(blocks, format="csr")


def _pull_back(mesh: Mesh, cells: Indices, points: Floats) -> tuple[Floats, Floats]:
    """Each point's place in the reference cell, and by how far it misses its cell.

    DOLFINx's own test has absolute tolerances, with which the answer would depend on the units.
    """
    dimension, is_simplex = mesh.topology.dim, mesh.topology.cell_name() in SIMPLICES
    reference = np.full(points.shape, 1 / (dimension + 1) if is_simplex else 0.5)
    if not len(cells):
        return reference, np.zeros(0)
    element = mesh.ufl_domain().ufl_coordinate_element().basix_element
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0][cells], :dimension] - points[:, None]
    gaps, moving = np.zeros(len(points)), np.arange(len(points))
    for _ in range(_NEWTON_STEPS):
        mapped = np.einsum(
            "dpn,pnx->pxd", element.tabulate(1, reference[moving])[..., 0], corners[moving]
        )
        gaps[moving] = np.linalg.norm(mapped[..., 0], axis=1)
        wanted = reference[moving] - _solved(mapped[..., 1:], mapped[..., 0])
        moved = np.maximum(wanted, 0)
        moved /= np.maximum(moved.sum(axis=1, keepdims=True) if is_simplex else moved, 1)
        # A point that is held far short of where it wants to go is outside this cell.
        has_moved = np.abs(moved - reference[moving]).max(axis=1) > 1e-14 + 0.01 * np.abs(
            wanted - moved
        ).max(axis=1)
        reference[moving], moving = moved, moving[has_moved]
        if not len(moving):
            break
    return reference, gaps


def _solved(matrices: Floats, rights: Floats) -> Floats:
    """By Cramer's rule, since a call to LAPACK for each tiny system is many times as slow."""
    count, size = rights.shape
    scales = np.abs(matrices).max(axis=(1, 2))[:, None]
    columns = np.tile(np.eye(3), (count, 1, 1))
    columns[:, :size, :size] = matrices.swapaxes(1, 2) / scales[..., None]
    cofactors = np.cross(columns[:, [1, 2, 0][:size]], columns[:, [2, 0, 1][:size]])
    determinants = np.einsum("px,px->p", cofactors[:, 0], columns[:, 0])[:, None]
    return np.einsum("pdx,px->pd", cofactors[..., :size], rights / scales) / determinants


def bulge(mesh: Mesh) -> float:
    """How far a curved cell may reach beyond the box around its nodes."""
    if mesh.ufl_domain().ufl_coordinate_element().degree == 1:
        return 0.0
    return 0.25 * mesh.h(
        mesh.topology.dim, np.arange(len(mesh.geometry.dofmaps[0]), dtype=np.int32)
    ).max(initial=0.0)
