"""The adaptive scheme, with default settings unless a test says otherwise."""

from dataclasses import replace

import dolfinx
import numpy as np
import pytest
from scipy.integrate import quad
from support import (
    COMM,
    DATA,
    LUMPED_AND_CONSISTENT,
    allow_coarse_grid,
    cli,
    collective,
    community,
    fisher_front,
    lone,
    record,
    unit_box,
)

import lvfem
from lvfem.render.renderer import scene_of
from lvfem.schemes.adaptive import ark4, rock4
from lvfem.store.run import SavedRun


def order_conditions(matrix, weights):
    c = matrix.sum(axis=1)
    trees = [
        c**0,
        2 * c,
        3 * c**2,
        6 * matrix @ c,
        4 * c**3,
        8 * c * (matrix @ c),
        12 * matrix @ c**2,
    ]
    return np.array([*trees, 24 * matrix @ matrix @ c]) @ weights


@pytest.mark.parametrize("index", range(len(rock4.TABLES)))
def test_each_explicit_method_has_order_four_and_damps_stiff_modes(index):
    stages, error_weights = rock4.stages_of(index)
    z = -np.linspace(2, rock4.TABLES[index]["length"], 5000)
    rows = [np.zeros(len(stages))]
    values = [np.ones_like(z)]
    for k, (fraction, weight, memory) in enumerate(stages):
        assert fraction == pytest.approx(rows[-1].sum())
        assert 0 <= fraction <= 1
        for series, slope in ((rows, np.eye(len(stages))[k]), (values, z * values[-1])):
            earlier = sum(w * (series[-2 - j] - series[-1]) for j, w in enumerate(memory))
            series.append(series[-1] + weight * slope + earlier)
    matrix = np.array(rows[:-1])
    assert order_conditions(matrix, rows[-1]) == pytest.approx(np.ones(8), abs=1e-10)
    assert np.abs(values[-1]).max() < 0.26
    estimate = order_conditions(matrix, error_weights @ (np.array(rows[-6:-1]) - rows[-1]))
    assert estimate[[0, 1, 2, 3, 7]] == pytest.approx(
        [0, 0, 0, 0, 24 * rock4.ERROR_CONSTANT], abs=1e-9
    )


@pytest.mark.parametrize("matrix", [ark4.EXPLICIT, ark4.IMPLICIT])
def test_the_implicit_pair_has_orders_four_and_three(matrix):
    assert order_conditions(matrix, ark4.IMPLICIT[-1]) == pytest.approx(np.ones(8), abs=1e-13)
    assert order_conditions(matrix, ark4.THIRD_ORDER)[:4] == pytest.approx(np.ones(4), abs=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, {"cell_size": 0.2}, {"degree": 5}, {"lumped": False}], ids=str
)
def test_fishers_front_has_its_speed_and_nothing_grows_ahead(options):
    speed, ahead, result = fisher_front(**options)
    assert speed == pytest.approx(1.988, rel=0.005)
    assert ahead < 1e-20
    assert not any("noise" in warning for warning in result.warnings)


def test_an_undershoot_never_grows():
    case = lvfem.Case(unit_box("interval", 2), lone(1, growth=1, crowding=1), 30)
    with lvfem.Simulation(case) as simulation:
        # Only a scheme may leave a negative density, so set_density would refuse this one.
        simulation.state.densities[:] = -1e-10
        simulation.advance(30)
        assert simulation.state.densities == pytest.approx(-1e-10, rel=1e-6)


@pytest.mark.parametrize("cell_type", [collective("quadrilateral"), collective("triangle")])
def test_a_rare_invader_arrives_on_time(cell_type):
    case = lvfem.Case(unit_box(cell_type, 3), lone(1e-12, growth=1, crowding=1), 12 * np.log(10))
    assert lvfem.simulate(case).density("u") == pytest.approx(0.5, rel=0.002)


@pytest.mark.parametrize(
    "options", [{}, {"lumped": False}, {"step": 0.02}, {"scheme": "positive", "step": 0.1}], ids=str
)
def test_an_invader_that_is_rare_in_one_place_arrives_on_time(options):
    species = lone(
        "1e-12 + (1 - 1e-12) * (1 - tanh(5 * (x - 5))) / 2", diffusion=0.01, growth=1, crowding=1
    )
    result = lvfem.simulate(
        lvfem.Case(lvfem.Box([(0, 40)], [400]), species, 12 * np.log(10), **options)
    )
    assert result.density("u", 38) == pytest.approx(0.5, rel=0.01)


def two_rivals(length=1.0, time=1.0, sizes=(1.0, 1.0), **options):
    starts = [
        f"{sizes[0]} * gaussian({5 * length}, {2 * length})",
        f"{sizes[1]} * (0.6 + 0.3 * cos(x / {length}))",
    ]
    matrix = np.array([[1, 0.5], [1.5, 1]]) / sizes / time
    species = community(
        np.array([1, 0.5]) * length**2 / time, [1 / time, 0.8 / time], matrix, starts
    )
    result = lvfem.simulate(
        lvfem.Case(lvfem.Box([(0, 40 * length)], [40]), species, 12 * time, **options)
    )
    return np.array(
        [result.density(name) / size for name, size in zip(result.names, sizes, strict=True)]
    )


@pytest.mark.parametrize("lumped", [True, False])
def test_units_do_not_matter(lumped):
    in_seconds = two_rivals(1000.0, 3.15e7, (1e6, 1e-5), lumped=lumped)
    assert in_seconds == pytest.approx(two_rivals(lumped=lumped), abs=1e-8)


@pytest.mark.parametrize("lumped", LUMPED_AND_CONSISTENT)
def test_the_error_follows_the_tolerance(lumped):
    exact = two_rivals(tolerance=1e-9, lumped=lumped)
    tolerances = np.array([1e-3, 1e-4, 1e-5, 1e-6])
    answers = [two_rivals(tolerance=tolerance, lumped=lumped) for tolerance in tolerances]
    errors = np.array([np.abs(answer - exact).max() for answer in answers])
    assert errors[:-1] / errors[1:] == pytest.approx(10, abs=5)
    assert (errors < 5 * tolerances).all()


@pytest.mark.collective
@pytest.mark.parametrize("habitat", ["tiny cells", "fine cells"])
def test_stiff_diffusion_takes_few_steps(habitat):
    mesh = dolfinx.mesh.create_unit_square(COMM, 40, 40, dolfinx.mesh.CellType.quadrilateral)
    if habitat == "tiny cells":
        mesh.geometry.x[np.isclose(mesh.geometry.x[:, 0], 0.525), 0] = 0.5 + 1e-7
    species = lone("0.5 + 0.4 * cos(pi*x) * cos(pi*y)", growth=1)
    result = lvfem.simulate(lvfem.Case(mesh, species, 3, times=[0.1]))
    assert result.steps < 50
    assert result.density("u", (0, 0), 0.1) == pytest.approx(
        np.exp(0.1) * (0.5 + 0.4 * np.exp(-0.2 * np.pi**2)), rel=3e-4
    )
    assert result.totals["u"][-1] == pytest.approx(0.5 * np.exp(3), rel=3e-4)


@pytest.mark.parametrize("lumped", LUMPED_AND_CONSISTENT)
@pytest.mark.parametrize(
    ("growth", "integral"),
    [
        ("where(30 < t < 30.2, -5, 0)", -1),
        ("-20 * exp(-((t - 41) / 0.1)^2)", -2 * np.sqrt(np.pi)),
        ("where(t % 10 < 3, 0.7, -0.25)", 3.5),
        pytest.param(
            "sin(2*pi*t)^2 / 50",
            quad(lambda t: np.sin(2 * np.pi * t) ** 2, 0, 1)[0] * 2,
            marks=pytest.mark.slow,
        ),
    ],
)
@allow_coarse_grid
def test_no_step_passes_over_a_pulse_or_a_season(growth, integral, lumped):
    case = lvfem.Case(lvfem.Box([(0, 50)], [2]), lone(1, growth=growth), 100, lumped=lumped)
    assert np.log(lvfem.simulate(case).totals["u"][-1] / 50) == pytest.approx(integral, abs=3e-3)


@pytest.mark.collective
@pytest.mark.parametrize("lumped", [False, True])
def test_growth_without_bound_is_stopped_with_its_cause(lumped):
    species = community([1, 1], [1, 1], [[1, -2], [-2, 1]], [1, 1])
    # u' = u (1 + u) from 1 is infinite at t = ln 2.
    with pytest.raises(lvfem.RunError, match=r"t = 0\.693.*mutualists"):
        lvfem.simulate(lvfem.Case(unit_box("interval", 3), species, 1, lumped=lumped))


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
def test_the_accurate_droplet_is_the_converged_one(ranks, here):
    settings = ["--set=time.end=150", "--set=output.pictures=false"]
    done = cli("demo", "droplet", "--accurate", *settings, ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert record("results/droplet")["scheme"] == "adaptive"
    assert record("results/droplet")["warnings"] == []
    run = SavedRun.open(here / "results/droplet")
    series = np.load(DATA / "droplet_t150.npz")["c"]
    x, y = (
        np.cos(np.pi * np.outer((row + 2) / 4, np.arange(series.shape[-1])))
        for row in scene_of(run).points
    )
    exact = ((x @ series) * y).sum(axis=-1)
    assert np.linalg.norm(run.frame(len(run.times) - 1) - exact) < 1e-3 * np.linalg.norm(exact)


def strip_with_a_lake(initial, end):
    """A mainland, hostile land, and a small lake that is well mixed; with a cull now and then."""
    species = lvfem.Species(
        "u",
        diffusion="where(90 < x < 96, 1e5, 0.3)",
        growth="where(x < 20 or 90 < x < 96, 1, -1)",
        competition={"u": 1},
        initial=initial,
    )
    cull = lvfem.Event("cull", every=2, multiply={"u": 0.8})
    strip = lvfem.Box([(0, 100), (0, 2)], [100, 2])
    return lvfem.Case(strip, [species], end, events=[cull], estimate=False)


@pytest.mark.slow
@pytest.mark.collective
def test_a_kept_preconditioner_seeds_no_invasion_in_an_empty_stiff_patch():
    result = lvfem.simulate(strip_with_a_lake("gaussian(10, 0, 2) * (x < 40)", 20))
    # Finite volumes with an exact matrix exponential give 4e-59 there, even at t = 60.
    assert abs(result.density("u", (93, 1))) < 1e-50


@pytest.mark.slow
def test_steps_lengthen_as_soon_after_a_late_event_as_after_an_early_one():
    early, late = (lvfem.simulate(strip_with_a_lake(0.5, end)).steps for end in (10, 20))
    assert late < 2.2 * early


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(("cell_type", "step"), [("quadrilateral", 0.1), ("triangle", None)])
def test_the_polynomial_carries_no_error_across_slow_ground(cell_type, step):
    case = strip_with_a_lake("gaussian(10, 0, 2) * (x < 40)", 3)
    species = replace(case.species[0], diffusion="where(90 < x < 96, 150, 0.3)")
    strip = lvfem.Box([(0, 100), (0, 1)], [200, 2], cell_type=cell_type)
    result = lvfem.simulate(replace(case, habitat=strip, species=[species], step=step))
    # Beyond x = 40 the true tail falls by at least exp(−√(1 / 0.3)) over each of 50 units.
    assert abs(result.density("u", (93, 0.5))) < 1e-40
