import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import (
    AWKWARD_NAMES,
    CELL_TYPES,
    COMM,
    ROOT,
    SMALL_CASE,
    allow_coarse_grid,
    allow_ringing,
    cli,
    collective,
    lone,
    paraview_frames,
    python,
    record,
    totals,
    unit_box,
)

import lvfem
from lvfem.render.figures import panel_maker
from lvfem.render.renderer import scene_of
from lvfem.store.run import SavedRun


def awkward_case(habitat, **options):
    species = [
        lvfem.Species(name, diffusion=0.1, growth=1, capacity=1, initial=f"0.1 * {k + 1} * (1 + x)")
        for k, name in enumerate(AWKWARD_NAMES)
    ]
    return lvfem.Case(habitat, species, 0.3, step=0.1, every=0.1, **options)


@pytest.mark.slow
@pytest.mark.paraview
@allow_ringing
@allow_coarse_grid
def test_paraview_reads_every_node_of_every_element_under_any_name(here):
    cases = {
        shape: awkward_case(unit_box(shape, 2, periodic=["x"]), degree=2, pictures=False)
        for shape in CELL_TYPES
    }
    results = [lvfem.simulate(case, f"a b & c/{shape}") for shape, case in cases.items()]
    Path("a b & c").rename("moved é")
    for shape, result, frames in zip(
        cases, results, paraview_frames(*(f"moved é/{shape}" for shape in cases)), strict=True
    ):
        assert [frame["time"] for frame in frames] == [0, 0.1, 0.2, 0.3]
        for k, frame in enumerate(frames):
            (grid,) = frame["grids"]
            assert grid["points"] == 5 ** CELL_TYPES[shape]
            assert grid["cells"] == 4 ** CELL_TYPES[shape] * {"triangle": 2, "tetrahedron": 6}.get(
                shape, 1
            )
            assert grid["fields"] == {
                name: ["double", result.minima[name][k], result.maxima[name][k]]
                for name in AWKWARD_NAMES
            }


@pytest.fixture(scope="module")
def spiral(tmp_path_factory):
    """The results folder of a short demo on three ranks."""
    folder = tmp_path_factory.mktemp("demo")
    settings = ["--set=habitat.cells=[100,100]", "--set=time.end=10"]
    done = python("-m", "lvfem.demo", "spiral", *settings, ranks=3, cwd=folder)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Results are in results/spiral") == 1
    return folder / "results/spiral"


@pytest.mark.slow
@pytest.mark.paraview
def test_a_demo_on_three_ranks_is_whole_in_paraview(spiral):
    (frames,) = paraview_frames(spiral)
    assert [(frame["time"], frame["grids"][0]["cells"]) for frame in frames] == [
        (t, 100**2) for t in range(11)
    ]


def test_a_demo_on_three_ranks_is_whole_in_its_pictures(spiral):
    pictures = sorted((spiral / "pictures").iterdir())
    assert [picture.name for picture in pictures] == [
        "000000_t0.png",
        "000010_t10.png",
        "overview.png",
    ]
    pixels = np.array(Image.open(pictures[0]).convert("RGB")).reshape(-1, 3).astype(int)
    red, green, blue = np.bincount(pixels[np.ptp(pixels, axis=1) > 100].argmax(axis=1))
    assert np.array([green, blue, red]) / (red + green + blue) == pytest.approx(
        [0.079, 0.460, 0.460], abs=0.01
    )


@pytest.mark.slow
def test_a_screenshot_puts_each_colour_where_its_species_is(here):
    starts = {"a": "x < 1 and y > 1.5", "b": "0.5 * (x > 3)"}
    species = [
        lvfem.Species(name, diffusion=0, growth=0, capacity=1, initial=start)
        for name, start in starts.items()
    ]
    lvfem.simulate(
        lvfem.Case(lvfem.Box([(0, 4), (0, 2)], [16, 8]), species, 1, step=1, pictures=False), "out"
    )
    run = SavedRun.open(Path("out"))
    with panel_maker(scene_of(run), np.ones(2)) as make_panel:
        first, second = (
            make_panel(0, densities).content for densities in (run.frame(0), run.frame(0)[::-1])
        )
    assert [first[0, 0].tolist(), first[-1, 0].tolist(), first[-1, -1].tolist()] == [
        [0, 255, 0],
        [0, 0, 0],
        [0, 0, 128],
    ]
    assert second[0, 0].tolist() == [0, 0, 255]


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell_type", ["hexahedron", collective("triangle"), collective("interval")]
)
@allow_coarse_grid
def test_the_folder_has_all_its_parts_and_its_case_runs_again(cell_type, shared_path):
    folder = shared_path / "out"
    result = lvfem.simulate(awkward_case(unit_box(cell_type, 2), times=[0.2]), folder)
    found = record(folder)
    assert (found["status"], found["time"], found["steps"], found["ranks"]) == (
        "finished",
        0.3,
        3,
        COMM.size,
    )
    assert found["nodes"] == 3 ** CELL_TYPES[cell_type]
    assert set(found["seconds"]) == {"setup", "stepping", "output"}
    assert sorted(path.name for path in (folder / "pictures").iterdir()) == [
        "000002_t0.2.png",
        "overview.png",
    ]
    assert list(totals(folder)) == [
        "time",
        *(f"{name}_{part}" for name in AWKWARD_NAMES for part in ("total", "min", "max")),
    ]
    assert totals(folder)["écureuil_total"][0] == pytest.approx(0.3)
    again = lvfem.simulate(lvfem.load_case(folder / "case.toml"))
    for name in AWKWARD_NAMES:
        assert (
            list(totals(folder)[f"{name}_total"])
            == list(result.totals[name])
            == list(again.totals[name])
        )


def test_a_matrix_travels_with_the_results(here):
    Path("m.csv").write_text(",a,b\na,1,2\nb,0.5,1\n")
    species = [lvfem.Species(name, diffusion=1, growth=1, initial=0.5) for name in "ab"]
    first = lvfem.simulate(
        lvfem.Case(
            unit_box("interval", 2), species, 1, step=0.1, competition="m.csv", pictures=False
        ),
        "out",
    )
    assert first.totals["a"][-1] < 0.5 < first.totals["b"][-1]
    Path("m.csv").unlink()
    shutil.move("out", "elsewhere")
    assert cli("run", "elsewhere/case.toml", "--out", "elsewhere", "--overwrite").returncode == 0
    assert totals("elsewhere")["a_total"][-1] == first.totals["a"][-1]
    assert Path("elsewhere/inputs/m.csv").exists()


def test_a_case_with_python_functions_says_so(here):
    lvfem.simulate(
        lvfem.Case(unit_box("interval", 2), lone(lambda x: x), 0.1, step=0.1, pictures=False), "out"
    )
    assert "species.u.initial" in Path("out/case.toml").read_text().split("\n\n")[0]
    with pytest.raises(lvfem.InputError, match="was a Python function"):
        lvfem.load_case("out/case.toml")


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_a_second_run_never_touches_the_first(here):
    Path("pair.toml").write_text(SMALL_CASE)
    assert cli("run", "pair.toml").returncode == 0
    Path("results/pair/frames/notes.txt").write_text("mine")
    first = snapshot("results/pair")
    assert "results/pair-2" in cli("run", "pair.toml").stdout
    refused = cli("run", "pair.toml", "--out", "results/pair")
    assert refused.returncode == 2
    assert "--overwrite" in refused.stderr
    assert cli("run", "pair.toml", "--overwrite", "--set", "time.step=-1").returncode == 2
    assert snapshot("results/pair") == first
    assert cli("run", "pair.toml", "--overwrite", "--unset", "output.every").returncode == 0
    assert sorted(path.name for path in Path("results/pair/frames").iterdir()) == [
        "000000.h5",
        "000001.h5",
        "mesh.h5",
        "notes.txt",
    ]
    assert list(totals("results/pair")["time"]) == [0, 1]


def test_a_users_own_case_file_is_never_overwritten(here):
    Path("case.toml").write_text(SMALL_CASE)
    with pytest.raises(lvfem.InputError, match="in the way"):
        lvfem.simulate(lvfem.load_case("case.toml"), ".", overwrite=True)
    assert Path("case.toml").read_text() == SMALL_CASE


@pytest.mark.slow
def test_a_renderer_that_aborts_leaves_the_data_whole_and_render_draws_later(here):
    Path("broken").mkdir()
    Path("broken/pyvista.py").write_text("import os; os.abort()")
    Path("pair.toml").write_text(SMALL_CASE)
    done = cli(
        "run",
        "pair.toml",
        "--unset",
        "output.pictures",
        "--out",
        "my run",
        ranks=3,
        env={"PYTHONPATH": os.pathsep.join(["broken", str(ROOT)])},
    )
    assert done.returncode == 0
    assert done.stderr.count("SIGABRT") == done.stderr.count("lvfem render 'my run'") == 1
    assert record("my run")["status"] == "finished"
    assert "no pictures" in record("my run")["warnings"][0]
    assert cli("render", "my run", ranks=3).stdout.count("Drew 4 pictures") == 1
    assert len(list(Path("my run/pictures").glob("*.png"))) == 4
