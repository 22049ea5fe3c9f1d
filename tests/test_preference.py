"""Ecological movement and preference, against exact states and solvers that share no code."""

import line_solver
import numpy as np
import pytest
import rasterio
from landscapes import write_raster
from support import allow_coarse_grid, cli, collective, slow, unit_box
from test_reactions import SCHEMES, every_scheme, line

import lvfem
from lvfem import Box, Case, Event, Species


def walker(initial=1, **keys):
    return [Species("u", **({"diffusion": 1, "reaction": 0} | keys), initial=initial)]


@pytest.mark.collective
@every_scheme
@pytest.mark.parametrize("jump", [1, 0.77], ids=["on an edge", "inside a cell"])
def test_at_rest_the_density_jumps_with_one_over_the_diffusion(method, jump):
    species = walker(diffusion=f"where(x < {jump}, 1, 4)", movement="ecological")
    method = method | ({"step": 0.01} if method else {})
    result = lvfem.simulate(Case(line(2, 4), species, 5, **method))
    left = 2 / (jump + (2 - jump) / 4)
    places = [0.1, jump - 1e-6, jump + 1e-6, 1.9]
    assert result.density("u", places) == pytest.approx([left, left, left / 4, left / 4], rel=1e-4)
    assert result.totals["u"] == pytest.approx(2, rel=1e-7)


@pytest.mark.parametrize(
    "cell_type", ["quadrilateral", "triangle", slow("hexahedron"), slow("tetrahedron")]
)
@pytest.mark.parametrize("preference", ["1 + x * y", "1 + 3 * (x > 0.37)"])
def test_at_rest_the_density_follows_the_preference(cell_type, preference):
    result = lvfem.simulate(Case(unit_box(cell_type, 4), walker(preference=preference), 3))
    places = np.array([[0.1, 0.2, 0.5], [0.8, 0.9, 0.3]])[:, : result.points.shape[1]]
    expected = [1.02 / 1.25, 1.72 / 1.25] if "y" in preference else [1 / 2.89, 4 / 2.89]
    assert result.density("u", places) == pytest.approx(expected, rel=0.002)


@allow_coarse_grid
@every_scheme
def test_the_ideal_free_distribution_is_exact(method):
    quality = "1.5 + sin(3 * x) / 2 + (x > 1.3)"
    species = walker(preference="m", reaction="u * (m - u)", diffusion=0.05)
    case = Case(line(3, 3), species, 20, parameters={"m": quality}, **method)
    x = np.linspace(0, 3, 17)
    expected = 1.5 + np.sin(3 * x) / 2 + (x > 1.3)
    assert lvfem.simulate(case).density("u", x) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("law", "speed"), [("ecological", 2.5713), ("fickian", 1.9069)])
def test_a_front_crosses_fine_stripes_at_its_known_speed(law, speed):
    species = Species(
        "u",
        movement=law,
        diffusion="where(x % 0.05 < 0.025, 1, 10)",
        growth="x % 0.05 < 0.025",
        competition={"u": 1},
        initial="x < 3",
    )
    times = np.array([50, 100, 200])
    result = lvfem.simulate(Case(line(600), [species], 200, times=times))
    positions = result.totals["u"][1:] / result.density("u")[20:40].mean()
    found, _, _ = np.linalg.solve(np.c_[times, np.log(times), np.ones(3)], positions)
    assert found == pytest.approx(speed, rel=0.005)


@allow_coarse_grid
@pytest.mark.parametrize("seed", [collective(0), *map(slow, range(1, 4))])
def test_predators_and_prey_on_fine_patches_agree_with_scipy(seed):
    a, b, c, d = np.random.default_rng(seed).uniform(0.3, 1, 4).round(2)
    species = [
        Species(
            "u",
            movement="ecological",
            diffusion=f"where(woods, {a}, 4)",
            drift=[b - 0.6],
            reaction=f"u * (woods - u) - {c} * u * v / (1 + u)",
            initial="exp(-x^2 / 30)",
        ),
        Species(
            "v",
            diffusion=2,
            preference=f"1 + {3 * d} * woods",
            growth=-0.2,
            competition={"u": -c, "v": 0.1},
            initial=0.3,
        ),
    ]
    x = line_solver.centres(20, 2000)
    woods = x % 0.1 < 0.03
    diffusion = np.where(woods, a, 4)
    movements = [
        line_solver.gathering(diffusion, 1 / diffusion, b - 0.6, 20),
        line_solver.gathering(2 + 0 * x, 1 + 3 * d * woods, 0, 20),
    ]

    def reaction(densities, x, t):
        u, v = densities
        return [u * (woods - u) - c * u * v / (1 + u), v * (-0.2 + c * u - 0.1 * v)]

    start = [np.exp(-(x**2) / 30), 0.3 + 0 * x]
    expected = line_solver.solve(reaction, movements, start, 20, (0, 6), 1e-6)
    for method in SCHEMES:
        parameters = {"woods": "x % 0.1 < 0.03"}
        case = Case(line(20), species, 6, parameters=parameters, degree=2, **method)
        result = lvfem.simulate(case)
        for name, density in zip("uv", expected, strict=True):
            assert result.totals[name][-1] == pytest.approx(20 * density.mean(), rel=0.005), method
            assert np.abs(result.density(name, x) - density).max() < 0.02 * density.max(), method


@pytest.mark.collective
@every_scheme
@pytest.mark.parametrize(
    "keys",
    [
        {"movement": "ecological", "diffusion": "where(x < 1.3, 2 + sin(3 * t), 1)"},
        {"preference": "1 + 5 * (t > 0.5) * (x > 1.3) + t * x"},
    ],
    ids=["diffusion", "preference"],
)
def test_mass_is_kept_while_the_ground_changes(method, keys):
    method = method | ({"step": 0.01} if method else {})
    result = lvfem.simulate(Case(line(3, 2), walker(**keys), 2, every=0.25, **method))
    assert result.totals["u"] == pytest.approx(3, rel=1e-7)
    assert np.ptp(result.density("u")) > 0.1


@pytest.mark.parametrize("rule", ["density", "loss"])
def test_boundary_rules_hold_for_the_density_at_the_boundary_itself(rule):
    # D is 4 only in a thin strip at each end, and w = D u is linear.
    right = {"density": 0} if rule == "density" else {"loss": 2}
    species = walker(
        movement="ecological",
        diffusion="where(0.02 < x < 0.98, 1, 4)",
        boundary={"left": {"density": 1}, "right": right},
    )
    result = lvfem.simulate(Case(line(1, 3), species, 20))
    slope = 4 if rule == "density" else 4 / 3
    assert result.density("u", [0, 0.5]) == pytest.approx([1, 4 - slope / 2], rel=1e-4)


def test_regions_and_culls_count_the_individuals_and_not_the_ground():
    species = walker(movement="ecological", diffusion="where(woods, 1, 9)")
    events = [
        Event("cull", times=[1], multiply={"u": "where(woods, 0.5, 1)"}),
        Event("ceiling", times=[2], set={"u": "min(u, 0.5)"}),
    ]
    case = Case(
        line(1, 2),
        species,
        2,
        times=[0.9],
        events=events,
        parameters={"woods": "x % 0.05 < 0.025"},
        measure={"regions": {"woods": "woods"}},
    )
    result = lvfem.simulate(case)
    assert result.measurements["regions"]["woods_u_total"][1] == pytest.approx(0.9, rel=1e-4)
    assert [event.after for event in result.events] == pytest.approx([0.55, 0.305], rel=1e-4)


@pytest.mark.collective
def test_a_cull_leaves_a_fine_map_alone_where_its_factor_is_one(shared_path):
    diffusion = np.random.default_rng(0).choice([1.0, 5.0], (43, 43))
    path = write_raster(shared_path / "D.tif", diffusion, left=-0.05, top=4.13, pixel=0.1)
    case = Case(
        Box([(0, 4), (0, 4)], [3, 3]),
        walker(movement="ecological", diffusion={"file": path}),
        0.1,
        events=[Event("cull", times=[0], multiply={"u": "where(x < 4 / 3, 0.5, 1)"})],
        estimate=False,
    )
    (cull,) = lvfem.simulate(case).events
    assert cull.added == 0
    assert cull.taken == pytest.approx(0.5 * 16 / 3, rel=0.01)


@pytest.mark.collective
def test_points_and_maps_show_the_pixels_on_a_coarse_grid(shared_path):
    diffusion = np.random.default_rng(0).choice([1.0, 5.0], (40, 40))
    place = {"left": 400_000, "top": 304_000, "pixel": 100, "crs": "EPSG:27700"}
    path = write_raster(shared_path / "D.tif", diffusion, **place)
    case = Case(
        Box([(400, 404), (300, 304)], [2, 2], crs="EPSG:27700"),
        walker(movement="ecological", diffusion={"file": path}),
        30,
        measure={"points": {"den": {"x": 400.25, "y": 303.95}}},
        geotiff=True,
        pictures=False,
    )
    out = shared_path / "out"
    result = lvfem.simulate(case, out)
    expected = 1 / diffusion / (1 / diffusion).mean()
    assert result.measurements["points"]["den_u"] == pytest.approx([1, expected[0, 2]], rel=1e-4)
    assert lvfem.open(out).density("u", (400.25, 303.95)) == pytest.approx(expected[0, 2], rel=1e-4)
    with rasterio.open(max(out.glob("maps/*.tif"))) as file:
        assert file.read(1) == pytest.approx(expected, rel=1e-4)


CASE = """
habitat = { file = "D.tif", cell_size = 4 }
time.end = 2
output = { every = 1, pictures = false }
[species.u]
movement = "ecological"
diffusion = { file = "D.tif" }
drift = [{ file = "D.tif", classes = { 1 = 0.1, 5 = 0.2 } }, "0.1 * sin(t)"]
reaction = "u * (1 - u)"
initial = 0.5
"""


@allow_coarse_grid
@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_run_resumes_and_is_drawn_later_from_its_own_copies(here, ranks):
    diffusion = np.random.default_rng(0).choice([1.0, 5.0], (16, 16))
    write_raster(here / "D.tif", diffusion, 400_000, 316_000, 1000, "EPSG:27700")
    (here / "case.toml").write_text(CASE)
    assert cli("run", "case.toml", "--out", "whole").returncode == 0
    assert cli("run", "case.toml", "--out", "parts", "--set", "time.end=1").returncode == 0
    done = cli("run", "case.toml", "--out", "parts", "--resume", ranks=ranks)
    assert done.returncode == 0, done.stderr
    (here / "D.tif").unlink()
    assert cli("render", "parts", "--geotiff").returncode == 0
    with rasterio.open(max(here.glob("parts/maps/*.tif"))) as file:
        density = file.read(1)
    assert density.sum() == pytest.approx(lvfem.open("whole").totals["u"][-1], rel=0.005)
    assert density[diffusion == 1].mean() > 4 * density[diffusion == 5].mean()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"movement": "ecological", "diffusion": 0}, "diffusion.*gather there without limit"),
        collective({"movement": "ecological", "diffusion": "abs(x - 0.31234) > 1e-6"}, "gather"),
        ({"preference": "x - 0.5"}, "preference.*above 0"),
        ({"preference": "1 + x", "diffusion": 0}, "preference.*Give a diffusion"),
        ({"movement": "ecologic"}, 'movement: expected "fickian" or "ecological"'),
    ],
)
def test_mistakes_in_a_movement_are_named(keys, words):
    with pytest.raises(lvfem.InputError, match=f"species.u.*{words}"):
        lvfem.simulate(Case(line(1, 3), walker(**keys), 1))
