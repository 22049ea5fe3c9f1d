"""Results that lvfem 0.1.0 wrote still open, render and resume. data/README.md describes them."""

import csv
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import rasterio
from PIL import Image
from support import DATA, cli, paraview_frames, record, slow, totals

import lvfem

pytestmark = pytest.mark.usefixtures("here")

RUNS = {
    "staggered": "format1",
    "adaptive": "landscape1",
    "imex": "sweep1/runs/method.scheme_imex_pressure_0.5_14dfad88",
    "positive": "sweep1/runs/method.scheme_positive_pressure_0.5_5e66b1c2",
}
SWEEP = ["sweep", "rivals.toml", "--out", "old", "--vary", "method.scheme=imex,positive"]


def copy_run(scheme):
    shutil.copytree(DATA / RUNS[scheme], "old")


def succeed(*arguments, ranks=1):
    done = cli(*arguments, ranks=ranks)
    assert done.returncode == 0, done.stderr
    return done.stdout


def columns(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    numbers = [[float(cell or "nan") for cell in row] for row in rows]
    return dict(zip(header, np.transpose(numbers), strict=True))


def checkpoint_names(folder):
    with h5py.File(Path(folder, "checkpoint.h5")) as file:
        # JSON follows the eight digits of its checksum.
        contents = json.loads(file["contents"][8:].tobytes())
        return {*file["fields"], *contents["facts"], *contents["history"]}


def dotted_keys(table, prefix=""):
    keys = set()
    for key, value in table.items():
        keys.add(prefix + key)
        if isinstance(value, dict):
            keys |= dotted_keys(value, f"{prefix}{key}.")
    return keys


def sweep_rows():
    return list(csv.DictReader(Path("old/sweep.csv").read_text().splitlines()))


@pytest.mark.parametrize("scheme", RUNS)
def test_a_stored_run_opens_whole(scheme):
    copy_run(scheme)
    result = lvfem.open("old")
    stored = record("old")
    for key in ("status", "reason", "time", "steps", "died_out", "seconds"):
        assert getattr(result, key) == stored[key]
    assert list(result.warnings) == stored["warnings"]
    assert result.names == ("red", "grey")
    assert len(result.points) == stored["nodes"]

    table = totals("old")
    assert list(result.times) == list(table["time"])
    for name in result.names:
        assert list(result.totals[name]) == list(table[f"{name}_total"])
        assert list(result.minima[name]) == list(table[f"{name}_min"])
        assert list(result.maxima[name]) == list(table[f"{name}_max"])

    with h5py.File("old/frames/mesh.h5") as file:
        points = file["points"][:, :2]
    for index, time in enumerate(result.times):
        with h5py.File(f"old/frames/{index:06}.h5", locking=False) as file:
            assert result.density("red", points, time) == pytest.approx(file["species0"][:])
            assert result.density("grey", points, time) == pytest.approx(file["species1"][:])


def test_a_stored_landscape_has_its_measurements_and_arrival_times():
    copy_run("adaptive")
    result = lvfem.open("old")
    for table in ("points", "regions", "areas", "diversity", "fronts"):
        for column, values in columns(f"old/{table}.csv").items():
            np.testing.assert_array_equal(result.measurements[table][column], values)
    with h5py.File("old/frames/mesh.h5") as mesh, h5py.File("old/frames/arrival.h5") as arrival:
        places = map(tuple, mesh["points"][:, :2].round(6))
        stored = dict(zip(places, arrival["species1"][:], strict=True))
    expected = [stored[tuple(point)] for point in result.points.round(6)]
    np.testing.assert_array_equal(result.arrival("grey"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["staggered", "adaptive"])
def test_a_stored_run_renders(scheme):
    copy_run(scheme)
    succeed("render", "old", "--times", "1", "--species", "grey")
    succeed("render", "old", "--totals")
    assert Path("old/pictures/totals.png").exists()
    pixels = np.array(Image.open("old/pictures/000002_t1_species2.png").convert("RGB"))
    is_coloured = np.ptp(pixels, axis=-1) > 40
    assert is_coloured.mean() > 0.2


def test_a_stored_landscape_gives_its_geotiffs_again():
    copy_run("adaptive")
    shutil.rmtree("old/maps")
    succeed("render", "old", "--geotiff")
    name = "maps/000002_t1.tif"
    with rasterio.open(DATA / "landscape1" / name) as stored, rasterio.open(f"old/{name}") as new:
        assert new.crs == stored.crs
        assert new.transform == stored.transform
        assert new.read() == pytest.approx(stored.read(), rel=1e-6, nan_ok=True)


@pytest.mark.paraview
@pytest.mark.slow
def test_paraview_opens_stored_runs():
    found = paraview_frames(DATA / "format1", DATA / "landscape1")
    assert [[frame["time"] for frame in frames] for frames in found] == [[0, 0.5, 1]] * 2


@pytest.mark.parametrize("scheme", RUNS)
@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_a_stored_run_resumes_to_what_its_release_got(scheme, ranks):
    copy_run(scheme)
    before = totals("old")
    done = cli("run", "old/case.toml", "--out=old", "--resume", "--set=time.end=2", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert "Going on from the checkpoint at t = 1" in done.stdout
    # The landscape's map is finer than its cells, and its release took a plain mean of it.
    has_fine_map = scheme == "adaptive"
    assert ("ignored detail finer than the cells, in species." in done.stderr) == has_fine_map
    expected = json.loads((DATA / "resumed1.json").read_text())[RUNS[scheme]]
    for column, values in totals("old").items():
        assert list(values[: len(before[column])]) == list(before[column])
        assert values[-1] == pytest.approx(expected[column], rel=0.2 if has_fine_map else 1e-6)


def test_a_resumed_landscape_keeps_its_arrival_times_and_adds_to_them():
    copy_run("adaptive")
    before = lvfem.open("old").arrival("grey")
    succeed("run", "old/case.toml", "--out", "old", "--resume", "--set", "time.end=2")
    resumed = lvfem.open("old")
    after = resumed.arrival("grey")
    had_arrived = np.isfinite(before)
    assert list(after[had_arrived]) == list(before[had_arrived])
    assert 1 < np.nanmin(after[~had_arrived]) < 2
    assert list(resumed.measurements["fronts"]["time"]) == [0, 0.5, 1, 1.5, 2]


@pytest.mark.parametrize("scheme", RUNS)
def test_a_new_run_is_stored_under_the_released_names(scheme):
    stored = DATA / RUNS[scheme]
    succeed("run", stored / "case.toml", "--out", "new")
    for path in stored.rglob("*.*"):
        assert Path("new", path.relative_to(stored)).exists()
    for path in stored.glob("*.csv"):
        assert list(columns(Path("new", path.name))) == list(columns(path))
    for path in stored.glob("frames/*.h5"):
        with h5py.File(path) as old, h5py.File(Path("new/frames", path.name)) as new:
            assert set(old) <= set(new)
    assert checkpoint_names(stored) <= checkpoint_names("new")
    assert dotted_keys(record(stored)) <= dotted_keys(record("new"))
    for key, value in record(stored)["signature"].items():
        assert record("new")["signature"][key] == value


def test_a_stored_sweep_is_refused_for_another_case():
    shutil.copytree(DATA / "sweep1", "old")
    shutil.copy(DATA / "sweep1.toml", "rivals.toml")
    done = cli(*SWEEP, "--resume", "--set", "species.grey.growth=2")
    assert done.returncode == 2
    assert "species.grey.growth was 0.8, and is now 2" in done.stderr


@pytest.mark.slow
def test_a_stored_sweep_resumes_with_more_values_and_is_drawn_again():
    shutil.copytree(DATA / "sweep1", "old")
    shutil.copy(DATA / "sweep1.toml", "rivals.toml")
    before = sweep_rows()
    Path("old/sweep.png").unlink()
    done = cli(*SWEEP, "--resume", "--vary", "parameters.pressure=0.5,1/0,0.7")
    assert "2 of 6 runs failed" in done.stderr
    assert done.stdout.count("done already") == 2

    after = sweep_rows()
    assert [row["status"] for row in after] == ["finished", "failed", "finished"] * 2
    for old, new in ((before[0], after[0]), (before[2], after[3])):
        assert old.items() <= new.items()
    assert float(after[2]["red_total"]) < float(after[0]["red_total"])
    assert Path("old/sweep.png").exists()
    stored = json.loads((DATA / "sweep1/sweep.json").read_text())
    assert dotted_keys(stored) <= dotted_keys(json.loads(Path("old/sweep.json").read_text()))
