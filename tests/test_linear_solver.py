"""The linear solver on matrices of its own, against a dense solve."""

from contextlib import closing

from mpi4py import MPI

import numpy as np
import pytest
from scipy import sparse

from lvfem.linalg.solver import SolveFailure, Solver
from lvfem.linalg.sparsity import Sparsity

COMM = MPI.COMM_WORLD


def drift_and_diffusion(shape, diffusion, drift):
    """I − D Δ + v·∇ by upwind differences on a grid."""
    transport = sparse.csr_array((1, 1))
    for nodes in shape:
        diagonals = [-diffusion - drift, 2 * diffusion + drift, -diffusion]
        along_axis = sparse.diags_array(diagonals, offsets=[-1, 0, 1], shape=(nodes, nodes))
        transport = sparse.kronsum(transport, along_axis)
    return sparse.csr_array(sparse.eye_array(transport.shape[0]) + transport)


def own_rows(matrix):
    """This rank's nodes, and their rows as a pattern with values."""
    nodes = np.array_split(np.arange(matrix.shape[0]), COMM.size)[COMM.rank]
    ghosts = np.setdiff1d(matrix[nodes].indices, nodes)
    rows = matrix[nodes][:, np.concatenate([nodes, ghosts])].sorted_indices()
    sparsity = Sparsity(COMM, rows.indptr.astype(np.int64), rows.indices.astype(np.int32), ghosts)
    return nodes, sparsity, rows.data


def new_solver(sparsity, dimension):
    mass = np.zeros(sparsity.entry_count)
    mass[sparsity.diagonal] = 1
    return closing(Solver(sparsity, mass, 1e-12, dimension=dimension))


@pytest.mark.collective
@pytest.mark.parametrize("shape", [(200,), (30, 40)], ids=["line", "plane"])
@pytest.mark.parametrize(
    ("diffusion", "drift"),
    [(1.0, 0.0), (1e4, 0.0), (0.1, 5.0), (1e4, 3e3)],
    ids=["mild", "stiff", "mild with drift", "stiff with drift"],
)
def test_the_solution_is_that_of_a_dense_solve(shape, diffusion, drift):
    matrix = drift_and_diffusion(shape, diffusion, drift)
    nodes, sparsity, values = own_rows(matrix)
    right = np.random.default_rng(0).uniform(1, 2, matrix.shape[0])
    fixed = [0, 7]
    dense = matrix.toarray()
    dense[fixed] = np.eye(len(dense))[fixed]
    exact = np.linalg.solve(dense, right)

    is_fixed = np.isin(nodes, fixed)
    with new_solver(sparsity, len(shape)) as solver:
        # The second solve reuses the preconditioner, on numbers whose squares would vanish.
        for size in (1.0, 1e-200):
            x = size * np.where(is_fixed, right[nodes], 0)
            solver.solve(
                values, size * right[nodes], x, np.flatnonzero(is_fixed), symmetric=drift == 0
            )
            assert x / size == pytest.approx(exact[nodes], rel=1e-7)
        assert solver.uses_multigrid == (diffusion > 1)
        assert solver.iterations <= 60


def test_drift_that_is_passed_off_as_symmetric_fails_aloud():
    nodes, sparsity, values = own_rows(drift_and_diffusion((30, 40), diffusion=0.1, drift=5.0))
    with new_solver(sparsity, 2) as solver, pytest.raises(SolveFailure, match="DIVERGED"):
        solver.solve(values, np.ones(len(nodes)), np.zeros(len(nodes)))
