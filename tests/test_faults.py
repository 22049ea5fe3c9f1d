"""Signals, full disks and errors on one rank."""

import errno
import gc
import os
import signal
from contextlib import ExitStack
from pathlib import Path
from xml.etree import ElementTree

import h5py
import pytest
from support import (
    OBSERVED_CLI,
    PATIENCE,
    SMALL_CASE,
    cli,
    frames_listed,
    lone,
    python,
    record,
    started,
    totals,
    unit_box,
    wait_until,
)

import lvfem

# No machine gets through its hundred million steps, or to its first checkpoint, during a test.
ENDLESS = [
    "run",
    "pair.toml",
    "--out=out",
    "--set=time.end=1e7",
    "--set=output={ times = [1], pictures = false, checkpoint_every = 1e6 }",
]


@pytest.fixture(autouse=True)
def case_file(here):
    Path("pair.toml").write_text(SMALL_CASE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "number"), [(1, signal.SIGINT), (3, signal.SIGTERM), (3, signal.SIGINT)]
)
def test_signals_write_checkpoints_and_readers_do_no_harm(ranks, number):
    with started("-m", "lvfem", *ENDLESS, ranks=ranks) as child, ExitStack() as readers:
        wait_until(lambda: len(frames_listed("out")) > 1, child)
        readers.enter_context(h5py.File("out/frames/mesh.h5"))
        readers.enter_context(h5py.File("out/frames/000000.h5"))
        readers.enter_context(Path("out/solution.xdmf").open())
        assert not Path("out/checkpoint.h5").exists()
        child.send_signal(signal.SIGUSR1)
        wait_until(Path("out/checkpoint.h5").exists, child)
        readers.enter_context(h5py.File("out/checkpoint.h5"))
        for flag in ("--resume", "--overwrite"):
            second = cli(*ENDLESS, flag)
            assert second.returncode == 2
            assert "another run is writing" in second.stderr
        child.send_signal(number)
        _, message = child.communicate(timeout=PATIENCE)
    assert child.returncode == 128 + number
    assert message.count("stopped by") == 1
    assert "--resume" in message
    stopped = record("out")
    assert stopped["status"] == "interrupted"
    with h5py.File("out/checkpoint.h5") as file:
        assert f'"steps": {stopped["steps"]},' in file["contents"][:].tobytes().decode()


@pytest.mark.slow
def test_the_index_is_valid_while_it_grows_and_is_seldom_written_whole():
    sizes = []
    files = []

    def look(state):
        sizes.append(len(list(ElementTree.parse("out/solution.xdmf").iter("Time"))))
        files.append(Path("out/solution.xdmf").stat().st_size)

    lvfem.simulate(
        lvfem.Case(unit_box("interval", 2), lone(1), 300, step=1, every=1, pictures=False),
        "out",
        observers=[look],
    )
    assert sizes == list(range(1, 302))
    assert len(set(files)) <= 4
    assert "<?room" not in Path("out/solution.xdmf").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 3])
@pytest.mark.parametrize("name", ["frames/000004.h5.part", "checkpoint.h5.part"])
def test_a_full_disk_ends_cleanly_and_the_run_resumes(name, ranks):
    assert cli("run", "pair.toml", "--out", "out").returncode == 0
    arguments = ["run", "pair.toml", "--out", "out", "--resume", "--set", "time.end=2"]
    done = python(
        OBSERVED_CLI, "FillDisk", *arguments, ranks=ranks, env={"FULL_FILE": f"out/{name}"}
    )
    assert done.returncode == 1
    assert done.stderr.count(os.strerror(errno.ENOSPC)) == 1
    assert "Traceback" not in done.stderr
    assert record("out")["status"] == "failed"
    assert frames_listed("out")[:4] == (0, 0.5, 1, 1.5)
    assert "checkpoint at t = 1." in cli(*arguments).stdout
    assert list(totals("out")["time"]) == [0, 0.5, 1, 1.5, 2]


FAULTS = {
    "coefficient": """
def pressure(x, t):
    if 0.499 < t < 0.501:
        fail()
    return x
lvfem.simulate(replace(case, parameters={"pressure": pressure}), "out")
""",
    "observer": """
def look(state):
    if state.time > 0:
        fail()
lvfem.simulate(case, "out", observers=[look])
""",
    "before a collective call": """
def look(state):
    if state.time > 0:
        fail()
        state.totals()
lvfem.simulate(case, "out", observers=[look])
""",
    "between steps": """
with lvfem.Simulation(case) as run:
    run.step()
    fail()
    run.step()
""",
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_an_error_on_one_rank_ends_all_with_one_message(fault):
    Path("script.py").write_text(f"""
from dataclasses import replace
from mpi4py import MPI
import lvfem
case = lvfem.load_case("pair.toml", ["time.step=0.5", "output.every=0.2", "time.end=0.7"])
def fail():
    if MPI.COMM_WORLD.rank == 1:
        raise OverflowError("the " + "weather")
{FAULTS[fault]}
""")
    done = python("script.py", ranks=3)
    assert done.returncode != 0
    assert done.stderr.count("OverflowError: the weather") == 1, done.stderr
    if fault != "between steps":
        assert record("out")["status"] == "failed"
        assert "the weather" in record("out")["reason"]
        assert frames_listed("out")


@pytest.mark.slow
def test_two_runs_started_together_get_a_folder_each():
    arguments = ["-m", "lvfem", "run", "pair.toml"]
    with started(*arguments) as first, started(*arguments) as second:
        for child in (first, second):
            _, message = child.communicate(timeout=PATIENCE)
            assert child.returncode == 0, message
    assert [record(f"results/{name}")["status"] for name in ("pair", "pair-2")] == ["finished"] * 2


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["staggered", "adaptive"])
def test_nothing_piles_up_over_many_steps(scheme):
    species = lone("1 + x", growth=1, crowding=1)
    case = lvfem.Case(unit_box("interval", 2), species, 2, step=0.001, scheme=scheme)
    counts = []
    with lvfem.Simulation(case) as simulation:
        for time in (0.5, 2):
            simulation.advance(time)
            gc.collect()
            counts.append(len(gc.get_objects()))
    assert counts[1] - counts[0] < 100
