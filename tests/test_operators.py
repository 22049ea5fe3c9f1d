"""Fast paths against plain assembly, and what every discretisation must conserve."""

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from support import (
    CELL_TYPES,
    COMM,
    allow_coarse_grid,
    allow_long_step,
    allow_ringing,
    community,
    distorted_mesh,
    jumbled_mesh,
    lone,
    unit_box,
)

import lvfem
from lvfem.fem.compiler import compile_form
from lvfem.fem.operators import Operators
from lvfem.fem.probe import Probe
from lvfem.fem.space import Space
from lvfem.fem.subcells import subcells
from lvfem.schemes.adaptive.reaction import CompiledReaction
from lvfem.schemes.adaptive.rock4 import Rock4

collective = pytest.mark.collective
slow = pytest.mark.slow
pytestmark = [allow_coarse_grid, allow_long_step]

ELEMENTS = [
    ("interval", 1, False),
    ("interval", 6, True),
    pytest.param("quadrilateral", 1, False, marks=collective),
    ("quadrilateral", 1, True),
    pytest.param("quadrilateral", 3, False, marks=slow),
    pytest.param("quadrilateral", 3, True, marks=collective),
    ("triangle", 1, True),
    pytest.param("triangle", 3, False, marks=[collective, slow]),
    pytest.param("hexahedron", 1, False, marks=slow),
    pytest.param("hexahedron", 2, False, marks=slow),
    pytest.param("tetrahedron", 2, False, marks=slow),
    pytest.param("tetrahedron", 1, True, marks=[collective, slow]),
]


def stage_matrix(habitat, **options):
    species = lone(1, diffusion="0.3 + x*t", boundary={"right": {"loss": "1 + t"}})
    with lvfem.Simulation(lvfem.Case(habitat, species, 1, step=0.1, **options)) as simulation:
        operators = simulation.operators
        f = np.random.default_rng(COMM.rank).normal(size=operators.space.size)
        return operators.stage_matrix(0, weight=0.15, time=0.7, growth=f)


@pytest.mark.parametrize(("cell_type", "degree", "lumped"), ELEMENTS)
def test_the_tuned_stage_matrix_is_the_ufl_forms(cell_type, degree, lumped):
    dimension = CELL_TYPES[cell_type]
    box = lvfem.Box(
        [(0, 1), (-1, 2), (5, 7)][:dimension],
        [3, 2, 2][:dimension],
        ["y"][: dimension - 1],
        cell_type,
    )
    tuned, plain = (
        stage_matrix(box, degree=degree, lumped=lumped, assembly=way) for way in ("tuned", "plain")
    )
    assert tuned == pytest.approx(plain, abs=1e-12)


@collective
@pytest.mark.parametrize("cells", [[1, 1], [2, 1], [23, 19]])
@pytest.mark.parametrize("periodic", [[], ["x", "y"]])
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
def test_stencils_give_the_ufl_forms_stage_matrix(cell_type, periodic, cells):
    box = lvfem.Box([(0, 1), (-1, 2)], cells, periodic, cell_type)
    species = lone(1, diffusion="0.3 + x")
    matrices = []
    for way in ("tuned", "plain"):
        with lvfem.Simulation(lvfem.Case(box, species, 1, step=0.1, assembly=way)) as simulation:
            operators = simulation.operators
            f = np.random.default_rng(COMM.rank).normal(size=operators.space.size)
            matrices.append(operators.stage_matrix(0, weight=0.15, time=0, growth=f))
    assert matrices[0] == pytest.approx(matrices[1], abs=1e-12)


@pytest.mark.parametrize("cell_type", [pytest.param("quadrilateral", marks=collective), "triangle"])
def test_the_tuned_stage_matrix_on_a_distorted_mesh(cell_type):
    mesh = distorted_mesh(cell_type)
    assert stage_matrix(mesh, assembly="tuned") == pytest.approx(
        stage_matrix(mesh, assembly="plain"), abs=1e-12
    )


@slow
@allow_ringing
def test_a_fast_decay_in_some_places_is_not_taken_for_stiff_diffusion():
    species = lone("x < 3", diffusion=0.3, growth="where(x < 5, 1, -1000)")
    case = lvfem.Case(lvfem.Box([(0, 10)] * 3, [10] * 3), species, 0.1, step=0.1)
    with lvfem.Simulation(case, quiet=True) as simulation:
        simulation.step()
        assert not simulation.operators.solver.uses_multigrid


@pytest.mark.parametrize("varied", [False, pytest.param(True, marks=collective)])
@pytest.mark.parametrize(
    ("count", "cell_type", "degree"),
    [(1, "triangle", 1), (3, "quadrilateral", 3), (6, "quadrilateral", 2)],
)
def test_the_explicit_right_side_is_the_ufl_forms(count, cell_type, degree, varied):
    random = np.random.default_rng(count)
    D = random.uniform(0.1, 1, count)
    r = random.normal(size=count)
    A = random.normal(size=(count, count)).tolist()
    exact_growth = r
    exact_matrix = np.array(A)
    if varied:
        D = [f"{value} * (1 + x*t)" for value in D]
        r = [f"{value} + y*t" for value in r]
        A[0][-1] = "x - t"
    mesh = distorted_mesh(cell_type) if varied else unit_box(cell_type, 4)
    case = lvfem.Case(
        mesh, community(D, r, A, [f"noise({k})" for k in range(count)]), 1, degree=degree
    )
    with lvfem.Simulation(case) as simulation:
        operators = simulation.operators
        space = simulation.state.space
        densities = simulation.state.densities
        densities[0] -= 0.3
        rates = Rock4(operators).slopes(densities, 0.7)
        f = dolfinx.fem.Function(space.periodic)
        u = dolfinx.fem.Function(space.periodic)
        factor = dolfinx.fem.Constant(space.mesh, 1.0)
        coefficient = (
            factor * (1 + 0.7 * ufl.SpatialCoordinate(space.mesh)[0]) if varied else factor
        )
        form = compile_form(ufl.action(space.forms.K(coefficient) + space.forms.B(f), u), COMM)
        x, y = space.points
        for i, density in enumerate(densities):
            factor.value = float(str(D[i]).split()[0])
            growth = exact_growth[i] - exact_matrix[i] @ np.maximum(densities, 0)
            if varied:
                growth += 0.7 * y
            if varied and i == 0:
                growth -= (x - 0.7 - exact_matrix[0, -1]) * np.maximum(densities[-1], 0)
            space.load(f, np.where(density < 0, np.minimum(growth, 0), growth))
            space.load(u, density)
            plain = dolfinx.fem.assemble_vector(form)
            plain.scatter_reverse(dolfinx.la.InsertMode.add)
            assert rates[i] * space.weights == pytest.approx(plain.array[: space.size], abs=1e-7)


@collective
def test_lumping_drops_the_zeros_and_nothing_else():
    def run(height):
        case = lvfem.Case(
            lvfem.Box([(0, 1), (0, height)], [8, 2]),
            lone("1 + cos(pi*x)"),
            0.1,
            step=0.01,
            degree=2,
            lumped=True,
            solver_tolerance=1e-12,
        )
        with lvfem.Simulation(case) as simulation:
            return np.diff(simulation.operators.sparsity.starts).max(initial=0)

    assert COMM.allreduce(run(1), op=MPI.MAX) == 9
    assert COMM.allreduce(run(1e-8), op=MPI.MAX) >= 9


@collective
def test_a_grid_is_numbered_line_by_line():
    space = Space(lvfem.Box([(0, 0.7), (0, 0.3)], [7, 5]).build(COMM), 2, True)
    points = space.points.T.round(9).tolist()
    assert points == sorted(points)
    assert space.unconstrained.tabulate_dof_coordinates()[: space.size, :2] == pytest.approx(
        space.points.T
    )


@pytest.mark.parametrize("size", [1e-60, pytest.param(1, marks=collective), 1e60])
@pytest.mark.parametrize("cell_type", ["triangle", "quadrilateral"])
def test_points_are_found_in_distorted_cells_of_any_size(cell_type, size):
    mesh = jumbled_mesh(cell_type, 9)
    mesh.geometry.x[:] *= size
    space = Space(lvfem.MeshHabitat(mesh).build(COMM), 1, False)
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (5000, 2))
    found = Probe(space, size * points)(space.function([1, 2] @ space.points / size, "u"))
    exact = np.where((np.abs(points - 0.5) <= 0.5).all(axis=1), points @ [1, 2], np.nan)
    assert found == pytest.approx(exact, abs=1e-11, nan_ok=True)


@collective
@pytest.mark.parametrize("cells", [[40, 30], [700]])
@pytest.mark.parametrize("stiffness", [1, 1e5])
def test_solves_are_right_however_stiff(cells, stiffness):
    case = lvfem.Case(
        lvfem.Box([(0, n) for n in cells], cells),
        lone("noise(1)", boundary={"left": {"density": 1}}),
        1,
        step=1,
    )
    with lvfem.Simulation(case) as simulation:
        operators = simulation.operators
        (wanted,) = simulation.state.densities
        matrix = operators.stage_matrix(0, weight=stiffness, time=0)
        found = np.where(simulation.state.points[0] == 0, wanted, 0)
        right = operators.sparsity.times(matrix, wanted)
        operators.solve_stage(0, right, found, weight=stiffness, time=0)
        assert found == pytest.approx(wanted, abs=1e-4)
        assert operators.solver.uses_multigrid == (stiffness > 1)
        assert operators.solver.iterations <= 14


@pytest.mark.parametrize(("cell_type", "degree", "lumped"), ELEMENTS)
@allow_ringing
def test_mass_is_kept_without_reaction(cell_type, degree, lumped):
    species = lone("1 + noise(3)", diffusion="0.01 * (1 + x*t)")
    options = {"degree": degree, "lumped": lumped, "solver_tolerance": 1e-12}
    result = lvfem.simulate(
        lvfem.Case(unit_box(cell_type, 3), species, 1, step=0.1, every=0.2, **options)
    )
    assert np.ptp(result.density("u")) < 0.9 * np.ptp(result.density("u", time=0))
    assert result.totals["u"] == pytest.approx(result.totals["u"][0], rel=1e-11)


@pytest.mark.parametrize(
    ("cell_type", "degree", "lumped"),
    [*ELEMENTS, ("tetrahedron", 4, False), ("triangle", 6, False)],
)
def test_subcells_use_every_node_and_fill_the_habitat(cell_type, degree, lumped):
    import pyvista

    space = Space(unit_box(cell_type, 2).build(COMM), degree, lumped)
    cells = np.vstack(COMM.allgather(subcells(space)))
    points = np.hstack(COMM.allgather(space.unconstrained_points)).T
    assert set(cells.ravel()) == set(range(len(points)))
    kind = {"interval": 3, "triangle": 5, "quadrilateral": 9, "tetrahedron": 10, "hexahedron": 12}[
        cell_type
    ]
    grid = pyvista.UnstructuredGrid(
        {kind: cells}, np.pad(points, [(0, 0), (0, 3 - points.shape[1])])
    )
    sizes = grid.compute_cell_sizes()[("Length", "Area", "Volume")[points.shape[1] - 1]]
    assert sizes.min() > 0
    assert sizes.sum() == pytest.approx(1)


@collective
@pytest.mark.compares_ranks
@pytest.mark.parametrize("periodic", [[], ["y"]])
@pytest.mark.parametrize("cells", [[1, 1], [2, 1], [7, 5]])
@allow_ringing
def test_any_number_of_ranks_gives_one_answer_even_with_fewer_cells(cells, periodic, shared_path):
    edges = [{"left": {"density": "0.5 + t"}}, {"right": {"loss": 1}}]
    species = community(
        ["0.1 + x", 0.2], [1, "y"], [[1, 2], [0.5, "1 + x"]], ["noise(1)", "noise(2, 0.3)"], edges
    )
    box = lvfem.Box([(0, 0.7), (0, 1)], cells, periodic)
    case = lvfem.Case(
        box, species, 0.05, step=0.01, degree=2, solver_tolerance=1e-13, pictures=False
    )
    shared = lvfem.simulate(case, shared_path / "out")
    alone = lvfem.simulate(case, comm=MPI.COMM_SELF)
    for name in alone.names:
        for time in alone.times:
            assert shared.density(name, alone.points, time) == pytest.approx(
                alone.density(name, time=time), abs=1e-10
            )


def test_one_varying_rate_of_competition_is_stored_alone():
    matrix = np.eye(32).tolist()
    matrix[3][7] = "x"
    species = community([1] * 32, [1] * 32, matrix, [0.5] * 32)
    with lvfem.Simulation(lvfem.Case(unit_box("interval", 8), species, 1)) as simulation:
        _, fields = CompiledReaction(simulation.operators).at(0.0)
        assert fields == pytest.approx(simulation.state.points.T)


def test_a_capacity_scales_the_whole_row_of_competition():
    species = [
        lvfem.Species(
            "u",
            diffusion=1,
            growth="1 + x",
            capacity="2 + t",
            relative_competition={"v": "x * x"},
            initial=0.3,
        ),
        lvfem.Species("v", diffusion=1, growth=2, competition={"u": 1, "v": 3}, initial=0.2),
    ]
    with lvfem.Simulation(lvfem.Case(unit_box("interval", 8), species, 1)) as simulation:
        (x,) = simulation.state.points
        densities = simulation.state.densities
        exact = (1 + x) * (1 - (0.3 + x * x * 0.2) / 2.5)
        assert simulation.operators.net_growth[0](densities, 0.5) == pytest.approx(exact)
        assert CompiledReaction(simulation.operators)(densities, 0.5)[0] == pytest.approx(
            0.3 * exact
        )


@collective
def test_one_discretisation_serves_other_values_of_the_parameters():
    def simulation(diffusion):
        species = lone("1 + x", diffusion=f"{diffusion} * (1 + y)", growth=diffusion)
        return lvfem.Simulation(lvfem.Case(unit_box("quadrilateral", 4), species, 1))

    with simulation(1) as first, simulation(3) as second:
        plan = second.plan
        reused = Operators(first.operators.discretisation, plan.community, plan.method)
        for operators, factor in ((reused, 1), (first.operators, 1 / 3)):
            assert operators.transport[0].at(0).values == pytest.approx(
                factor * second.operators.transport[0].at(0).values
            )


def test_a_form_with_entries_that_lumping_dropped_is_refused():
    with lvfem.Simulation(lvfem.Case(unit_box("quadrilateral", 3), lone(1), 1)) as simulation:
        space = simulation.state.space
        assembler = simulation.operators.discretisation.assembler
        mixed = ufl.TrialFunction(space.periodic).dx(0) * ufl.TestFunction(space.periodic).dx(1)
        with pytest.raises(AssertionError, match="entries that the pattern lacks"):
            assembler.assembled(assembler.compile(mixed * ufl.dx))
