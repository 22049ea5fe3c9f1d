"""What holds for all the schemes, and the warnings of those that can go wrong."""

from mpi4py import MPI

import numpy as np
import pytest
from support import (
    CELL_TYPES,
    ROOT,
    allow_coarse_grid,
    allow_dips,
    allow_ringing,
    allow_warning,
    cli,
    collective,
    community,
    fisher_front,
    lone,
    orders,
    python,
    record,
    unit_box,
)

import lvfem

WAYS = {
    "staggered": {"step": 0.004},
    "imex": {"scheme": "imex", "step": 0.004},
    "positive": {"scheme": "positive", "step": 0.004},
    "explicit": {"tolerance": 1e-6},
    "implicit": {"tolerance": 1e-6, "lumped": False},
}


def made_to_measure(habitat, end, **options):
    """u = (2 + sin t) eˣ, with every coefficient and boundary changing in time."""
    parameters = {
        "D": "(1 + x) * (1 + t^2) / 40",
        "exact": "(2 + sin(t)) * exp(x)",
        "a": "(1 + x*t) / 5",
    }
    growth = "cos(t) / (2 + sin(t)) - (2 + x) * (1 + t^2) / 40 + a * exact"
    edges = {"left": {"loss": "D"}, "right": {"density": "exact"}}
    species = lone("exact", diffusion="D", growth=growth, crowding="a", boundary=edges)
    result = lvfem.simulate(lvfem.Case(habitat, species, end, parameters=parameters, **options))
    return np.abs(result.density("u") / (2 + np.sin(end)) / np.exp(result.points[:, 0]) - 1).max()


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize("way", WAYS)
def test_every_scheme_follows_changing_coefficients_and_boundaries(way):
    assert (
        made_to_measure(lvfem.Box([(0, 1), (0, 1)], [6, 2], ["y"]), 0.3, degree=3, **WAYS[way])
        < 2e-5
    )


@pytest.mark.parametrize("scheme", ["imex", "positive"])
def test_second_order_holds_with_changing_boundaries(scheme):
    found = [
        made_to_measure(unit_box("interval", 20), 1, degree=4, scheme=scheme, step=step)
        for step in (0.05, 0.025)
    ]
    assert orders(found) == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("way", ["imex", "positive", "explicit", "implicit"])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_every_scheme_works_on_every_cell(cell_type, way):
    options = WAYS[way]
    if way == "explicit" and cell_type in ("triangle", "tetrahedron"):
        # Explicit steps need a lumped mass, which simplices have only at degree 1.
        options = options | {"degree": 1, "lumped": True}
    species = lone("1 + cos(pi*x)", diffusion=0.1, growth=0.5)
    result = lvfem.simulate(lvfem.Case(unit_box(cell_type, 6), species, 0.1, **options))
    exact = np.exp(0.05) * (1 + np.exp(-0.01 * np.pi**2) * np.cos(np.pi * result.points[:, 0]))
    assert np.abs(result.density("u") - exact).mean() < 0.01
    assert result.totals["u"][-1] == pytest.approx(np.exp(0.05) * result.totals["u"][0], rel=1e-5)


@pytest.mark.collective
@pytest.mark.compares_ranks
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("cells", [[1, 1], [7, 5]])
@allow_coarse_grid
@allow_dips
@allow_ringing
def test_ranks_do_not_change_the_answer(cells, way):
    edges = [{"left": {"density": "0.5 + t"}}, {"right": {"loss": 1}}]
    species = community(
        ["0.1 + x", 0],
        [1, "y"],
        [[1, 2], [-0.5, "1 + x"]],
        ["noise(1) > 0.5", "noise(2, 0.3)"],
        edges,
    )
    case = lvfem.Case(
        lvfem.Box([(0, 3), (0, 2)], cells),
        species,
        0.04,
        degree=2,
        solver_tolerance=1e-13,
        **WAYS[way],
    )
    shared = lvfem.simulate(case)
    alone = lvfem.simulate(case, comm=MPI.COMM_SELF)
    for name in alone.names:
        assert shared.density(name, alone.points) == pytest.approx(alone.density(name), abs=1e-7)


@pytest.mark.parametrize("scheme", ["staggered", "imex"])
@allow_ringing
def test_the_solver_sends_no_noise_ahead_of_a_front(scheme):
    speed, ahead, _ = fisher_front(0.5, scheme=scheme, step=0.25, lumped=True)
    assert speed == pytest.approx(1.988, rel=0.04)
    assert ahead < 1e-18


@pytest.mark.slow
def test_noise_from_another_solver_is_reported():
    script = """
from support import fisher_front
speed, _, result = fisher_front(0.5, lumped=False)
print(speed, result.warnings)
"""
    done = python("-c", script, cwd=ROOT / "tests", env={"PETSC_OPTIONS": "-pc_type jacobi"})
    assert done.returncode == 0, done.stderr
    speed, warnings = done.stdout.split(maxsplit=1)
    assert abs(float(speed) - 2) > 0.1
    assert "grew out of numerical noise at x = " in warnings


@pytest.mark.parametrize("scheme", [collective("staggered"), "imex"])
@allow_coarse_grid
def test_negative_densities_that_run_away_stop_the_run(scheme):
    with pytest.raises(lvfem.RunError, match=r'"u" fell to -0\.\d+ at t = 1\d.*"positive"'):
        fisher_front(2, scheme=scheme, step=0.25)


@pytest.mark.parametrize("scheme", ["staggered", collective("imex")])
@allow_warning("time.step is too long")
@allow_ringing
def test_too_long_a_step_is_warned_of_and_its_ringing_is_measured(scheme):
    case = lvfem.Case(
        unit_box("interval", 4),
        lone(0.9, growth=1, crowding=1),
        1.05 * 30,
        step=1.05,
        scheme=scheme,
    )
    with lvfem.Simulation(case) as simulation:
        assert f"the {scheme} scheme is unstable above 1" in simulation.warnings[0]
        totals = []
        for _ in range(27):
            simulation.step()
            totals.append(simulation.state.totals()["u"])
    size = float(simulation.warnings[1].split("rang from step to step, by ")[1].split("%")[0]) / 100
    assert size == pytest.approx(abs(totals[-1] - totals[-2]) / 2, rel=0.4)


def test_a_demo_gives_one_note(here):
    done = cli("demo", "band", "--set", "time.end=10", "--set", "output.pictures=false")
    (note,) = record("results/band")["warnings"]
    assert done.stderr.count("Note:") == 1
    assert "dipped below zero, to -0." in note
    assert "dipped below zero, to -0." in done.stderr
