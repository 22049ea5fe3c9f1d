"""A fit's folder, its forecast, changed cases, and going on after a kill."""

import csv
import json
import signal
from dataclasses import replace

import numpy as np
import pytest
import rasterio
from simulated_records import front_file, uniform_case, uniform_records, write_records
from support import allow_warning, cli, record, started, totals, wait_until

import lvfem

BOUNDS = {"r": [0.01, 2], "n0": [0.01, 100]}


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


@pytest.fixture(scope="module")
def growth(tmp_path_factory):
    """A fit of uniform growth, in its folder."""
    folder = tmp_path_factory.mktemp("growth")
    rng, x, years, densities = uniform_records()
    file = write_records(folder / "a.csv", x=x, year=years, n=rng.poisson(densities))
    case = replace(uniform_case(file, "poisson", BOUNDS), every=5, tolerance=1e-5)
    return lvfem.fit(case, out=folder / "fit"), years


def test_the_folder_holds_the_fitted_case_which_runs_as_it_is(growth):
    found, _ = growth
    stored = json.loads((found.folder / "fit.json").read_text())
    assert (stored["format"], stored["status"], stored["held_out"]) == (1, "finished", None)
    assert {"estimate", "low", "high"} <= stored["parameters"]["r"].keys()
    assert lvfem.open_fit(found.folder) == found
    total = 10 * found.estimates["n0"] * np.exp(10 * found.estimates["r"])
    assert totals(found.folder)["u_total"][-1] == pytest.approx(total, rel=1e-4)
    again = lvfem.simulate(lvfem.load_case(found.folder / "case.toml"))
    assert again.totals["u"][-1] == pytest.approx(total, rel=1e-4)
    each = [float(row["log_likelihood"]) for row in rows_of(found.folder / "fit/predictions.csv")]
    assert sum(each) == pytest.approx(found.log_likelihood, abs=0.01)


def test_the_bands_are_those_of_the_regression(growth):
    found, years = growth
    design = np.c_[np.ones(len(years)), years]
    best = np.array([np.log(found.estimates["n0"]), found.estimates["r"]])
    covariance = np.linalg.inv(design.T * np.exp(design @ best) @ design)
    for row in rows_of(found.folder / "forecast/bands.csv"):
        at = np.array([1, float(row["time"])])
        reach = 1.96 * np.sqrt(at @ covariance @ at)
        band = np.log([float(row[end]) / 10 for end in ("low", "median", "high")])
        assert (band - at @ best) / reach == pytest.approx([-1, 0, 1], abs=0.25)


def test_a_cull_s_difference_is_taken_member_by_member(growth, tmp_path):
    found, _ = growth
    cull = ["events.cull.times=[7]", "events.cull.multiply.u=0.25", "time.end=15"]
    changed = lvfem.forecast(found.folder, set=cull, out=tmp_path / "cull")
    band, difference = (
        bands["totals", "u_total"] for bands in (changed.bands, changed.differences)
    )
    assert list(band.times) == [0, 5, 10, 15]
    assert [difference.low[1], difference.high[1]] == pytest.approx([0, 0], abs=1e-2)
    assert difference.low[2:] == pytest.approx(-3 * band.high[2:], rel=1e-3)
    assert float(rows_of(tmp_path / "cull/difference.csv")[-1]["low"]) == difference.low[-1]


def test_a_lower_capacity_is_judged_by_the_fitted_case_s_threshold(tmp_path):
    case = lvfem.load_case(front_file(tmp_path), set=["measure.area=true", "fit.ensemble=3"])
    found = lvfem.fit(case, out=tmp_path / "fit")
    changed = lvfem.forecast(found.folder, set="species.u.capacity=0.4", out=tmp_path / "less")
    assert changed.bands["areas", "u_area"].high[-1] == 0
    assert changed.differences["areas", "u_area"].median[-1] < -30


def test_a_changed_case_cannot_set_a_fitted_parameter(growth, tmp_path):
    with pytest.raises(lvfem.InputError, match=r"parameters.r is fitted.*0.5 \* r"):
        lvfem.forecast(growth[0].folder, set="parameters.r=1", out=tmp_path)


@pytest.mark.parametrize(
    ("options", "message"),
    [([], "already holds a fit"), (["--resume", "--set", "time.end=20"], "cannot be resumed")],
)
def test_a_fit_s_folder_is_not_lost_by_a_slip(growth, options, message):
    folder = growth[0].folder
    before = (folder / "fit.json").read_bytes()
    done = cli("fit", folder / "case.toml", "--out", folder, *options)
    assert (done.returncode, message in done.stderr) == (2, True)
    assert (folder / "fit.json").read_bytes() == before


@pytest.mark.slow
@pytest.mark.parametrize(("number", "ranks"), [(signal.SIGKILL, 3), (signal.SIGTERM, 1)])
def test_a_killed_fit_goes_on_to_the_very_same_answer(here, number, ranks):
    file = front_file(here)
    journal = here / "cut/fit/journal.jsonl"
    with started("-m", "lvfem", "fit", file, "--out", "cut") as child:
        wait_until(lambda: journal.exists() and journal.read_text().count("\n") > 8, child)
        child.send_signal(number)
        child.wait()
    if number == signal.SIGTERM:
        assert json.loads((here / "cut/fit.json").read_text())["status"] == "interrupted"
    with journal.open("a") as torn:
        torn.write('["0123')
    assert cli("fit", file, "--out", "cut", "--resume", ranks=ranks).returncode == 0
    whole = lvfem.fit(file, out="whole")
    resumed = lvfem.open_fit("cut")
    assert (resumed.parameters, resumed.ensemble) == (whole.parameters, whole.ensemble)
    assert resumed.runs < whole.runs
    assert record("cut")["status"] == "finished"
    assert "0.0" in cli("compare", "cut", "whole").stdout


@pytest.mark.slow
@allow_warning("rival")
def test_a_release_is_placed_and_its_forecast_is_mapped(tmp_path):
    rng = np.random.default_rng(3)
    x, y = rng.uniform(420, 480, (2, 500))
    years = rng.integers(1, 6, 500)

    def density(x, y, t):
        variance = 25 + 2 * 6 * t
        return 25 / variance * np.exp(0.5 * t - ((x - 455) ** 2 + (y - 447) ** 2) / (2 * variance))

    counts = rng.poisson(30 * density(x, y, years))
    file = write_records(tmp_path / "a.csv", x_km=x, y_km=y, year=years, n=counts)
    start = "gaussian(x0, y0, 5)"
    species = lvfem.Species("u", diffusion="D", growth=0.5, competition={"u": 0}, initial=start)
    case = lvfem.Case(
        lvfem.Box([(400, 500), (400, 500)], [25, 25], crs="EPSG:27700"),
        [species],
        end=6,
        parameters={"D": 20, "x0": 440, "y0": 460},
        measure={"threshold": 1},
        observations={
            "$a$": {"file": file, "kind": "poisson", "time": "year", "value": "n", "mean": "30 * u"}
        },
        fit={
            "parameters": {"D": [1, 50], "x0": [420, 480], "y0": [420, 480]},
            "until": 4,
            "starts": 1,
            "ensemble": 12,
        },
    )
    found = lvfem.fit(case, out=tmp_path / "fit")
    assert found.estimates == pytest.approx({"D": 6, "x0": 455, "y0": 447}, abs=0.6)
    assert found.held_out.sets["$a$"].auc > 0.85
    maps = {}
    for name in ("median_t6", "presence_t6", "arrival"):
        with rasterio.open(found.folder / f"forecast/{name}.tif") as tiff:
            maps[name] = tiff.read(1)
            rows, columns = np.indices(tiff.shape) + 0.5
            x, y = np.divide(tiff.transform @ (columns, rows), 1000)
    last = density(x, y, 6)
    assert maps["median_t6"] == pytest.approx(last, abs=0.07 * last.max())
    assert (maps["presence_t6"][last > 1.4] == 1).all() and not maps["presence_t6"][
        last < 0.7
    ].any()
    assert np.isnan(maps["arrival"][last < 0.7]).all()
    is_late = (last > 1.4) & (density(x, y, 2) < 0.5)
    assert density(x, y, maps["arrival"])[is_late] == pytest.approx(1, rel=0.25)
    pictures = [
        "fit/observed",
        "fit/residuals",
        "fit/profiles",
        "forecast/bands",
        "forecast/maps_t6",
    ]
    assert all((found.folder / f"{name}.png").exists() for name in pictures)
