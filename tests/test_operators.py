"""Fast paths against plain assembly, and what every discretisation must conserve."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
from support import CELL_TYPES, COMM, community, lone, unit_box

import lvfem
from lvfem.fem.subcells import subcells

pytestmark = pytest.mark.collective

ELEMENTS = [
    ("interval", 1, False), ("interval", 6, True), ("quadrilateral", 1, False), ("quadrilateral", 1, True),
    ("quadrilateral", 3, False), ("quadrilateral", 3, True), ("triangle", 1, True), ("triangle", 3, False),
    ("hexahedron", 1, False), ("hexahedron", 2, False), ("tetrahedron", 1, True), ("tetrahedron", 2, False),
]  # fmt: skip


def distorted_mesh(cell_type="quadrilateral", cells=6):
    mesh = dolfinx.mesh.create_unit_square(COMM, cells, cells, dolfinx.mesh.CellType[cell_type])
    x, y, _ = mesh.geometry.x.T.copy()
    mesh.geometry.x[:, 0] += 0.1 * np.sin(np.pi * x) * np.cos(5 * y)
    mesh.geometry.x[:, 1] += 0.1 * np.sin(np.pi * y) * np.cos(4 * x)
    return mesh


def stage_matrix(habitat, **options):
    species = lone(1, diffusion="0.3 + x*t", boundary={"right": {"loss": "1 + t"}})
    with lvfem.Simulation(lvfem.Case(habitat, species, 1, step=0.1, **options)) as simulation:
        operators = simulation.operators
        f = np.random.default_rng(COMM.rank).normal(size=operators.space.size)
        operators.stage_builder()(0, 0.3, f, 0.7)
        return operators.pattern.values.copy()


@pytest.mark.parametrize(("cell_type", "degree", "lumped"), ELEMENTS)
def test_the_tuned_stage_matrix_is_the_ufl_forms(cell_type, degree, lumped):
    dimension = CELL_TYPES[cell_type]
    box = lvfem.Box(
        [(0, 1), (-1, 2), (5, 7)][:dimension], [3, 2, 2][:dimension], ["y"][: dimension - 1], cell_type
    )
    tuned, plain = (
        stage_matrix(box, degree=degree, lumped=lumped, assembly=way) for way in ("tuned", "plain")
    )
    assert tuned == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_the_tuned_stage_matrix_on_a_distorted_mesh(cell_type):
    mesh = distorted_mesh(cell_type)
    assert stage_matrix(mesh, assembly="tuned") == pytest.approx(
        stage_matrix(mesh, assembly="plain"), abs=1e-12
    )


@pytest.mark.parametrize(("cell_type", "degree", "lumped"), ELEMENTS)
def test_mass_is_kept_without_reaction(cell_type, degree, lumped):
    species = lone("1 + noise(3)", diffusion="0.01 * (1 + x*t)")
    options = {"degree": degree, "lumped": lumped, "solver_tolerance": 1e-12}
    result = lvfem.simulate(lvfem.Case(unit_box(cell_type, 3), species, 1, step=0.1, every=0.2, **options))
    assert np.ptp(result.density("u")) < 0.9 * np.ptp(result.density("u", time=0))
    assert result.totals["u"] == pytest.approx(result.totals["u"][0], rel=1e-11)


@pytest.mark.parametrize(
    ("cell_type", "degree", "lumped"), [*ELEMENTS, ("triangle", 6, False), ("tetrahedron", 4, False)]
)
def test_subcells_use_every_node_and_fill_the_habitat(cell_type, degree, lumped):
    import pyvista

    space = lvfem.fem.space.Space(unit_box(cell_type, 2).build(COMM), degree, lumped)
    cells, points = (
        np.vstack(COMM.allgather(subcells(space))),
        np.hstack(COMM.allgather(space.plain_points)).T,
    )
    assert set(cells.ravel()) == set(range(len(points)))
    kind = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}[cell_type]
    grid = pyvista.UnstructuredGrid({kind: cells}, np.pad(points, [(0, 0), (0, 3 - points.shape[1])]))
    sizes = grid.compute_cell_sizes()[("Length", "Area", "Volume")[points.shape[1] - 1]]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(1)


@pytest.mark.parametrize("periodic", [[], ["y"]])
@pytest.mark.parametrize("cells", [[1, 1], [2, 1], [7, 5]])
def test_any_number_of_ranks_gives_one_answer_even_with_fewer_cells(cells, periodic, shared_path):
    edges = [{"left": {"density": "0.5 + t"}}, {"right": {"loss": 1}}]
    species = community(
        ["0.1 + x", 0.2], [1, "y"], [[1, 2], [0.5, "1 + x"]], ["noise(1)", "noise(2, 0.3)"], edges
    )
    box = lvfem.Box([(0, 0.7), (0, 1)], cells, periodic)
    case = lvfem.Case(box, species, 0.05, step=0.01, degree=2, solver_tolerance=1e-13, pictures=False)
    shared, alone = lvfem.simulate(case, shared_path / "out"), lvfem.simulate(case, comm=MPI.COMM_SELF)
    for name in alone.names:
        for time in alone.times:
            assert shared.density(name, alone.points, time) == pytest.approx(
                alone.density(name, time=time), abs=1e-10
            )
