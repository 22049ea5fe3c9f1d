"""Diffusion finer than the cells, against exact conductances and a solver on the pixels."""

import math
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pixel_solver
import pytest
from landscapes import write_raster
from scipy import ndimage
from support import (
    COMM,
    allow_coarse_grid,
    allow_dips,
    allow_ringing,
    allow_warning,
    collective,
    jumbled_mesh,
    lone,
    slow,
    unit_box,
)

import lvfem

PIXELS = 64
SIDE = 8.0
ROWS, COLUMNS = np.indices((PIXELS, PIXELS))


def pattern(kind):
    random = np.random.default_rng(3)
    noise = random.normal(size=(PIXELS, PIXELS))
    return {
        "random": noise > -0.5,
        "clumped": ndimage.gaussian_filter(noise, 3) > -0.03,
        "across": COLUMNS % 6 < 3,
        "along": ROWS % 10 < 4,
        "slanted": (0.94 * ROWS + 0.34 * COLUMNS) % 9 < 5,
        "corridor": (ROWS == 21) | (COLUMNS < 8),
    }[kind]


def landscape(folder, is_good, low, habitat=None, **options):
    """Good pixels have a diffusion and a growth of 1, and the others `low` and 0."""
    path = write_raster(folder / "map.tif", is_good.astype(np.uint8) + 2, pixel=SIDE / PIXELS)
    species = lone(
        "good * (x < 1) / 2", diffusion=f"where(good, 1, {low})", growth="good", crowding=1
    )
    parameters = {"good": {"file": path, "classes": {"2": 0, "3": 1}}}
    habitat = habitat or lvfem.HabitatFile(path, 0.5)
    return lvfem.Case(habitat, species, 4, parameters=parameters, pictures=False, **options)


def on_the_pixels(is_good, low):
    start = is_good * (COLUMNS < PIXELS / SIDE) / 2
    diffusion = np.where(is_good, 1.0, low)
    final = pixel_solver.solve(diffusion, is_good, 1, start, SIDE / PIXELS, 4, steps=40, parts=2)
    return pixel_solver.total(final, SIDE**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "low"),
    [
        ("random", 0.1),
        collective("clumped", 0.01),
        ("clumped", 0),
        ("across", 0.05),
        slow("along", 0),
        slow("slanted", 0.05),
        ("slanted", 0),
        collective("corridor", 0),
    ],
)
@allow_warning("is so slow")
def test_a_fine_map_gives_what_its_pixels_do(kind, low, shared_path):
    is_good = pattern(kind)
    result = lvfem.simulate(landscape(shared_path, is_good, low))
    assert result.totals["u"][-1] == pytest.approx(on_the_pixels(is_good, low), rel=0.05)


@pytest.mark.slow
@allow_dips
def test_very_slow_ground_is_reported_and_its_error_falls_with_the_cells(tmp_path):
    is_good = pattern("clumped")
    case = landscape(tmp_path, is_good, 0.001)
    with pytest.warns(lvfem.LvfemWarning, match="is so slow"):
        coarse = lvfem.simulate(case).totals["u"][-1]
    finer = replace(case, habitat=replace(case.habitat, cell_size=0.125))
    right = on_the_pixels(is_good, 0.001)
    assert coarse == pytest.approx(right, rel=0.13)
    assert lvfem.simulate(finer).totals["u"][-1] == pytest.approx(right, rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle"])
@pytest.mark.parametrize("low", [0.05, 0])
@allow_dips
def test_cells_need_not_follow_the_pixels(cell_type, low, tmp_path):
    is_good = pattern("clumped")
    habitat = lvfem.Box([(0, SIDE), (0, SIDE)], [13, 15], cell_type=cell_type)
    result = lvfem.simulate(landscape(tmp_path, is_good, low, habitat))
    assert result.totals["u"][-1] == pytest.approx(on_the_pixels(is_good, low), rel=0.05)


@pytest.mark.collective
@pytest.mark.compares_ranks
@pytest.mark.parametrize("low", [0.1, 0.001, 0])
@allow_warning("or more")
def test_ranks_do_not_change_a_landscape(low, shared_path):
    case = landscape(shared_path, pattern("random"), low, scheme="positive", step=0.2)
    case = replace(case, solver_tolerance=1e-13)
    alone = lvfem.simulate(case, comm=MPI.COMM_SELF)
    assert lvfem.simulate(case).totals["u"] == pytest.approx(alone.totals["u"], rel=1e-8)


@pytest.mark.parametrize("scheme", ["adaptive", collective("positive"), "staggered", "imex"])
@allow_warning("or more")
@allow_ringing
@allow_dips
def test_mass_is_kept_and_a_run_resumes(scheme, shared_path):
    case = landscape(shared_path, pattern("clumped"), 0, scheme=scheme, step=0.1, every=2)
    species = replace(case.species[0], growth=0, competition={"u": 0})
    case = replace(case, species=[species], solver_tolerance=1e-13)
    whole = lvfem.simulate(case)
    covered = np.mean(pattern("clumped")[:, :8]) * SIDE
    assert whole.totals["u"] == pytest.approx(covered / 2, rel=0.01)
    assert whole.totals["u"] == pytest.approx(whole.totals["u"][0], rel=1e-10)
    if scheme == "positive":
        assert whole.minima["u"].min() >= 0
    lvfem.simulate(replace(case, end=2), shared_path / "run")
    resumed = lvfem.simulate(case, shared_path / "run", resume=True)
    assert resumed.density("u") == pytest.approx(whole.density("u"), abs=1e-4)


def beyond(habitat, diffusion, side, **options):
    """The share of a population that gets from where `side` is negative to where it is positive."""
    species = lone(f"{side} < -0.1", diffusion=diffusion)
    measure = {"regions": {"far": f"{side} > 0"}}
    result = lvfem.simulate(lvfem.Case(habitat, species, 1, measure=measure, **options))
    return result.measurements["regions"]["far_u_total"][-1] / result.totals["u"][-1]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
@allow_dips
def test_a_line_at_any_angle_lets_nothing_through(seed):
    random = np.random.default_rng(seed)
    angle = random.uniform(0, math.pi) if seed > 1 else math.pi / 4
    side = f"({math.cos(angle)} * (x - 0.5) + {math.sin(angle)} * (y - 0.5))"
    cell_type = ("quadrilateral", "triangle")[seed % 2]
    habitat = unit_box(cell_type, 6) if seed < 4 else jumbled_mesh(cell_type, 6, seed)
    width = 10 ** random.uniform(-6, -1.5)
    assert abs(beyond(habitat, f"abs({side}) > {width}", side)) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize("cell_type", ["hexahedron", "tetrahedron"])
@allow_dips
def test_a_sheet_lets_nothing_through_in_three_dimensions(cell_type):
    side = "(x + 0.4 * y - 0.3 * z - 0.53)"
    assert abs(beyond(unit_box(cell_type, 3), f"abs({side}) > 0.001", side)) < 1e-12


@allow_dips
def test_a_reprojected_river_lets_nothing_through(tmp_path):
    land = np.ones((60, 60), dtype=np.uint8)
    land[np.arange(60), np.arange(60)] = 0
    path = write_raster(
        tmp_path / "river.tif", land, left=-2.3, top=53.3, pixel=0.01, crs="EPSG:4326"
    )
    habitat = lvfem.Box([(388, 412), (335, 359)], [6, 6], crs="EPSG:27700")
    species = lone("patch(391, 338, 2)", diffusion={"file": path})
    measure = {"regions": {"far": "patch(409, 356, 3)"}}
    result = lvfem.simulate(lvfem.Case(habitat, species, 1000, measure=measure))
    assert abs(result.measurements["regions"]["far_u_total"][-1]) < 1e-12


def conductance(habitat, diffusion):
    """The steady flow between the left side, held at 1, and the right side, held at 0."""
    boundary = {"left": {"density": 1}, "right": {"density": 0}}
    species = lone("1 - x", diffusion=diffusion, boundary=boundary)
    case = lvfem.Case(habitat, species, 1e4, scheme="positive", step=500, degree=2)
    with lvfem.Simulation(case, quiet=True) as simulation:
        simulation.advance(1e4)
        state = simulation.state
        flows = simulation.operators.transport_times(0, state.densities[0], state.time)
        fractions = state.weights[0] / state.space.weights
        return COMM.allreduce((flows * fractions)[state.points[0] == 1].sum())


@pytest.mark.parametrize(
    ("diffusion", "right"),
    [
        ("where(abs(x - 0.43) < 1e-4, 1e-4, 1)", 1 / 3),
        ("where(x % 0.02 < 0.01, 1, 0.1)", 2 / 11),
        ("1 - 0.999 * exp(-((x - 0.43) / 0.001)^2)", 1 / 1.0969),
    ],
)
def test_resistances_in_a_row_add_up(diffusion, right):
    assert conductance(unit_box("interval", 5), diffusion) == pytest.approx(right, rel=0.02)


def test_stripes_conduct_differently_along_and_across():
    box = unit_box("quadrilateral", 5)
    assert conductance(box, "where(x % 0.05 < 0.025, 1, 0.1)") == pytest.approx(2 / 11, rel=0.02)
    assert conductance(box, "where(y % 0.05 < 0.025, 1, 0.1)") == pytest.approx(0.55, rel=0.02)


@pytest.mark.parametrize("centre", [0.5, 0.43])
def test_a_gap_lets_through_what_a_slit_does(centre):
    gap = 0.03
    fence = f"abs(x - 0.52) > 1e-4 or abs(y - {centre}) < {gap / 2}"
    # A slit in a channel of width 1 adds this much length, by conformal mapping.
    added = -2 / math.pi * math.log(math.sin(math.pi * gap / 2) * math.sin(math.pi * centre))
    assert conductance(unit_box("quadrilateral", 8), fence) == pytest.approx(
        1 / (1 + added), rel=0.15
    )


@pytest.mark.slow
def test_a_season_scales_the_fine_pattern_and_a_moving_barrier_holds():
    side = "(x - 0.52)"
    fence = f"where(abs({side}) < 0.001, 0.001, 1)"
    box = unit_box("interval", 10)
    steady = beyond(box, fence, side)
    assert beyond(box, f"{fence} * (1 + sin(2 * pi * t) / 2)", side) == pytest.approx(
        steady, rel=1e-3
    )
    with pytest.warns(lvfem.LvfemWarning, match="barriers that change in time"):
        moving = f"abs({side} - t / 100) > 0.001"
        closed = beyond(box, moving, "(x - 0.58)", scheme="positive", step=0.1)
    assert abs(closed) < 1e-12


def test_a_diffusion_that_fades_at_the_boundary_is_no_barrier():
    case = lvfem.Case(unit_box("triangle", 6), lone(1, diffusion="x * (1 - x)"), 1)
    with lvfem.Simulation(case) as simulation:
        assert simulation.detail.keys == []


@pytest.mark.parametrize(
    ("kind", "low", "words"),
    [("random", 0, "too tangled for the nodes in"), ("corridor", 0.001, "is so slow")],
)
@allow_warning("or more")
def test_what_the_flow_problems_cannot_honour_is_reported(kind, low, words, tmp_path):
    box = lvfem.Box([(0, SIDE), (0, SIDE)], [4, 4])
    with pytest.warns(lvfem.LvfemWarning, match=f"diffusion.*{words}.*as at x = "):
        lvfem.Simulation(landscape(tmp_path, pattern(kind), low, box)).close()


def test_individuals_on_a_barrier_are_counted_or_reported():
    box = unit_box("interval", 5)
    fence = "abs(x - 0.45) > 0.03"
    result = lvfem.simulate(lvfem.Case(box, lone(1, diffusion=fence), 1))
    assert result.totals["u"] == pytest.approx(1, rel=1e-9)
    with pytest.warns(lvfem.LvfemWarning, match="6.0% of the individuals start where they cannot"):
        lvfem.simulate(lvfem.Case(box, lone(1, diffusion=fence, growth=f"-(not ({fence}))"), 1))


@pytest.mark.slow
@pytest.mark.parametrize("cell_type", [collective("quadrilateral"), "triangle"])
@allow_dips
def test_a_corridor_that_opens_on_a_cells_edge_conducts(cell_type):
    box = lvfem.Box([(0, 10), (0, 10)], [10, 10], cell_type=cell_type)
    species = lone("x < 2", diffusion="abs(y - 5.25) < 0.05 or abs(x - 5) > 3")
    case = lvfem.Case(box, species, 100, measure={"regions": {"far": "x > 8"}})
    x, y = (np.indices((200, 200)) + 0.5) / 20
    is_open = (np.abs(y - 5.25) < 0.05) | (np.abs(x - 5) > 3)
    right = pixel_solver.solve(is_open, 0, 0, x < 2, 0.05, 100, steps=20)[x > 8].sum() / 400
    found = lvfem.simulate(case).measurements["regions"]["far_u_total"][-1]
    assert found == pytest.approx(right, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("season", ["1", "where(land, 1 + sin(t) / 2, 0)", "sin(t)^2"])
@allow_coarse_grid
def test_closed_ground_lends_the_open_none_of_its_capacity(season):
    box = lvfem.Box([(0, 10), (0, 10)], [5, 5], cell_type="triangle")
    species = lvfem.Species(
        "u", diffusion=f"land * {season}", growth=1, capacity="1e-4 + land", initial="land / 2"
    )
    case = lvfem.Case(box, [species], 12, parameters={"land": "x < 5"})
    assert lvfem.simulate(case).totals["u"][-1] == pytest.approx(50, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("place", [5.3, 5.32])
def test_a_thin_road_beside_a_fence_counts_on_its_own_side(place):
    road = f"abs(x - {place}) < 0.0002"
    species = lone(1, diffusion="abs(x - 5.2) > 0.001", growth=f"-500 * ({road})")
    case = lvfem.Case(
        lvfem.Box([(0, 10), (0, 1)], [10, 1]), species, 20, measure={"regions": {"near": "x < 5.2"}}
    )
    result = lvfem.simulate(case)
    # The same loss, spread over a road ten times as wide.
    x = (np.arange(2500) + 0.5) / 250
    growth = -50.0 * (np.abs(x - place - 0.002) < 0.002)
    right = pixel_solver.solve(np.abs(x - 5.202) > 0.001, growth, 0, 1, 1 / 250, 20, steps=1000)
    assert result.totals["u"][-1] == pytest.approx(pixel_solver.total(right, 10), rel=0.05)
    assert result.measurements["regions"]["near_u_total"][-1] == pytest.approx(5.2, rel=0.005)


@allow_warning("is 0 throughout")
def test_a_tiny_release_does_not_escape_a_pen_without_a_node():
    pen = "abs(hypot(x - 0.525, y - 0.525) - 0.015) > 0.002"
    site = {"sites": [[0.525, 0.525]], "radius": 2e-4, "total": 1}
    case = lvfem.Case(unit_box("quadrilateral", 10), lone(site, diffusion=pen), 1)
    with pytest.warns(lvfem.LvfemWarning, match="100.0% of the individuals start where"):
        assert lvfem.simulate(case).totals["u"][-1] == 0


def test_rivals_with_different_barriers_in_one_cell_are_reported():
    sides = {"u": "x < 0.51", "v": "x > 0.52"}
    species = [
        lvfem.Species(name, diffusion=side, growth=1, competition={"u": 2, "v": 2}, initial=side)
        for name, side in sides.items()
    ]
    with pytest.warns(lvfem.LvfemWarning, match='"u" and "v" have different barriers in 1 cell'):
        lvfem.Simulation(lvfem.Case(unit_box("interval", 10), species, 1)).close()
