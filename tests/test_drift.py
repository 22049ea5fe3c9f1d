"""Drift and outflow, against exact solutions and known lengths."""

import json

import line_solver
import numpy as np
import pyproj
import pytest
from landscapes import write_raster
from support import (
    allow_coarse_grid,
    allow_dips,
    allow_ringing,
    allow_warning,
    cli,
    collective,
    jumbled_mesh,
    orders,
    slow,
    warns_on_rank_0,
)
from test_preference import walker
from test_reactions import every_scheme, line, rate_of_change

import lvfem
from lvfem import Box, Case
from lvfem.schemes.adaptive.rock4 import HEIGHT, TABLES, stages_of

allow_layers = allow_warning("in layers that are thinner")
allow_degree_1 = allow_warning("method.degree is 1")
OPEN = {"all": {"outflow": True}}


@pytest.mark.parametrize(
    ("boundary", "shortest"),
    [
        ({"all": {"density": 0}}, 3.62760),
        ({"right": {"density": 0}}, 2.41840),
        collective({"right": {"outflow": True}}, 1.20920),
    ],
)
@every_scheme
@allow_ringing
def test_a_river_sustains_a_population_from_its_known_length(method, boundary, shortest):
    species = walker("sin(x / 4)^2", drift=[1], reaction="u", boundary=boundary)
    method = method | ({"step": 0.01} if method else {})
    lengths = [0.98 * shortest, 1.02 * shortest]
    rates = [
        rate_of_change(
            Case(Box([(0, L)], [8]), species, 6, times=[3], degree=2, **method), "u", max
        )
        for L in lengths
    ]
    assert np.interp(0, rates, lengths) == pytest.approx(shortest, rel=0.005)


def test_a_long_river_washes_a_population_out_above_twice_the_root_of_growth_times_diffusion():
    speeds = [1.98, 2.01]
    rates = []
    for speed in speeds:
        species = walker("exp(x - 60)", drift=[speed], reaction="u", boundary=OPEN)
        case = Case(line(60), species, 1200, times=[800], estimate=False)
        rates.append(-rate_of_change(case, "u", max))
    assert np.interp(0, rates, speeds) == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize("cell_type", [collective("quadrilateral"), slow("triangle")])
def test_a_hump_keeps_its_peak_once_round_a_periodic_square(cell_type):
    habitat = Box([(0, 24), (0, 24)], [24, 24], periodic=["x", "y"], cell_type=cell_type)
    diffusion = np.sqrt(2) / 25
    species = walker("gaussian(12, 12, 2)", drift=[1, 1], diffusion=diffusion)
    result = lvfem.simulate(Case(habitat, species, 24))
    assert result.density("u", (12, 12)) == pytest.approx(4 / (4 + 48 * diffusion), rel=0.005)
    assert result.totals["u"][-1] == pytest.approx(result.totals["u"][0], rel=1e-6)


@pytest.mark.collective
@every_scheme
@pytest.mark.parametrize("peclet", [3, 6, 25, 1000])
@allow_layers
def test_a_pile_against_a_closed_end_does_not_ring(method, peclet):
    species = walker("gaussian(45, 6)", drift=[1], diffusion=1 / peclet)
    method = method | ({"degree": 2} if peclet > 30 else {})
    result = lvfem.simulate(Case(line(70), species, 70, every=1, **method))
    assert result.totals["u"] == pytest.approx(result.totals["u"][0], rel=1e-9)
    assert result.minima["u"].min() > -1e-3 * result.maxima["u"].max()


@every_scheme
@pytest.mark.parametrize(("diffusion", "growth", "degree"), [(0.04, 0.04, 1), (0, 0.2, 2)])
@allow_layers
@allow_coarse_grid
@allow_dips
def test_a_pile_that_breeds_seeds_nothing_upstream(method, diffusion, growth, degree):
    keys = {"drift": [1, 0], "diffusion": diffusion, "reaction": f"{growth} * u * (1 - u)"}
    habitat = Box([(0, 30), (0, 2)], [30, 2])
    result = lvfem.simulate(
        Case(habitat, walker("exp(x - 30)", **keys), 150, degree=degree, **method)
    )
    density = result.density("u")
    assert density.max() == pytest.approx(1, rel=0.01)
    assert np.abs(density[result.points[:, 0] < 29]).max() < 1e-3


@pytest.mark.parametrize("cell_type", [collective("quadrilateral"), slow("triangle")])
@allow_dips
def test_eddies_without_diffusion_stay_stable(cell_type):
    eddies = ["sin(x) * cos(y) + 0.3", "-cos(x) * sin(y)"]
    species = walker("1 + cos(x) * sin(2 * y) / 2", drift=eddies, diffusion=0)
    habitat = Box([(0, 2 * np.pi)] * 2, [12, 12], periodic=["x", "y"], cell_type=cell_type)
    result = lvfem.simulate(Case(habitat, species, 60, every=5))
    assert result.maxima["u"].max() < 1.6
    assert result.totals["u"] == pytest.approx(4 * np.pi**2, rel=1e-7)


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
@every_scheme
@allow_degree_1
def test_a_slanting_wind_piles_everything_into_a_corner_and_says_so(method, cell_type):
    species = walker("gaussian(14, 14, 3)", drift=[1, 0.6], diffusion=0.1)
    habitat = Box([(0, 20), (0, 20)], [20, 20], cell_type=cell_type)
    with pytest.warns(lvfem.LvfemWarning) as notes:
        result = lvfem.simulate(Case(habitat, species, 40, every=4, estimate=False, **method))
    assert any("in layers that are thinner" in str(note.message) for note in notes)
    assert result.totals["u"] == pytest.approx(result.totals["u"][0], rel=1e-6)
    assert result.minima["u"].min() > -1e-3 * result.maxima["u"].max()
    assert result.density("u", (20, 20)) == pytest.approx(result.maxima["u"][-1])


@pytest.mark.collective
@every_scheme
@allow_ringing
def test_a_converging_drift_gathers_a_bell_of_the_right_height(method):
    species = walker(drift=["5 - x"], diffusion=0.5)
    result = lvfem.simulate(Case(line(10, 4), species, 15, degree=2, **method))
    assert result.density("u", 5) == pytest.approx(10 / np.sqrt(np.pi), rel=0.002)


@pytest.mark.parametrize("jump", [1, 0.87], ids=["on an edge", "inside a cell"])
def test_at_rest_drift_and_a_jump_in_the_preference_multiply(jump):
    species = walker(drift=[1], preference=f"1 + 3 * (x > {jump})")
    result = lvfem.simulate(Case(line(2, 4), species, 15))
    left, right = result.density("u", [0.2, 1.8])
    assert right / left == pytest.approx(4 * np.exp(1.6), rel=0.002)


def test_fine_stripes_of_preference_slow_a_drift_to_their_harmonic_mean():
    species = walker("gaussian(15, 2)", drift=[1], preference="1 + 3 * (x % 0.05 < 0.025)")
    result = lvfem.simulate(Case(line(50), species, 10))
    centre = np.average(result.points[:, 0], weights=result.density("u"))
    assert centre - 15 == pytest.approx(10 * 1.6 / 2.5, rel=0.005)


@pytest.mark.parametrize("step", [0.1, 30])
@pytest.mark.parametrize("cell_type", [collective("quadrilateral"), "triangle"])
@allow_layers
@allow_warning("leave ripples")
def test_positive_keeps_sign_and_mass_in_any_wind(cell_type, step):
    species = walker(
        "patch(0.4, 0.5, 0.2)",
        drift=["sin(5 * y + t)", "cos(4 * x) - y"],
        diffusion=1e-3,
        preference="1 + x",
    )
    method = {"scheme": "positive", "step": step, "solver_tolerance": 1e-11}
    case = Case(jumbled_mesh(cell_type, 12), species, 10 * step, every=step, **method)
    result = lvfem.simulate(case)
    assert result.minima["u"].min() >= 0
    assert result.totals["u"] == pytest.approx(result.totals["u"][0], rel=1e-6)


def manufactured(cells, cell_type, **method):
    """u = Q (2 + cos(x − t) sin y), with Q = P / D, and a source that makes it so."""
    parameters = {
        "P": "2 + sin(x)",
        "D": "1 + 0.3 * cos(y + t)",
        "Q": "P / D",
        "w": "2 + cos(x - t) * sin(y)",
        "wx": "-sin(x - t) * sin(y)",
        "wy": "cos(x - t) * cos(y)",
        "Qy": "0.3 * Q * sin(y + t) / D",
        "spread": "cos(x) * wx - 2 * P * (w - 2)",
        "carried": "along_x + t * (Qy * w + Q * wy)",
        "along_x": "(2 + cos(x)) * (cos(x) / D * w + Q * wx) - sin(x) * Q * w",
        "source": "Qy * w - Q * wx - spread + carried + (Q * w)^2",
    }
    species = walker(
        "Q * w",
        movement="ecological",
        diffusion="D",
        preference="P",
        drift=["2 + cos(x)", "t"],
        reaction="source - u^2",
        boundary={"all": {"density": "Q * w"}},
    )
    habitat = Box([(0, 2), (0, 2)], [cells, cells], cell_type=cell_type)
    return lvfem.simulate(Case(habitat, species, 0.5, parameters=parameters, **method))


@pytest.mark.parametrize(
    ("scheme", "cell_type", "degree", "order"),
    [
        collective("adaptive", "quadrilateral", 2, 3),
        slow("adaptive", "quadrilateral", 3, 4),
        slow("adaptive", "triangle", 2, 3),
        ("staggered", "quadrilateral", 1, 2),
        ("imex", "triangle", 1, 2),
        ("positive", "quadrilateral", 1, 2),
    ],
)
@allow_warning("Expect errors")
def test_all_the_terms_together_converge_at_the_full_order(scheme, cell_type, degree, order):
    def exact(x, y):
        return (2 + np.sin(x)) / (1 + 0.3 * np.cos(y + 0.5)) * (2 + np.cos(x - 0.5) * np.sin(y))

    found = []
    for cells in (4, 8) if degree > 1 else (8, 16):
        keys = {"tolerance": 1e-8} if scheme == "adaptive" else {"step": 0.1 / cells}
        result = manufactured(cells, cell_type, scheme=scheme, degree=degree, **keys)
        x, y = np.random.default_rng(0).uniform(0, 2, (2, 3000))
        found.append(np.linalg.norm(result.density("u", np.c_[x, y]) - exact(x, y)))
    assert order - 0.25 < orders(found)[0] < order + 0.5


def test_plain_assembly_gives_the_same_stages():
    tuned, plain = (
        manufactured(8, "quadrilateral", step=0.02, assembly=way, solver_tolerance=1e-13)
        for way in ("tuned", "plain")
    )
    assert plain.density("u") == pytest.approx(tuned.density("u"), rel=1e-10)


@pytest.mark.collective
@pytest.mark.parametrize("axes", [None, "habitat"])
def test_a_wind_map_blows_east_where_east_is_not_along_x(shared_path, axes):
    east = write_raster(shared_path / "east.tif", np.ones((20, 20)), 20, 75, 1, "EPSG:4326")
    to_map = pyproj.Transformer.from_crs(4326, 3035, always_xy=True)
    x, y = np.divide(to_map.transform(30, 65), 1000)
    habitat = Box([(x - 14, x + 14), (y - 14, y + 14)], [28, 28], crs="EPSG:3035")
    drift = [{"file": east}, 0]
    species = walker(f"gaussian({x}, {y}, 1.2)", drift=drift, drift_axes=axes, diffusion=0.4)
    result = lvfem.simulate(Case(habitat, species, 3, degree=1))
    moved = np.average(result.points, axis=0, weights=result.density("u")) - (x, y)
    heading = np.subtract(to_map.transform(30.01, 65), to_map.transform(29.99, 65))
    expected = (1, 0) if axes else heading / np.linalg.norm(heading)
    assert moved / 3 == pytest.approx(expected, abs=0.002)


def test_every_explicit_method_is_stable_up_to_its_height():
    for index, table in enumerate(TABLES):
        z = -np.linspace(0, table["length"] - HEIGHT, 20_000) + 1j * HEIGHT
        z = np.concatenate(
            [z, 1j * np.linspace(0, HEIGHT), z[-1].real + 1j * np.linspace(0, HEIGHT)]
        )
        values = [np.ones_like(z)]
        for stage in stages_of(index)[0]:
            u = values[-1]
            remembered = sum(w * (values[-2 - k] - u) for k, w in enumerate(stage.memory))
            values.append(u + stage.weight * z * u + remembered)
        assert np.abs(values[-1]).max() < 1 + 1e-6


RIVER = """
habitat = { bounds = [[0, 10], [0, 1]], cells = [20, 2] }
time.end = 1
species.u = { diffusion = 0.25, drift = [3, 4], growth = 1, capacity = 1, initial = 1 }
"""


def test_check_gives_the_peclet_number_and_equilibria_the_speeds(here):
    (here / "case.toml").write_text(RIVER)
    table = cli("check", "case.toml").stdout.split("Péclet number")[1]
    assert table.split()[-1] == "10"
    empty, _ = json.loads(cli("equilibria", "case.toml", "--json").stdout)["equilibria"]
    (invasion,) = empty["invasions"]
    assert [invasion["speed_with_drift"], invasion["speed_against_drift"]] == pytest.approx([6, -4])


def test_stages_that_rest_on_the_river_bed_resist_a_current(here):
    (here / "case.toml").write_text("""
        habitat = { bounds = [[0, 10]], cells = [20] }
        time.end = 1
        species.bed = { reaction = "bed * (2 - bed) + 2 * adrift - 3 * bed", initial = 1 }
        species.adrift = { diffusion = 1, drift = [2], reaction = "3*bed - 2*adrift", initial = 1 }
    """)
    empty, _ = json.loads(cli("equilibria", "case.toml", "--json").stdout)["equilibria"]
    k = np.linspace(0.01, 10, 100_000)
    for key, velocity in (("speed_with_drift", 2), ("speed_against_drift", -2)):
        adrift = k**2 + velocity * k - 2
        growth = (adrift - 1) / 2 + np.sqrt((adrift + 1) ** 2 / 4 + 6)
        assert empty["invasions"][0][key] == pytest.approx((growth / k).min(), rel=1e-5)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"drift": [1]}, "drift: has 1 part, and the habitat is 2D"),
        ({"drift": 1}, "drift: expected a coefficient for each axis"),
        ({"drift": [1, "wnd"]}, 'drift.y: there is no parameter "wnd"'),
        ({"drift": [1, 0], "drift_axes": "compass"}, "no coordinate system"),
        ({"drift": [1, 0], "boundary": {"all": {"outflow": True, "density": 1}}}, "Give one"),
    ],
)
def test_mistakes_in_a_drift_are_named(keys, words):
    with pytest.raises(lvfem.InputError, match=words):
        lvfem.simulate(Case(Box([(0, 1), (0, 1)], [2, 2]), walker(**keys), 1))


@pytest.mark.collective
def test_a_pile_on_triangles_of_degree_2_is_refused_by_name():
    habitat = Box([(0, 4), (0, 4)], [4, 4], cell_type="triangle")
    with pytest.raises(lvfem.InputError, match=r"method.degree.*Set degree = 1"):
        lvfem.simulate(Case(habitat, walker(drift=[25, 0]), 1, degree=2))


@allow_layers
def test_a_loss_beside_an_outflow_does_not_ring():
    boundary = {"left": {"density": 1}, "right": {"outflow": True, "loss": 3}}
    result = lvfem.simulate(
        Case(line(20), walker(drift=[1], diffusion=0.02, boundary=boundary), 40)
    )
    assert result.density("u", [16, 17, 18, 19, 20]) == pytest.approx([1, 1, 1, 1, 0.25], rel=1e-3)


def test_drift_along_the_steps_of_a_raster_is_reported(tmp_path):
    land = write_raster(tmp_path / "land.tif", np.tri(8), nodata=0)
    with pytest.warns(lvfem.LvfemWarning, match="takes a raster's coast as the staircase"):
        lvfem.simulate(Case(lvfem.HabitatFile(land), walker(drift=[1, -1], boundary=OPEN), 1))


@pytest.mark.collective
def test_rapids_finer_than_the_cells_are_reported():
    with warns_on_rank_0("drift meets detail finer than the cells"):
        lvfem.simulate(Case(line(4, 2), walker(drift=["-20 * (2.1 < x < 2.2)"]), 1))


def test_a_drift_crosses_a_thin_strip_of_good_habitat_at_its_true_pace():
    species = walker("gaussian(6, 1)", drift=[1], preference="1 + 19 * (10.1 < x < 10.2)")
    x = line_solver.centres(20, 2000)
    movement = line_solver.gathering(1 + 0 * x, 1 + 19 * (abs(x - 10.15) < 0.05), 1, 20)
    (expected,) = line_solver.solve(
        lambda u, *_: 0 * u, [movement], [np.exp(-((x - 6) ** 2) / 2)], 20, (0, 5)
    )
    found = lvfem.simulate(Case(line(20, 4), species, 5)).density("u", x)
    assert found[x > 11].sum() == pytest.approx(expected[x > 11].sum(), rel=0.01)
