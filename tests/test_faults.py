"""Kills, signals, full disks and errors on one rank."""

import errno
import os
import signal
import subprocess
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from forked import start_forked
from support import (
    SMALL_CASE,
    cli,
    lone,
    paraview_frames,
    python,
    record,
    start,
    totals,
    unit_box,
    wait_until,
)

import lvfem
from lvfem.store.run import SavedRun

ENDLESS = ["run", "pair.toml", "--out", "out", "--set", "time.end=9000", "--set", "output.every=5"]


@pytest.fixture(autouse=True)
def case_file(here):
    Path("pair.toml").write_text(SMALL_CASE)


def has_changed(pattern, since):
    with suppress(FileNotFoundError):
        return any(file.stat().st_mtime > since for file in Path().glob(pattern))


def frames_listed(folder):
    index = Path(folder, "solution.xdmf")
    return SavedRun.open(Path(folder)).times if index.exists() else ()


def test_thirty_kills_lose_nothing():
    random, cache = np.random.default_rng(7), Path("cache").absolute()
    arguments = [
        "run",
        "pair.toml",
        "--out",
        "out",
        "--resume",
        "--set=output.every=0.1",
        "--set=output.checkpoint_every=0.01",
    ]
    snapshots, unfinished_writes, times, end = [], 0, (), 0
    for kill in range(30):
        end = max(end, round(0.1 * len(times)) + 40)
        child, begun = (
            start_forked(*arguments, f"--set=time.end={end}", LVFEM_CACHE=str(cache)),
            time.time(),
        )
        wait_until(
            partial(has_changed, "cache/forms/*.c" if kill < 4 else "out/totals.csv", begun), child
        )
        if kill >= 4 and kill % 2 == 0:
            wait_until(lambda before=times: len(frames_listed("out")) > len(before) + 1, child)
        time.sleep(random.uniform(0, 0.06))
        if kill >= 4 and kill % 2:
            wait_until(
                partial(has_changed, random.choice(["out/*.h5.part", "out/frames/*.part"]), begun),
                child,
            )
        os.killpg(child.pid, signal.SIGKILL)
        child.join()
        unfinished_writes += any(Path("out").rglob("*.part"))
        times = frames_listed("out")
        assert list(times) == pytest.approx(0.1 * np.arange(len(times)))
        assert all(
            np.isfinite(SavedRun.open(Path("out")).frame(k)).all() for k in range(len(times))[-3:]
        )
        if times and len(snapshots) < 2:
            snapshots.append(
                (
                    subprocess.check_call(["cp", "-r", "out", f"killed{kill}"]) or f"killed{kill}",
                    len(times),
                )
            )
    assert unfinished_writes and times
    assert [len(frames) for frames in paraview_frames(*dict(snapshots))] == [
        count for _, count in snapshots
    ]
    assert cli(*arguments, f"--set=time.end={end}", env={"LVFEM_CACHE": str(cache)}).returncode == 0
    whole = lvfem.simulate(lvfem.load_case("pair.toml", [f"time.end={end}", "output.every=0.1"]))
    assert list(totals("out")["time"]) == list(frames_listed("out")) == list(whole.times)
    assert totals("out")["grey_total"] == pytest.approx(whole.totals["grey"], rel=1e-7)


@pytest.mark.parametrize(
    ("ranks", "number"),
    [
        (1, signal.SIGINT),
        (3, signal.SIGTERM),
        pytest.param(2, signal.SIGINT, marks=pytest.mark.slow),
    ],
)
def test_signals_write_checkpoints_and_readers_do_no_harm(ranks, number):
    child = start(*ENDLESS, ranks=ranks)
    wait_until(lambda: len(frames_listed("out")) > 1, child)
    with (
        h5py.File("out/frames/mesh.h5"),
        h5py.File("out/frames/000000.h5"),
        Path("out/solution.xdmf").open(),
    ):
        assert not Path("out/checkpoint.h5").exists()
        child.send_signal(signal.SIGUSR1)
        wait_until(Path("out/checkpoint.h5").exists, child)
        with h5py.File("out/checkpoint.h5"):
            for flag in ("--resume", "--overwrite"):
                second = cli(*ENDLESS, flag)
                assert second.returncode == 2 and "another run is writing" in second.stderr
            child.send_signal(number)
            message = child.communicate(timeout=60)[1]
    assert (
        child.returncode == 128 + number
        and message.count("stopped by") == 1
        and "--resume" in message
    )
    stopped = record("out")
    assert stopped["status"] == "interrupted"
    with h5py.File("out/checkpoint.h5") as file:
        assert f'"steps": {stopped["steps"]},' in file["contents"][:].tobytes().decode()


def test_the_index_is_valid_while_it_grows_and_is_seldom_written_whole():
    sizes, files = [], []

    def look(state):
        sizes.append(len(list(ElementTree.parse("out/solution.xdmf").iter("Time"))))
        files.append(Path("out/solution.xdmf").stat().st_size)

    lvfem.simulate(
        lvfem.Case(unit_box("interval", 2), lone(1), 300, step=1, every=1, pictures=False),
        "out",
        observers=[look],
    )
    assert sizes == list(range(1, 302)) and len(set(files)) <= 4
    assert "<?room" not in Path("out/solution.xdmf").read_text()


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("frames/000004.h5.part", 1),
        ("checkpoint.h5.part", 3),
        pytest.param("frames/000004.h5.part", 3, marks=pytest.mark.slow),
    ],
)
def test_a_full_disk_ends_cleanly_and_the_run_resumes(name, ranks):
    assert cli("run", "pair.toml", "--out", "out").returncode == 0
    script = f"""
import os, lvfem.cli.main, lvfem.observers.time_series as table
usual = table.Table.on_output
def fill(self, state):
    if state.space.comm.rank == 0 and state.time == 1.5:
        os.symlink("/dev/full", "out/{name}")
    usual(self, state)
table.Table.on_output = fill
lvfem.cli.main.main()
"""
    arguments = ["run", "pair.toml", "--out", "out", "--resume", "--set", "time.end=2"]
    done = python("-c", script, *arguments, ranks=ranks, timeout=100)
    assert (
        done.returncode == 1
        and done.stderr.count(os.strerror(errno.ENOSPC)) == 1
        and "Traceback" not in done.stderr
    )
    assert record("out")["status"] == "failed" and frames_listed("out")[:4] == (0, 0.5, 1, 1.5)
    assert "checkpoint at t = 1" in cli(*arguments).stdout
    assert list(totals("out")["time"]) == [0, 0.5, 1, 1.5, 2]


FAULTS = {
    "coefficient": "simulate(replace(case, parameters={'pressure': lambda x, t: x + (0.499 < t < 0.501 and fail())}))",
    "observer": "simulate(case, observers=[lambda state: state.time and fail()])",
    "before a collective call": "simulate(case, observers=[lambda state: state.time and (fail(), state.totals())])",
    "between steps": "with lvfem.Simulation(case) as run: run.step(); fail(); run.step()",
}


@pytest.mark.parametrize("fault", FAULTS)
def test_an_error_on_one_rank_ends_all_with_one_message(fault):
    Path("script.py").write_text(f"""
from dataclasses import replace
from mpi4py import MPI
import lvfem
case = lvfem.load_case("pair.toml", ["time.step=0.5", "output.every=0.2", "time.end=0.7"])
def simulate(case, **options):
    lvfem.simulate(case, 'out', **options)
def fail():
    if MPI.COMM_WORLD.rank == 1:
        raise OverflowError("the " + "weather")
    return 0
{FAULTS[fault]}
""")
    done = python("script.py", ranks=3 if fault == "observer" else 2, timeout=100)
    assert done.returncode != 0 and done.stderr.count("OverflowError: the weather") == 1, (
        done.stderr
    )
    if "simulate" in FAULTS[fault]:
        assert (
            record("out")["status"] == "failed"
            and "the weather" in record("out")["reason"]
            and frames_listed("out")
        )


def test_two_runs_started_together_get_a_folder_each():
    children = [start("run", "pair.toml") for _ in range(2)]
    assert [child.communicate() and child.returncode for child in children] == [0, 0]
    assert [record(f"results/{name}")["status"] for name in ("pair", "pair-2")] == ["finished"] * 2


@pytest.mark.parametrize(
    "options", [{"step": 0.001}, {"scheme": "adaptive", "step": 0.001}], ids=str
)
def test_nothing_piles_up_over_many_steps(options):
    import gc

    with lvfem.Simulation(
        lvfem.Case(unit_box("interval", 2), lone("1 + x", growth=1, crowding=1), 2, **options)
    ) as run:
        counts = [
            run.advance(time) or gc.collect() * 0 + len(gc.get_objects()) for time in (0.5, 2)
        ]
    assert counts[1] - counts[0] < 100
