"""Adding B(f) to the matrix being built: the one assembly that every stage repeats."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
from dolfinx.la import MatrixCSR

from lvfem.arrays import Floats
from lvfem.fem.compiler import compile_form
from lvfem.fem.forms import Forms
from lvfem.fem.locate import lagrange_space
from lvfem.fem.matrices.assembly import Assembler
from lvfem.fem.matrices.stencils import Stencils
from lvfem.fem.space import Space
from lvfem.habitat.meshing.distribute import mesh_in_place
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import on_root
from lvfem.small_matrices import determinants

type AddReaction = Callable[[Floats, float, Floats, Floats, MatrixCSR], None]
"""Given f, a factor and a base, it puts factor × base + B(f) in `Assembler.workspace`."""

_MOST_NODES_FOR_A_TENSOR = 64
"""The reference tensor has this number cubed of entries, which is 2 MB and still fits a cache."""


def reaction_adder(assembler: Assembler) -> AddReaction:
    """The fastest of four ways to the same matrix. Collective, like the function that it gives."""
    space = assembler.space
    if space.lumped:
        return _on_the_diagonal(assembler)
    sizes = _affine_cell_sizes(space)
    is_small = space.periodic.dofmap.list.shape[1] <= _MOST_NODES_FOR_A_TENSOR
    suits_all_ranks = space.comm.allreduce(sizes is not None and is_small, op=MPI.LAND)
    if suits_all_ranks and sizes is not None:
        return _from_reference_tensor(assembler, sizes)
    return _by_assembly(assembler)


def _on_the_diagonal(assembler: Assembler) -> AddReaction:
    weights = assembler.space.weights
    diagonal = assembler.sparsity.diagonal

    def add(f: Floats, factor: float, base: Floats, values: Floats, matrix: MatrixCSR) -> None:
        np.multiply(base, factor, out=values)
        values[diagonal] += weights * f

    return add


def _by_assembly(assembler: Assembler) -> AddReaction:
    space = assembler.space
    function = dolfinx.fem.Function(space.periodic)
    form = assembler.compile(space.forms.B(function))

    def add(f: Floats, factor: float, base: Floats, values: Floats, matrix: MatrixCSR) -> None:
        np.multiply(base, factor, out=values)
        space.load(function, f)
        dolfinx.fem.assemble_matrix(matrix, form)
        matrix.scatter_reverse()

    return add


def _from_reference_tensor(assembler: Assembler, sizes: Floats) -> AddReaction:
    """B is linear in f, and on an affine cell it is the reference cell's times the cell's size."""
    space = assembler.space
    comm = space.comm
    function = dolfinx.fem.Function(space.periodic)
    cells = space.periodic.dofmap.list[: space.cell_count]
    # In the order of the rows, which are then still in the cache.
    order = np.argsort(cells.min(axis=1))
    cells = cells[order].astype(np.int32)
    sizes = sizes[order]
    tensor = on_root(comm, lambda: _reference_tensor(space.cell_type, space.degree), slow=True)
    kernels = load_kernels(Path(__file__).with_suffix(".c"), comm, NODES=cells.shape[1])
    stencils = Stencils(assembler, cells, sizes, tensor)
    entries = None if stencils.are_few else assembler.entries_of(cells)

    def add(f: Floats, factor: float, base: Floats, values: Floats, matrix: MatrixCSR) -> None:
        with_ghosts = space.load(function, f)
        if entries is None:
            stencils.fill(with_ghosts, factor, base, matrix)
        else:
            np.multiply(base, factor, out=values)
            kernels.add_cell_tensors(
                len(cells), cells, entries, sizes, tensor, with_ghosts, matrix.data
            )
        if comm.size > 1:
            matrix.scatter_reverse()

    return add


@cache
def _reference_tensor(cell_type: str, degree: int) -> Floats:
    """B(φ_k) for each basis function, by assembling the UFL form on the reference cell."""
    corners = basix.geometry(basix.CellType[cell_type])
    mesh = mesh_in_place(MPI.COMM_SELF, cell_type, np.arange(len(corners))[None], corners.T)
    reference = lagrange_space(mesh, degree)
    f = dolfinx.fem.Function(reference)
    nodes = reference.dofmap.list[0]
    form = compile_form(Forms(reference, cell_type, degree, lumped=False).B(f), MPI.COMM_SELF)
    tensor = []
    for node in nodes:
        f.x.array[:] = np.arange(len(nodes)) == node
        tensor.append(dolfinx.fem.assemble_matrix(form).to_dense()[np.ix_(nodes, nodes)])
    return np.array(tensor)


def _affine_cell_sizes(space: Space) -> Floats | None:
    """Each cell's size over the reference cell's; None if one is curved or no parallelogram."""
    reference = basix.geometry(space.mesh.basix_cell())
    dimension = space.dimension
    cells = space.mesh.geometry.dofmaps[0][: space.cell_count]
    if cells.shape[1] != len(reference):
        return None
    coordinates = space.mesh.geometry.x[:, :dimension]
    origin = coordinates[cells[:, 0]]
    along_axes = [reference.tolist().index(unit) for unit in np.eye(dimension).tolist()]
    edges = coordinates[cells[:, along_axes]] - origin[:, None]
    rounding = 32 * np.finfo(float).eps * np.abs(space.domain.extent).max(axis=1)
    for corner, position in enumerate(reference):
        if (np.abs(origin + position @ edges - coordinates[cells[:, corner]]) > rounding).any():
            return None
    sizes = np.abs(determinants(edges))
    return sizes if space.domain.porosity is None else sizes * space.domain.porosity
