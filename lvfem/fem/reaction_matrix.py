"""Adding B(f) to the matrix being built: the one assembly that every stage repeats."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from mpi4py import MPI

import basix
import dolfinx
import numpy as np

from lvfem.arrays import Floats
from lvfem.fem.compiler import compile_form
from lvfem.fem.forms import Forms
from lvfem.fem.locate import lagrange_space
from lvfem.fem.space import Space
from lvfem.fem.sparse import Pattern
from lvfem.habitat.meshing.distribute import mesh_in_place
from lvfem.runtime.kernels import load_kernels
from lvfem.runtime.parallel import on_root

type AddReaction = Callable[[Floats], None]

_MOST_NODES_FOR_A_TENSOR = 64


def reaction_adder(pattern: Pattern) -> AddReaction:
    """Collective, like the function that it gives: the fastest of three ways to the same matrix."""
    space = pattern.space
    if space.lumped:
        return _on_the_diagonal(pattern)
    sizes = _affine_cell_sizes(space)
    is_small = space.periodic.dofmap.list.shape[1] <= _MOST_NODES_FOR_A_TENSOR
    if space.comm.allreduce(sizes is not None and is_small, op=MPI.LAND) and sizes is not None:
        return _from_reference_tensor(pattern, sizes)
    return _by_assembly(pattern)


def _on_the_diagonal(pattern: Pattern) -> AddReaction:
    weights = pattern.space.weights

    def add(f: Floats) -> None:
        pattern.values[pattern.diagonal] += weights * f

    return add


def _by_assembly(pattern: Pattern) -> AddReaction:
    space = pattern.space
    function = dolfinx.fem.Function(space.periodic)
    form = pattern.compile(space.forms.B(function))

    def add(f: Floats) -> None:
        space.load(function, f)
        dolfinx.fem.assemble_matrix(pattern.assembly, form)
        pattern.collect()

    return add


def _from_reference_tensor(pattern: Pattern, sizes: Floats) -> AddReaction:
    """B is linear in f, and on an affine cell it is the reference cell's times the cell's size."""
    space, comm = pattern.space, pattern.space.comm
    function = dolfinx.fem.Function(space.periodic)
    cells = space.periodic.dofmap.list[: space.cell_count]
    # In the order of the rows, which are then still in the cache.
    order = np.argsort(cells.min(axis=1))
    cells, sizes = cells[order].astype(np.int32), sizes[order]
    tensor = on_root(
        comm, lambda: _reference_tensor(space.cell_type, space.degree), slow=True
    ).ravel()
    kernels, matrix = (
        load_kernels(Path(__file__).with_suffix(".c"), comm, NODES=cells.shape[1]),
        pattern.assembly,
    )
    entries = np.empty((len(cells), cells.shape[1] ** 2), dtype=np.int32)
    kernels.find_entries(len(cells), cells, matrix.indptr.astype(np.int64), matrix.indices, entries)

    def add(f: Floats) -> None:
        kernels.add_cell_tensors(
            len(cells), cells, entries, sizes, tensor, space.load(function, f), matrix.data
        )
        pattern.collect()

    return add


@cache
def _reference_tensor(cell_type: str, degree: int) -> Floats:
    """B(φ_k) for each basis function, by assembling the UFL form on the reference cell."""
    corners = basix.geometry(basix.CellType[cell_type])
    mesh = mesh_in_place(MPI.COMM_SELF, cell_type, np.arange(len(corners))[None], corners.T)
    reference = lagrange_space(mesh, degree)
    f, nodes = dolfinx.fem.Function(reference), reference.dofmap.list[0]
    form = compile_form(Forms(reference, cell_type, degree, lumped=False).B(f), MPI.COMM_SELF)
    tensor = []
    for node in nodes:
        f.x.array[:] = np.arange(len(nodes)) == node
        tensor.append(dolfinx.fem.assemble_matrix(form).to_dense()[np.ix_(nodes, nodes)])
    return np.array(tensor)


def _affine_cell_sizes(space: Space) -> Floats | None:
    """Relative to the reference cell. None if any cell is curved, or is not a parallelogram."""
    reference, dimension = basix.geometry(space.mesh.basix_cell()), space.dimension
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
    return np.abs(np.linalg.det(edges))
