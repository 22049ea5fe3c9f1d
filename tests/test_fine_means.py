"""Growth, capacity, starts and regions count for the ground that they cover, on any grid."""

import math
import tomllib

import numpy as np
import pytest
import shapely
from landscapes import write_outline, write_raster
from support import (
    CELL_TYPES,
    COMM,
    collective,
    jumbled_mesh,
    lone,
    unit_box,
)

import lvfem

SQUARE = lvfem.Box([(0, 40), (0, 40)], [10, 10])


def start(habitat, initial, **options):
    """The total, the centre and the extremes of a start."""
    case = lvfem.Case(habitat, lone(initial), 1, **options)
    with lvfem.Simulation(case) as simulation:
        state = simulation.state
        total = state.totals()["u"]
        moments = COMM.allreduce(state.points @ (state.densities[0] * state.weights[0]))
        return total, moments / total, np.ravel(state.extremes())


def integral(habitat, growth, time=0.0, parameters=None, **options):
    """The integral of the growth rate that a run works with."""
    case = lvfem.Case(habitat, lone(1, growth=growth), 1, parameters=parameters, **options)
    with lvfem.Simulation(case, quiet=True) as simulation:
        rates = simulation.operators.reaction.at(time).growth[0]
        return COMM.allreduce(rates @ simulation.state.weights[0])


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("cell_type", CELL_TYPES)
def test_a_jump_counts_for_the_ground_that_it_covers(cell_type, degree):
    habitat = unit_box(cell_type, 3)
    assert integral(habitat, "x < 0.4321", degree=degree) == pytest.approx(0.4321, rel=0.01)
    for formula in ("x < 1/3", "x <= 1/3"):
        assert integral(habitat, formula, degree=degree) == pytest.approx(1 / 3, rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("growth", "right"),
    [
        collective("patch(17.3, 21.1, 0.01)", math.pi * 1e-4),
        ("gaussian(17.3, 21.1, 1e-4)", 2 * math.pi * 1e-8),
        ("abs(x - y / 2 - 3.1) < 0.05", 4),
        ("3.1 < x - y / 2 < 3.2", 4),
        ("0 < (7.1 < abs(x - 20) < 7.2) * y < 10", 2),
        ("1 + tanh((x - 13.3) / 0.01)", 80 * 26.7),
        (lambda x, y: x + y < 33.3, 33.3**2 / 2),
    ],
)
def test_detail_between_the_nodes_is_found(growth, right):
    assert integral(SQUARE, growth) == pytest.approx(right, rel=0.005)


@pytest.mark.parametrize("cell_type", ["quadrilateral", collective("triangle")])
def test_maps_of_different_grids_meet_in_one_formula(cell_type, shared_path):
    random = np.random.default_rng(1)
    fine = random.integers(1, 4, (160, 160)).astype(np.uint8)
    coarse = random.uniform(0, 1, (16, 16))
    parameters = {
        "cover": {"file": write_raster(shared_path / "fine.tif", fine, pixel=0.25)},
        "rain": {"file": write_raster(shared_path / "coarse.tif", coarse, pixel=2.5)},
    }
    habitat = lvfem.Box([(0, 40), (0, 40)], [7, 9], cell_type=cell_type)
    right = 1600 * np.mean((fine == 2) * np.kron(coarse, np.ones((10, 10))) ** 2)
    formula = "where(cover == 2, rain^2, 0)"
    assert integral(habitat, formula, 0, parameters) == pytest.approx(right, rel=0.005)
    seasonal = "where(cover == 2, exp(t) * rain^2, 0) + max(0, t - cover)"
    later = math.exp(1.5) * right + 1600 * 0.5 * np.mean(fine == 1)
    assert integral(habitat, seasonal, 1.5, parameters) == pytest.approx(later, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [5, 0.02])
def test_a_travelling_patch_keeps_its_area(radius):
    for time in (0, 0.37, 0.9):
        found = integral(SQUARE, f"patch(10 + 17 * t, 20, {radius})", time)
        assert found == pytest.approx(math.pi * radius**2, rel=0.005)


def test_a_chain_of_comparisons_follows_the_time():
    parameters = {"summer": "0.25 < t % 1 < 0.75"}
    case = lvfem.Case(SQUARE, lone(1, growth="summer * (x < 13)"), 2, parameters=parameters)
    with lvfem.Simulation(case, quiet=True) as simulation:
        for time, right in [(0, 0), (0.5, 520), (1, 0), (1.3, 520)]:
            rates = simulation.operators.reaction.at(time).growth[0]
            found = COMM.allreduce(rates @ simulation.state.weights[0])
            assert found == pytest.approx(right, rel=0.005)


def test_a_smooth_coefficient_keeps_its_values_at_the_nodes():
    case = lvfem.Case(SQUARE, lone("2 + sin(x / 5)", growth="cos(x / 7) * y / 400"), 1)
    with lvfem.Simulation(case) as simulation:
        x, y = simulation.state.points
        assert np.array_equal(simulation.state.densities[0], 2 + np.sin(x / 5))
        growth = simulation.operators.reaction.at(0).growth[0]
        assert np.array_equal(growth, np.cos(x / 7) * y / 400)


def test_detail_finer_than_any_sampling_is_reported_with_its_place():
    species = lone(1, growth="where(x > 36, x % 1e-7 < 5e-8, 0) / 100")
    with pytest.warns(lvfem.LvfemWarning, match=r"growth has detail too fine.* at x = 38, y = 2"):
        lvfem.Simulation(lvfem.Case(SQUARE, species, 1)).close()


@pytest.mark.parametrize("seed", range(6))
def test_a_release_keeps_its_total_and_its_place(seed):
    random = np.random.default_rng(seed)
    centre = random.uniform(15, 25, 2)
    width = 10 ** random.uniform(-3, 0.5)
    formula = f"gaussian({centre[0]}, {centre[1]}, {width})"
    total, found, (lowest, _) = start(SQUARE, formula, degree=1 + seed % 3)
    assert total == pytest.approx(2 * math.pi * width**2, rel=1e-3)
    assert found == pytest.approx(centre, abs=0.1)
    assert lowest >= 0


@pytest.mark.parametrize("cell_type", ["quadrilateral", collective("triangle")])
@pytest.mark.parametrize("radius", [0.001, 0.3])
def test_sites_keep_their_totals_on_any_cells(cell_type, radius):
    sites = [{"x": 0.31, "y": 0.62}, {"x": 0.0, "y": 0.2, "total": 5}]
    initial = {"sites": sites, "radius": radius, "total": 20}
    total, _, (lowest, _) = start(jumbled_mesh(cell_type, 5), initial)
    assert total == pytest.approx(25, rel=1e-12)
    assert lowest >= 0


def test_a_start_with_a_jump_keeps_its_bounds():
    total, _, extremes = start(SQUARE, "x + y / 3 < 17")
    assert total == pytest.approx(40 * (17 - 20 / 3), rel=1e-3)
    assert extremes == pytest.approx([0, 1], abs=1e-3)


def test_density_and_total_exclude_each_other():
    with pytest.raises(lvfem.InputError, match="initial: has both density and total"):
        start(SQUARE, {"sites": [[5, 5]], "density": 1, "total": 2})


def test_a_column_of_totals_is_used_only_on_request(tmp_path):
    path = tmp_path / "sites.csv"
    path.write_text("x,y,total\n10,10,3\n30,30,4\n")
    assert start(SQUARE, {"sites": path, "total": 1})[0] == pytest.approx(7)
    with pytest.warns(lvfem.LvfemWarning, match="its column total is ignored"):
        total, _, _ = start(SQUARE, {"sites": path})
    assert total == pytest.approx(2 * 64 * (math.pi / 2 - 2 / math.pi), rel=0.01)


def test_the_default_radius_is_stored_and_kept_on_a_finer_grid(tmp_path):
    case = lvfem.Case(SQUARE, lone({"sites": [[20, 20]]}), 1, pictures=False)
    result = lvfem.simulate(case, tmp_path / "run")
    stored = tomllib.loads((tmp_path / "run/case.toml").read_text())
    assert stored["species"]["u"]["initial"]["radius"] == 8
    finer = lvfem.load_case(tmp_path / "run/case.toml", ["habitat.cells=[20, 20]"])
    assert lvfem.simulate(finer).totals["u"] == pytest.approx(result.totals["u"], rel=0.005)
    assert lvfem.verify(case).total_errors["u"][-1] < 0.005
    longer = lvfem.load_case(tmp_path / "run/case.toml", ["time.end=2"])
    assert lvfem.simulate(longer, tmp_path / "run", resume=True).time == 2


@pytest.mark.parametrize("cell_type", ["quadrilateral", "triangle", "tetrahedron"])
def test_a_small_region_has_its_own_size(cell_type):
    centre = "0.4, 0.4, 0.4" if cell_type == "tetrahedron" else "0.4, 0.4"
    measure = {"regions": {"pond": f"patch({centre}, 0.05)"}}
    result = lvfem.simulate(lvfem.Case(unit_box(cell_type, 3), lone(2), 1e-6, measure=measure))
    size = 4 / 3 * math.pi * 0.05**3 if cell_type == "tetrahedron" else math.pi * 0.05**2
    assert result.measurements["regions"]["pond_u_total"] == pytest.approx(2 * size, rel=0.03)


def shore_length(habitat):
    """From the first loss of a population that mixes at once."""
    species = lone(1, diffusion=1e6, boundary={"all": {"loss": 1}})
    case = lvfem.Case(habitat, species, 1)
    with lvfem.Simulation(case) as simulation:
        flows = simulation.operators.transport_times(0, simulation.state.densities[0], 0)
        return -COMM.allreduce(flows.sum())


@pytest.mark.slow
@pytest.mark.parametrize("cell_size", [0.5, 1, collective(4)])
@pytest.mark.parametrize("degrees", [0, 10, 30, 45, "disc"])
def test_a_coast_has_the_length_that_its_pixels_draw(degrees, cell_size, shared_path):
    x, y = np.indices((100, 100)) - 49.5
    if degrees == "disc":
        mask = np.hypot(x, y) < 40
        right = 80 * math.pi
    else:
        turned = (x + 1j * y) * np.exp(1j * math.radians(degrees))
        mask = (np.abs(turned.real) < 36) & (np.abs(turned.imag) < 24)
        right = 240
    path = write_raster(shared_path / "land.tif", mask.astype(np.uint8))
    assert shore_length(lvfem.HabitatFile(path, cell_size)) == pytest.approx(right, rel=0.025)


@pytest.mark.slow
def test_a_simplified_coast_loses_across_its_true_length(tmp_path):
    teeth = [(x / 4, 10 + 0.25 * (x % 2)) for x in range(81)]
    land = shapely.Polygon([(20, 0), (0, 0), *teeth])
    habitat = lvfem.HabitatFile(write_outline(tmp_path / "saw.geojson", land), 2, crs="none")
    assert shore_length(habitat) == pytest.approx(land.length, rel=1e-4)


def test_a_rasters_narrow_neck_is_reported_with_its_place(tmp_path):
    mask = np.ones((24, 49), dtype=np.uint8)
    mask[:, 24] = 0
    mask[6, 24] = 1
    habitat = lvfem.HabitatFile(write_raster(tmp_path / "rooms.tif", mask), 4)
    with pytest.warns(lvfem.LvfemWarning, match="1 neck narrower than a cell.*x = 24.5, y = 17.5"):
        start(habitat, 1)


@pytest.mark.slow
def test_a_gap_in_a_thin_wall_of_an_outline_is_reported(tmp_path):
    wall = shapely.box(10, 0, 10.1, 10) - shapely.box(0, 4.9, 20, 5.1)
    path = write_outline(tmp_path / "rooms.geojson", shapely.box(0, 0, 20, 10) - wall)
    with pytest.warns(lvfem.LvfemWarning, match=r"1 neck narrower than a cell, as at x = 10\.0"):
        start(lvfem.HabitatFile(path, 1, crs="none"), 1)
