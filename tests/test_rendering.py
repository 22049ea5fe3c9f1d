"""lvfem render, lvfem.open, and the script for ParaView."""

import shutil
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from PIL import Image
from support import AWKWARD_NAMES, cli, in_paraview

import lvfem
from lvfem.render import renderer as pictures
from lvfem.render import thinning
from lvfem.store.run import SavedRun

pytestmark = pytest.mark.usefixtures("here")


def stripes(count, dimension=2, names=None, **options):
    """Each species holds a stripe, and fades."""
    species = [
        lvfem.Species(
            name,
            diffusion=0,
            growth=-0.1,
            competition={name: 0},
            initial=f"{k + 1} * ({k} <= x <= {k + 0.99})",
        )
        for k, name in enumerate(names or [f"s{k}" for k in range(count)])
    ]
    box = lvfem.Box([(0, count), (0, 4)][:dimension], [8 * count, 2][:dimension])
    return lvfem.simulate(lvfem.Case(box, species, 4, every=1, pictures=False, **options), "out")


def share_of(colour, picture):
    return (
        np.abs(np.array(picture.convert("RGB"), dtype=int) - list(bytes.fromhex(colour))).max(
            axis=-1
        )
        < 12
    ).mean()


@pytest.mark.slow
def test_films_and_stills_of_twelve_species():
    stripes(12)
    assert cli("render", "out", "--film", "mp4", "--totals", ranks=3).returncode == 0
    assert imageio_ffmpeg.count_frames_and_secs("out/pictures/film.mp4")[0] == 5
    assert (
        cli("render", "out", "--film", "gif", "--times", "0,3", "--palette", "safe").returncode == 0
    )
    with Image.open("out/pictures/film_safe.gif") as film:
        assert film.n_frames == 2
        assert min(share_of(colour, film) for colour in ("88ccee", "999933", "6699cc")) > 0.01
    assert cli("render", "out", "--species", "s3", "--times", "0").returncode == 0
    alone = Image.open("out/pictures/000000_t0_species4.png")
    assert share_of("440154", alone) / share_of("fde725", alone) == pytest.approx(12, rel=0.3)
    for arguments, words in (
        (["--times", "2.4"], "nearest output time is 2"),
        (["--species", "s33"], 'Did you mean "s3"'),
        (["--space-time"], "needs a 1D run"),
        (["--geotiff"], "no coordinate system"),
    ):
        done = cli("render", "out", *arguments)
        assert done.returncode == 2
        assert words in done.stderr
    Path("out/pictures/mine.png").touch()
    assert cli("run", "out/case.toml", "--out", "out", "--overwrite").returncode == 0
    assert [file.name for file in Path("out/pictures").iterdir()] == ["mine.png"]


def test_a_space_time_diagram_fades_upwards():
    stripes(2, dimension=1)
    assert cli("render", "out", "--space-time", "--film", "gif").returncode == 0
    pixels = np.array(Image.open("out/pictures/space-time.png").convert("RGB"))
    early, late = (pixels[round(part * len(pixels)), pixels.shape[1] // 4] for part in (0.83, 0.05))
    assert list(early) == [0, 255, 0]
    assert late[1] == pytest.approx(255 * np.exp(-0.4), abs=2)


@pytest.mark.slow
def test_saved_results_open_like_fresh_ones_after_a_move():
    fresh = stripes(3, degree=3)
    frame = fresh.density("s1", time=2)
    shutil.move("out", "elsewhere")
    saved = lvfem.open("elsewhere")
    assert repr(saved) == repr(fresh)
    assert (saved.status, saved.reason) == (
        fresh.status,
        fresh.reason,
    )
    assert np.array_equal(saved.points, fresh.points)
    assert np.array_equal(saved.density("s1", time=2), frame)
    assert saved.density("s1", (1.5, 1)) == pytest.approx(2 * np.exp(-0.4), rel=1e-4)
    assert saved.plot("picture.png", time=[0, 4]).axes[1].get_title() == "t = 4"


@pytest.mark.slow
@pytest.mark.paraview
def test_paraview_shows_the_blended_colours():
    stripes(4, names=AWKWARD_NAMES)
    shutil.move("out", "it's here")
    in_paraview("it's here/paraview_view.py", "shot.png", with_display=True)
    shot = Image.open("shot.png")
    faded = ["00ab00", "0000ab", "ab0000", "ab9000"]
    assert min(share_of(colour, shot) for colour in faded) > 0.05


@pytest.mark.slow
def test_a_huge_run_is_drawn_from_a_sample(monkeypatch):
    species = [lvfem.Species("u", diffusion=0, growth=0, capacity=1, initial="x <= 1 and y <= 1")]
    lvfem.simulate(
        lvfem.Case(lvfem.Box([(0, 4), (0, 2)], [80, 40]), species, 1, pictures=False), "out"
    )
    monkeypatch.setattr(thinning, "MOST_NODES_DRAWN", 2000)
    run = SavedRun.open(Path("out"))
    scene = pictures.scene_of(run)
    with run.mesh() as file:
        shifts = file["points"][:][scene.nodes, :2] - scene.points.T
    assert len(scene.nodes) <= 2000
    assert np.abs(shifts.mean(axis=0)).max() < 0.005
    picture = Image.open(pictures.Renderer(Path("out")).pictures()[0])
    assert share_of("000000", picture) / share_of("00ff00", picture) == pytest.approx(7, rel=0.2)
