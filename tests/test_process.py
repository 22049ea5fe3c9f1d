"""No fault of the process goes unreported, and none that need not end a run does so."""

import http.server
import os
import signal
import subprocess
import threading
from pathlib import Path

import h5py
import numpy as np
import pytest
import shapely
from landscapes import write_outline, write_raster
from support import PATIENCE, SMALL_CASE, cli, command, python, record

import lvfem
from lvfem.runtime import launcher
from lvfem.runtime.child import call_in_child
from lvfem.runtime.versions import check_dolfinx
from lvfem.store import hdf5

pytestmark = pytest.mark.usefixtures("here")

ON_ANOTHER_DATUM = """
import {first}, pyproj, lvfem
start = {{"file": "k.tif"}}
species = lvfem.Species("u", diffusion=9, growth=0, competition={{"u": 0}}, initial=start)
case = lvfem.Case(lvfem.HabitatFile("wood.gpkg", 4), [species], 1, pictures=False, geotiff=True)
result = lvfem.simulate(case, "run")
import os
print(round(result.totals["u"][0]), pyproj.network.is_network_enabled(), os.environ["PROJ_NETWORK"])
"""


@pytest.fixture
def small_run():
    Path("pair.toml").write_text(SMALL_CASE)
    return lvfem.simulate(lvfem.load_case("pair.toml"), "run")


@pytest.mark.slow
@pytest.mark.parametrize("first", ["pyogrio", "rasterio"])
def test_proj_is_never_asked_for_a_grid_and_keeps_the_users_setting(first, here):
    requests = []

    class Mock(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            requests.append(self.path)
            self.send_error(404)

    write_outline(here / "wood.gpkg", shapely.box(400e3, 300e3, 420e3, 320e3), "EPSG:27700")
    write_raster(here / "k.tif", np.full((20, 20), 5.0), -3, 53.5, 0.1, "EPSG:4326")
    with http.server.HTTPServer(("127.0.0.1", 0), Mock) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        network = {
            "PROJ_NETWORK": "ON",
            "PROJ_NETWORK_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "PROJ_USER_WRITABLE_DIRECTORY": str(here),
            "no_proxy": "127.0.0.1",
        }
        done = python("-c", ON_ANOTHER_DATUM.format(first=first), env=network)
        assert done.stdout.split() == ["2000", "True", "ON"], done.stderr
        assert requests == []
        # The user's own transform does ask, so the mock would have shown a request.
        own = "import pyproj; pyproj.Transformer.from_crs(27700, 4326).transform(41e4, 31e4)"
        python("-c", own, env=network)
        assert requests
        server.shutdown()


@pytest.mark.slow
def test_a_closed_pipe_does_not_end_a_run():
    Path("pair.toml").write_text(SMALL_CASE)
    reader, writer = os.pipe()
    os.close(reader)
    arguments = command("-m", "lvfem", "run", "pair.toml", "--out", "run")
    environment = launcher.environment_outside_mpi()
    done = subprocess.run(
        arguments, stdout=writer, stderr=writer, env=environment, timeout=PATIENCE
    )
    os.close(writer)
    assert (done.returncode, record("run")["status"]) == (0, "finished")


@pytest.mark.slow
def test_the_request_for_a_checkpoint_harms_no_child():
    assert call_in_child("signal:raise_signal", signal.SIGUSR1) is None


@pytest.mark.slow
def test_a_film_that_ffmpeg_failed_to_write_leaves_the_older_one(small_run, here):
    film = here / "run/pictures/film.mp4"
    film.parent.mkdir()
    film.write_text("the older film")
    failing = here / "ffmpeg"
    failing.write_text("#!/bin/sh\ncat >/dev/null\necho No space left on device >&2\nexit 1\n")
    failing.chmod(0o755)
    done = cli("render", "run", "--film", "mp4", env={"IMAGEIO_FFMPEG_EXE": str(failing)})
    assert done.returncode == 1
    assert "ffmpeg could not write the film (No space left on device)" in done.stderr
    assert film.read_text() == "the older film"


def test_a_damaged_frame_is_refused(small_run):
    with h5py.File("run/frames/000001.h5", "r+") as file:
        file["species0"][3] = 0
    result = lvfem.open("run")
    assert np.isfinite(result.density("red", time=0)).all()
    with pytest.raises(lvfem.RunError, match=r"000001\.h5 is damaged"):
        result.density("red", time=result.times[1])


def test_a_checkpoint_that_does_not_read_back_leaves_the_last_one(small_run, monkeypatch):
    last = Path("run/checkpoint.h5").read_bytes()
    write = hdf5._write_pieces

    def lose_a_piece(path, pieces, durably, spans_machines):
        write(path, pieces[1:] if durably else pieces, durably, spans_machines)

    monkeypatch.setattr(hdf5, "_write_pieces", lose_a_piece)
    with pytest.raises(lvfem.RunError, match="does not read back as it was written"):
        lvfem.simulate(lvfem.load_case("pair.toml", ["time.end=3"]), "run", resume=True)
    assert Path("run/checkpoint.h5").read_bytes() == last


def test_ranks_on_several_machines_write_through(monkeypatch):
    flags = []
    usual = os.open
    monkeypatch.setattr(hdf5, "machine_count", lambda comm: 2)

    def noting(path, flag, *rest, **named):
        flags.append((str(path), flag))
        return usual(path, flag, *rest, **named)

    monkeypatch.setattr(os, "open", noting)
    Path("pair.toml").write_text(SMALL_CASE)
    lvfem.simulate(lvfem.load_case("pair.toml"), "run")
    of_frames = [flag for path, flag in flags if path.endswith(".h5.part")]
    assert len(of_frames) > 3
    assert all(flag & os.O_DSYNC for flag in of_frames)


@pytest.mark.parametrize(
    ("version", "scalar", "words"),
    [("0.10.0.post2", np.float64, "is too old"), ("0.11.0", np.complex128, "complex128 numbers")],
)
def test_an_unsuitable_dolfinx_is_refused_by_name(version, scalar, words):
    with pytest.raises(lvfem.InputError, match=words):
        check_dolfinx(version, scalar)


def test_an_interactive_slurm_shell_is_no_launch(monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "0")
    assert launcher.launched().size == 4
    monkeypatch.setenv("SLURM_PTY_PORT", "40000")
    assert launcher.launched().size == 1


@pytest.mark.slow
def test_pictures_ignore_where_matplotlib_puts_the_origin(small_run, here):
    (here / "upside_down").write_text("image.origin: lower\n")
    pictures = []
    for settings in ({}, {"MATPLOTLIBRC": str(here / "upside_down")}):
        assert cli("render", "run", env=settings).returncode == 0
        pictures.append((here / "run/pictures/overview.png").read_bytes())
    assert pictures[0] == pictures[1]
