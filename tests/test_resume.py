"""Checkpoints, --resume, and starting from a saved frame."""

import shutil
from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import h5py
import numpy as np
import pytest
import shapely
from landscapes import write_outline, write_raster
from support import (
    COMM,
    SMALL_CASE,
    allow_coarse_grid,
    allow_dips,
    allow_ringing,
    cli,
    collective,
    community,
    distorted_mesh,
    lone,
    paraview_frames,
    record,
    slow,
    totals,
    unit_box,
)

import lvfem
from lvfem.runtime.parallel import on_root

WAYS = {
    "staggered": {"step": 0.05, "degree": 3},
    "imex": {"scheme": "imex", "step": 0.05},
    "positive": {"scheme": "positive", "step": 0.05, "degree": 2},
    "adaptive": {},
}


class Crash(lvfem.Observer):
    def __init__(self, time):
        self.time = time

    def on_step(self, state):
        if state.time > self.time:
            raise ZeroDivisionError


def habitat_of(kind, folder):
    if kind == "raster":
        return lvfem.HabitatFile(
            write_raster(folder / "a.tif", np.kron([[1, 0], [0, 1.0]], np.ones((3, 3))), pixel=0.5)
        )
    if kind == "outline":
        return lvfem.HabitatFile(
            write_outline(folder / "a.geojson", shapely.Point(0, 0).buffer(2)), 0.5, crs="none"
        )
    return (
        lvfem.Box([(0, 3), (0, 2), (0, 1)], [3, 2, 2], ["x"])
        if kind == "cube"
        else lvfem.Box([(0, 3), (0, 2)], [6, 5], ["y"])
    )


@pytest.mark.slow
@pytest.mark.collective
@pytest.mark.parametrize(
    ("way", "kind"),
    [
        *((way, "box") for way in WAYS),
        ("imex", "cube"),
        ("staggered", "outline"),
        ("adaptive", "raster"),
    ],
)
@allow_coarse_grid
@allow_dips
@allow_ringing
def test_a_run_goes_on_from_two_ranks_to_three_to_one(way, kind, shared_path):
    species = community(
        [0.1, "0.05 + t/9"],
        [1, 0.8],
        [[1, 2], [0.5, 1]],
        ["noise(1, 1) * (x < 1.5)", "noise(2, 1)"],
    )
    options = {
        "every": 0.25,
        "solver_tolerance": 1e-13,
        "pictures": False,
        "checkpoint_every": 0,
        **WAYS[way],
    }
    case = lvfem.Case(habitat_of(kind, shared_path), species, 1.5, **options)
    out = shared_path / "out"
    whole = lvfem.simulate(case, comm=MPI.COMM_SELF)
    for ranks, crash in ((2, 0.42), (3, 0.99)):
        some = COMM.Split(COMM.rank < ranks)
        if COMM.rank < ranks:
            with pytest.raises(ZeroDivisionError):
                lvfem.simulate(case, out, resume=True, observers=[Crash(crash)], comm=some)
        some.Free()
        COMM.Barrier()
    on_root(COMM, lambda: lvfem.simulate(case, out, resume=True, comm=MPI.COMM_SELF).steps)
    assert list(totals(out)["time"]) == list(whole.times)
    assert record(out)["steps"] == whole.steps
    assert len(list(out.glob("frames/*"))) == len(whole.times) + 1
    for result in (lvfem.open(out), lvfem.simulate(case, out, resume=True)):
        assert result.totals["u1"] == pytest.approx(whole.totals["u1"], rel=1e-10)
        for time in whole.times:
            # Where pixels touch at a corner, one place has two values.
            at = whole.points[np.ptp(whole.points, axis=1) > 0]
            assert result.density("u2", at, time) == pytest.approx(
                whole.density("u2", at, time), abs=1e-10
            )


@pytest.mark.parametrize(("first_ranks", "later_ranks"), [(1, 1), slow(2, 3)])
def test_a_later_end_extends_a_run_and_other_changes_are_refused(first_ranks, later_ranks, here):
    Path("pair.toml").write_text(SMALL_CASE)
    assert cli("run", "pair.toml", "--resume", ranks=first_ranks).returncode == 0
    changed = cli(
        "run",
        "pair.toml",
        "--resume",
        "--set",
        "parameters.pressure=0.6",
        "--set",
        "time.end=0.5",
        ranks=first_ranks,
    )
    assert changed.returncode == 2
    assert "parameters.pressure was 0.5, and is now 0.6" in changed.stderr
    assert "time.end was 1, and is now 0.5" in changed.stderr
    done = cli(
        "run",
        "pair.toml",
        "--resume",
        "--set",
        "time.end=2",
        "--set",
        "output.checkpoint_every=5",
        ranks=later_ranks,
    )
    assert "checkpoint at t = 1" in done.stdout
    assert cli("run", "pair.toml", "--set", "time.end=2").returncode == 0
    assert totals("results/pair")["red_total"] == pytest.approx(
        totals("results/pair-2")["red_total"], rel=1e-7
    )
    assert list(lvfem.open("results/pair").times) == [0, 0.5, 1, 1.5, 2]
    unsure = cli("run", "pair.toml", "--resume", "--set", "time.end=3")
    assert unsure.returncode == 2
    assert "Say which to resume with --out" in unsure.stderr


@pytest.mark.collective
def test_a_changed_input_file_is_a_changed_case(shared_path):
    def run(value):
        path = write_raster(shared_path / "a.tif", np.full((2, 2), value))
        lvfem.simulate(
            lvfem.Case(unit_box("quadrilateral", 2), lone({"file": path}), 1, pictures=False),
            shared_path / "out",
            resume=True,
        )

    run(1.0)
    run(1.0)
    with pytest.raises(lvfem.InputError, match=r"species\.u\.initial\.file was .*checksum"):
        run(2.0)


@pytest.mark.parametrize(
    "damage",
    [collective("cut"), "empty", collective("one bit"), "later format", collective("frame")],
)
def test_a_damaged_checkpoint_is_refused_and_nothing_is_lost(damage, shared_path):
    case = lvfem.Case(unit_box("interval", 500), lone("1 + x"), 0.01, step=0.005, pictures=False)
    out = shared_path / "out"
    lvfem.simulate(case, out)
    path = out / "checkpoint.h5"

    def spoil():
        with h5py.File(path, "r+") as file:
            file.attrs["format"] += damage == "later format"
            file["fields/densities"][7] += (damage == "one bit") * 2.0**-52
        content = path.read_bytes()
        path.write_bytes(content[: {"cut": len(content) - 100, "empty": 0}.get(damage)])
        if damage == "frame":
            (out / "frames/000001.h5").unlink()
        return {file: file.read_bytes() for file in out.rglob("*.*")}

    before = on_root(COMM, spoil)
    words = {"later format": "has format 2", "frame": "000001.h5 is missing"}.get(
        damage, "checkpoint.h5 is damaged"
    )
    with pytest.raises(lvfem.InputError, match=words):
        lvfem.simulate(replace(case, end=0.02), out, resume=True)
    assert {file: file.read_bytes() for file in out.rglob("*.*")} == before


@pytest.mark.collective
def test_a_saved_frame_starts_another_case_on_another_mesh(shared_path):
    first = lvfem.Case(
        distorted_mesh("triangle"),
        lone("1 + x * y", diffusion=0, growth=1),
        1,
        every=0.5,
        pictures=False,
    )
    lvfem.simulate(first, shared_path / "first")
    start = {"file": shared_path / "first", "time": 0.5}
    second = lvfem.simulate(
        lvfem.Case(unit_box("quadrilateral", 7), lone(start), 0.01, pictures=False),
        shared_path / "second",
    )
    assert second.density("u", time=0) == pytest.approx(
        np.exp(0.5) * (1 + second.points.prod(axis=1)), rel=1e-5
    )
    on_root(COMM, lambda: shutil.rmtree(shared_path / "first"))
    assert lvfem.simulate(lvfem.load_case(shared_path / "second/case.toml")).totals[
        "u"
    ] == pytest.approx(second.totals["u"])
    wider = lvfem.Case(
        lvfem.Box([(0, 3), (0, 1)], [6, 2]), lone({"file": shared_path / "second"}), 0.01
    )
    with pytest.raises(lvfem.InputError, match=r"is outside the habitat of .* Give fill"):
        lvfem.simulate(wider)


@pytest.mark.slow
@pytest.mark.paraview
def test_paraview_opens_an_extended_run(here):
    Path("pair.toml").write_text(SMALL_CASE)
    assert cli("run", "pair.toml", "--resume", ranks=2).returncode == 0
    assert cli("run", "pair.toml", "--resume", "--set", "time.end=2", ranks=3).returncode == 0
    (frames,) = paraview_frames("results/pair")
    assert [frame["time"] for frame in frames] == [0, 0.5, 1, 1.5, 2]
    highest = [frame["grids"][0]["fields"]["red"][-1] for frame in frames]
    assert highest == list(totals("results/pair")["red_max"])
