"""Maps that change in time, against exact growth and against finite volumes on the pixels."""

import gc
import pickle
import shutil

import netCDF4
import numpy as np
import pixel_solver
import pytest
import rasterio
from landscapes import once, write_raster
from rasterio.transform import Affine
from support import allow_coarse_grid, cli, collective, lone, slow, totals

import lvfem
from lvfem.habitat.maps import PixelMap, series
from lvfem.model.timing.timeline import Timeline

RATES = np.random.default_rng(1).uniform(-0.5, 0.5, (3, 1, 1)) * np.ones((3, 8, 8))
BOX = lvfem.Box([(0, 8), (0, 8)], [4, 4])
FIRST, SECOND, THIRD = RATES[:, 0, 0]


@once
def write_bands(path, layers):
    count, height, width = layers.shape
    transform = Affine(1, 0, 0, 0, -1, height)
    with rasterio.open(
        path, "w", "GTiff", width, height, count, None, transform, "float64"
    ) as file:
        file.write(layers)


@once
def write_netcdf(path, layers, times, bounds=None, **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", "y", "x"), layers.shape, strict=True):
            file.createDimension(name, size)
            places = times if name == "time" else np.arange(size) + 0.5
            file.createVariable(name, "f8", (name,))[:] = places
        file["time"].setncatts(attributes)
        file.createVariable("rate", "f8", ("time", "y", "x"))[:] = layers[:, ::-1]
        if bounds is not None:
            file.createDimension("ends", 2)
            file.createVariable("time_bounds", "f8", ("time", "ends"))[:] = bounds
            file["time"].bounds = "time_bounds"


def write_files(folder, layers, pixel=1.0):
    paths = [folder / f"layer{number}.tif" for number in range(len(layers))]
    return [
        write_raster(path, layer, pixel=pixel) for path, layer in zip(paths, layers, strict=True)
    ]


def growth_integral(table, start, end, **options):
    """The integral in time of an even growth rate, as a run finds it."""
    species = lone(1, growth=table)
    case = lvfem.Case(BOX, species, end, start=start, **({"tolerance": 1e-8} | options))
    return np.log(lvfem.simulate(case).totals["u"][-1] / 64)


@pytest.mark.parametrize(
    ("keys", "start", "end", "expected"),
    [
        collective({}, 2000, 2003, FIRST + 2 * SECOND),
        ({"between": "linear"}, 2000, 2003, FIRST / 2 + 1.5 * SECOND + THIRD),
        ({"outside": "nearest"}, 1998, 2005, 3 * FIRST + 2 * SECOND + 2 * THIRD),
        ({"repeat": 3.5}, -7, 0, 2 * FIRST + 4 * SECOND + THIRD),
        ({"repeat": 4, "between": "linear"}, 0.5, 4.5, FIRST + 1.5 * SECOND + 1.5 * THIRD),
    ],
)
def test_files_and_bands_are_held_interpolated_and_repeated(
    shared_path, keys, start, end, expected
):
    keys = keys | {"times": [2000, 2001, 2003]}
    files = {"files": write_files(shared_path, RATES)}
    bands = {"file": write_bands(shared_path / "bands.tif", RATES)}
    for table in (files, bands):
        assert growth_integral(table | keys, start, end) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("scheme", ["staggered", "imex", "positive"])
def test_fixed_steps_land_on_a_layer_that_lasts_a_day(shared_path, scheme):
    layers = np.array([0, -5, 0.0])[:, None, None] * np.ones((8, 8))
    table = {"files": write_files(shared_path, layers), "times": [0, 0.333, 0.336]}
    options = {"scheme": scheme, "step": 0.05, "tolerance": None}
    found = growth_integral(table | {"outside": "nearest"}, 0, 1, **options)
    assert found == pytest.approx(-0.015, rel=0.01)


@pytest.mark.parametrize(
    ("stored", "attributes", "times"),
    [
        ([0, 366, 1096], {"units": "days since 2000-01-01"}, "years"),
        ([360, 720, 1440], {"units": "days since 1999-1-1", "calendar": "360_day"}, "years"),
        ([12, 24, 48], {"units": "months since 1999-01-01"}, "years"),
        ([2000, 2001, 2003], {"units": "year"}, "years"),
        ([2000, 2001, 2003], {}, "stored"),
    ],
)
def test_netcdfs_time_axis_gives_the_dates(shared_path, stored, attributes, times):
    path = write_netcdf(shared_path / "rates.nc", RATES, stored, **attributes)
    found = growth_integral({"file": path, "times": times}, 2000, 2003)
    assert found == pytest.approx(FIRST + 2 * SECOND, abs=1e-6)


def test_monthly_normals_begin_where_their_climatology_says(tmp_path):
    path = write_netcdf(tmp_path / "normals.nc", RATES[:2], [15.25, 15.75], [[0, 29.5], [0.5, 30]])
    with netCDF4.Dataset(path, "a") as file:
        file["time"].renameAttribute("bounds", "climatology")
    found = growth_integral({"file": path, "times": "stored", "repeat": 1}, 0, 0.5)
    assert found == pytest.approx(FIRST / 2, abs=1e-6)


def test_held_layers_span_their_time_bounds_in_several_files(shared_path):
    files = [
        write_netcdf(shared_path / "early.nc", RATES[:2], [0.5, 1.5], [[0, 1], [1, 2]]),
        write_netcdf(shared_path / "late.nc", RATES[2:], [2.5], [[2, 3]]),
    ]
    found = growth_integral({"files": files, "times": "stored"}, 0, 3)
    assert found == pytest.approx(FIRST + SECOND + THIRD, abs=1e-6)


@allow_coarse_grid
@pytest.mark.parametrize(
    "between", [collective("hold"), pytest.param("linear", marks=pytest.mark.slow)]
)
def test_a_fine_landscape_that_changes_agrees_with_its_pixels(shared_path, between):
    covers = np.random.default_rng(3).integers(0, 2, (2, 32, 32)).astype(float)
    covers[1, :, :16] = 1
    table = {"files": write_files(shared_path, covers, pixel=0.25), "times": [0, 2]}
    species = lvfem.Species(
        "u",
        diffusion="0.3 + 1.5 * cover",
        reaction="u * (1.5 * cover - 0.3) - u^2",
        initial="gaussian(4, 4, 1)",
    )
    parameters = {"cover": table | {"between": between, "outside": "nearest"}}
    habitat = lvfem.Box([(0, 8), (0, 8)], [8, 8])
    result = lvfem.simulate(lvfem.Case(habitat, [species], 4, parameters=parameters))

    x = (np.arange(96) + 0.5) / 12
    density = np.exp(-((x - 4) ** 2 + (x[:, None] - 4) ** 2) / 2)
    for time in np.arange(0.1, 4, 0.2):
        share = min(time / 2, 1) if between == "linear" else float(time > 2)
        cover = pixel_solver.split(covers[0] + share * (covers[1] - covers[0]), 3)
        density = pixel_solver.solve(
            0.3 + 1.5 * cover, 1.5 * cover - 0.3, 1, density, 1 / 12, end=0.2, steps=4
        )
    assert result.totals["u"][-1] == pytest.approx(pixel_solver.total(density, 64), rel=0.015)


def test_starts_events_and_regions_take_the_layer_of_their_time(shared_path):
    halves = np.zeros((3, 8, 8))
    halves[0, :, :3] = halves[1, :, :5] = halves[2, :, :6] = 1
    case = lvfem.Case(
        BOX,
        lone("2 * zone", diffusion=0),
        3,
        start=1,
        parameters={"zone": {"files": write_files(shared_path, halves), "times": [0, 1, 3]}},
        events=[lvfem.Event("release", times=[3], add={"u": "zone"})],
    )
    assert lvfem.simulate(case).totals["u"] == pytest.approx([80, 128], rel=1e-6)


def test_only_the_layers_in_use_stay_in_memory(shared_path, monkeypatch):
    monkeypatch.setattr(series, "_KEPT_BYTES", 0)
    layers = np.random.default_rng(0).uniform(-1, 1, (30, 8, 8))
    table = {"file": write_bands(shared_path / "bands.tif", layers), "times": list(range(30))}

    def maps_alive():
        gc.collect()
        return sum(isinstance(item, PixelMap) for item in gc.get_objects())

    before = maps_alive()
    with lvfem.Simulation(lvfem.Case(BOX, lone(1, growth=table), 29), quiet=True) as simulation:
        simulation.advance(20)
        assert maps_alive() - before <= 5
        assert len(pickle.dumps(simulation.plan.inputs.maps)) < 1e6
        write_bands(shared_path / "bands.tif", layers + 1)
        with pytest.raises(lvfem.RunError, match="has changed since the run began"):
            simulation.advance(29)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"times": [1, 2, 3]}, "needed at t = 0, but its map is dated from 1 to 3"),
        ({"times": [0, 1, 2]}, "needed at t = 3, .*outside"),
        ({"times": [0, 3]}, "3 files and 2 times"),
        ({"times": [0, 3, 3]}, "3 follows 3"),
        ({"times": [0, 1, 2], "repeat": 2}, "Make repeat longer"),
        ({"times": [0, 1e-9, 2e-9], "repeat": 3e-9}, "over 200,000 times"),
        ({"times": "years"}, "only NetCDF"),
        ({"time": [0, 1, 3]}, 'Did you mean "times"'),
        ({}, "times: is missing"),
        ({"times": [0, 1, 3], "between": "cubic"}, '"hold" or "linear"'),
        ({"times": [0, 1, 3], "file": "other.tif"}, "either file"),
    ],
)
def test_mistakes_in_a_series_are_named(shared_path, keys, words):
    table = {"files": write_files(shared_path, RATES)} | keys
    with pytest.raises(lvfem.InputError, match=f"species.u.growth.*{words}"):
        growth_integral(table, 0, 3)


def test_a_fault_in_a_short_late_layer_shows_before_the_run(shared_path):
    layers = np.ones((3, 8, 8))
    layers[1] = -1
    table = {"files": write_files(shared_path, layers), "times": [0, 2.99, 3]}
    with pytest.raises(lvfem.InputError, match=r"diffusion: is -1 at .* t = 2\.99"):
        lvfem.Simulation(lvfem.Case(BOX, lone(1, diffusion=table), 3))


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_stored_case_reruns_and_resumes_without_the_files(shared_path, ranks):
    (shared_path / "maps").mkdir()
    names = [str(path) for path in write_files(shared_path / "maps", RATES)]
    case = shared_path / "case.toml"
    case.write_text(f"""
        habitat = {{ bounds = [[0, 8], [0, 8]], cells = [4, 4] }}
        time.end = 2
        output.pictures = false
        [species.u]
        reaction = "rate * u"
        initial = 1
        [parameters]
        rate = {{ files = {names}, times = [0, 1, 3] }}
    """)
    out = shared_path / "out"
    assert cli("run", case, "--out", out).returncode == 0
    shutil.rmtree(shared_path / "maps")
    done = cli(
        "run", out / "case.toml", "--out", out, "--resume", "--set", "time.end=3", ranks=ranks
    )
    assert done.returncode == 0, done.stderr
    assert totals(out)["u_total"][-1] == pytest.approx(64 * np.exp(FIRST + 2 * SECOND), rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_every_time_lies_within_its_epoch(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.uniform(0.01, 1, random.integers(1, 6))) + random.normal(0, 1000)
    period = times[-1] - times[0] + random.uniform(0.01, 1) if seed % 2 else None
    timeline = Timeline(tuple(times), is_held=seed % 4 < 2, period=period)
    for time in random.normal(times[0], 5, 50):
        epoch = timeline.epoch(timeline.number_at(time))
        assert epoch.start <= time < epoch.end
    for date in timeline.dates(times[0] - 9, times[0] + 9):
        assert timeline.epoch(timeline.number_at(date)).start == date
