"""Exact solutions, and the orders at which they are approached."""

import numpy as np
import pytest
from support import (
    allow_coarse_grid,
    collective,
    community,
    errors,
    lone,
    nodal_error,
    orders,
    unit_box,
)

import lvfem
from lvfem.studies.orders import four_species

WAVES = {
    "one species": ([1], [[1]], 24**-0.5, 5 / 6**0.5, [lambda T: (1 - T) ** 2 / 4]),
    "two species": (
        [1, 5.5],
        [[1, 11 / 6], [11 / 6, 1]],
        24**-0.5,
        -(6**0.5) / 12,
        [lambda T: (1 - T) ** 2 / 4, lambda T: (1 + T) / 2],
    ),
    "three species": (
        [1, 0.25, 0.1],
        [[1, 1.6, 0.5], [1.72, 1, 0.0625], [1.104, 1.024, 1]],
        0.4,
        -0.05,
        [lambda T: (1 + T) / 2, lambda T: (1 - T) ** 2 / 4, lambda T: 0.16 * (1 - T**2)],
    ),
}


def wave_error(name, cells, step, transposed=False, **options):
    diffusion, matrix, k, c, shapes = WAVES[name]
    exact = [lambda x, t, shape=shape: shape(np.tanh(k * (x - c * t))) for shape in shapes]
    edges = [{"all": {"density": u}} for u in exact]
    species = community(
        diffusion, [1] * len(exact), np.transpose(matrix) if transposed else matrix, exact, edges
    )
    case = lvfem.Case(
        lvfem.Box([(-8, 8)], [cells]), species, 2, step=step, solver_tolerance=1e-13, **options
    )
    result = lvfem.simulate(case)
    return max(
        nodal_error(result, one, lambda x, u=u: u(x, 2))
        for one, u in zip(result.names, exact, strict=True)
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["one species", "two species", collective("three species")])
def test_waves_are_second_order_in_time(name):
    found = [wave_error(name, 24, step, degree=6) for step in (0.1, 0.05, 0.025)]
    assert found[-1] < 1e-4
    assert orders(found) == pytest.approx(2, abs=0.15)


@pytest.mark.collective
def test_the_three_species_wave_tells_a_transposed_matrix():
    assert wave_error("three species", 24, 0.05, transposed=True, degree=4) > 1e-2


def four_species_errors(cell_type, cells, end, step, **options):
    species = community([0.1, 0.1, 0.02, 0.02], [1, 1, 2, 2], np.ones((4, 4)), four_species(0))
    case = lvfem.Case(
        unit_box(cell_type, cells), species, end, step=step, solver_tolerance=1e-13, **options
    )
    result = lvfem.simulate(case)
    each = [
        errors(result.function(name), u)
        for name, u in zip(result.names, four_species(end), strict=True)
    ]
    return np.linalg.norm(each, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, collective(2), 3])
@pytest.mark.parametrize(
    ("cell_type", "lumped"),
    [("quadrilateral", False), ("quadrilateral", True), ("triangle", False)],
)
@allow_coarse_grid
def test_four_species_converge_in_space(cell_type, lumped, degree):
    found = [
        four_species_errors(cell_type, n, 0.05, 0.001, degree=degree, lumped=lumped)
        for n in (8, 16)
    ]
    assert orders(found)[0] == pytest.approx([degree + 1, degree], abs=0.2)


@pytest.mark.collective
def test_four_species_converge_in_time():
    found = [
        four_species_errors("quadrilateral", 12, 1, step, degree=3)[0] for step in (0.2, 0.1, 0.05)
    ]
    assert orders(found) == pytest.approx(2, abs=0.15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cell_type", "degree", "cells"),
    [
        ("interval", 1, 8),
        collective("interval", 3, 4),
        ("hexahedron", 1, 4),
        collective("hexahedron", 2, 3),
        ("tetrahedron", 1, 8),
        collective("tetrahedron", 2, 4),
    ],
)
def test_other_cells_converge_in_space(cell_type, degree, cells):
    def mode(*coordinates, t):
        return np.exp(t) * (
            2
            + np.exp(-0.1 * np.pi**2 * len(coordinates) * t)
            * np.cos(np.pi * np.array(coordinates)).prod(axis=0)
        )

    def error(n):
        box = unit_box(cell_type, n)
        start = "2 + " + " * ".join(f"cos(pi*{axis})" for axis in "xyz"[: len(box.cells)])
        case = lvfem.Case(
            box,
            lone(start, diffusion=0.1, growth=1),
            0.02,
            step=0.001,
            degree=degree,
            solver_tolerance=1e-12,
        )
        return errors(lvfem.simulate(case).function("u"), lambda *x: mode(*x, t=0.02))

    assert orders([error(cells), error(2 * cells)])[0] == pytest.approx(
        [degree + 1, degree], abs=0.25
    )


@pytest.mark.parametrize("assembly", [collective("tuned"), "plain"])
def test_second_order_in_time_when_everything_depends_on_time(assembly):
    # u = (2 + sin t) eˣ, for which (D u')' = (D + D') u, and the outward flux on the left is D u.
    parameters = {
        "D": "(1 + x) * (1 + t^2) / 4",
        "exact": "(2 + sin(t)) * exp(x)",
        "a": "(1 + x*t) / 5",
    }
    growth = "cos(t) / (2 + sin(t)) - D - (1 + t^2) / 4 + a * exact"
    edges = {"left": {"loss": "D"}, "right": {"density": "exact"}}
    species = lone("exact", diffusion="D", growth=growth, crowding="a", boundary=edges)

    def error(step):
        options = {
            "parameters": parameters,
            "degree": 6,
            "solver_tolerance": 1e-13,
            "assembly": assembly,
        }
        result = lvfem.simulate(
            lvfem.Case(unit_box("interval", 4), species, 1, step=step, **options)
        )
        return errors(result.function("u"), lambda x: (2 + np.sin(1)) * np.exp(x))[0]

    assert orders([error(step) for step in (0.04, 0.02, 0.01)]) == pytest.approx(2, abs=0.1)


@pytest.mark.collective
def test_uneven_output_times_keep_second_order():
    def error(step):
        case = lvfem.Case(
            unit_box("interval", 1),
            lone(0.1, growth=1, crowding=1),
            3,
            step=step,
            times=[0.013, 0.7, 0.71, 2.05],
        )
        return abs(lvfem.simulate(case).totals["u"][-1] - 1 / (1 + 9 * np.exp(-3)))

    assert orders([error(step) for step in (0.01, 0.005, 0.0025)]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("lumped", [collective(False), True])
def test_a_jump_in_diffusion_between_cells_gives_the_exact_steady_state(lumped):
    edges = {"left": {"density": 0}, "right": {"density": 1}}
    species = lone("x", diffusion="where(x < 0.5, 1, 3)", boundary=edges)
    case = lvfem.Case(
        unit_box("quadrilateral", 4), species, 2, step=0.004, lumped=lumped, solver_tolerance=1e-12
    )
    assert (
        nodal_error(lvfem.simulate(case), "u", lambda x, y: np.minimum(1.5 * x, 0.5 + 0.5 * x))
        < 1e-8
    )


@pytest.mark.parametrize("lumped", [False, True])
@pytest.mark.parametrize(
    "cell_type",
    ["interval", "triangle", collective("quadrilateral"), "hexahedron", collective("tetrahedron")],
)
def test_loss_through_a_boundary_keeps_its_steady_state(cell_type, lumped):
    edges = {"left": {"density": 4}, "right": {"loss": 3}}
    case = lvfem.Case(
        unit_box(cell_type, 3),
        lone("4 - 3*x", boundary=edges),
        0.1,
        step=0.02,
        lumped=lumped,
        solver_tolerance=1e-13,
    )
    assert nodal_error(lvfem.simulate(case), "u", lambda x, *_: 4 - 3 * x) < 1e-10


@pytest.mark.parametrize(
    ("cell_type", "degree", "cells", "periodic"),
    [
        collective("interval", 6, 3, "x"),
        ("quadrilateral", 6, 3, "xy"),
        collective("triangle", 6, 4, "xy"),
        ("quadrilateral", 6, 3, "y"),
        collective("hexahedron", 4, 4, "xyz"),
    ],
)
def test_a_wave_across_periodic_faces_decays_at_its_exact_rate(cell_type, degree, cells, periodic):
    box = unit_box(cell_type, cells, periodic=list(periodic))
    species = lone(f"1 + sin(2*pi*({'+'.join(periodic)}) + 1)", diffusion=0.01)
    case = lvfem.Case(box, species, 0.5, step=0.02, degree=degree, lumped=cell_type == "hexahedron")
    decay = np.exp(-0.02 * np.pi**2 * len(periodic))

    def exact(*x):
        return 1 + decay * np.sin(2 * np.pi * sum(x["xyz".index(axis)] for axis in periodic) + 1)

    assert nodal_error(lvfem.simulate(case), "u", exact) < 1e-3
