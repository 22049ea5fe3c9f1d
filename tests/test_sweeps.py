"""lvfem sweep."""

import csv
import signal
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support import OBSERVED_CLI, PATIENCE, cli, slow, started, wait_until

import lvfem
from lvfem.studies.values import read_varied

RIVALS = """
[habitat]
bounds = [[0, 2], [0, 1]]
cells = [4, 2]
[parameters]
a = 0.5
seed = 1
[species.one]
diffusion = 1
growth = 1
competition = { one = 1, two = "a" }
initial = "0.2 + 0.1 * noise(seed)"
[species.two]
diffusion = 1
growth = 1
competition = { two = 1, one = 0.5 }
initial = 0.2
[time]
end = 80
"""


@pytest.fixture(autouse=True)
def case_file(here):
    Path("rivals.toml").write_text(RIVALS)


def table():
    return list(csv.DictReader(Path("results/rivals-sweep/sweep.csv").read_text().splitlines()))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.5, 1,2", ["0.5", "1", "2"]),
        ("0.1:0.4:0.1,7", ["0.1", "0.2", "0.3", "0.4", "7"]),
        ("20:10:-5", ["20", "15", "10"]),
        ("-1..1", ["-1", "0", "1"]),
        ('[4, 2],min(x, 1),"a,b"', ["[4, 2]", "min(x, 1)", '"a,b"']),
    ],
)
def test_lists_and_ranges(text, values):
    assert [choice.text for choice in read_varied(f"k={text}")] == values


@pytest.mark.parametrize(
    "text", ["k", "k=1,,2", "k=1,1", "k=0:1", "k=0:1:5", "k=0:1:0", "k=0:1:1e-9", "k=0.1..0.5"]
)
def test_values_that_make_no_sense(text):
    with pytest.raises(lvfem.InputError, match="--vary"):
        read_varied(text)


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "each"), [(1, 1), slow(3, 1), slow(2, 2), slow(4, 2)])
def test_a_sweep_maps_who_survives_and_outlasts_a_failure(ranks, each):
    arguments = [
        "sweep",
        "rivals.toml",
        "--vary",
        "parameters.a=0.5,1/0,2",
        "--seeds",
        2,
        "--ranks-per-run",
        each,
    ]
    done = cli(*arguments, ranks=ranks)
    assert done.returncode == 1
    assert "2 of 6 runs failed" in done.stderr
    assert done.stdout.count(" of 6 ") == 6
    rows = table()
    assert [(row["parameters.a"], row["parameters.seed"]) for row in rows] == [
        (a, s) for a in ("0.5", "1/0", "2") for s in "12"
    ]
    assert [row["status"] for row in rows[::2]] == [
        "finished",
        "failed",
        "finished",
    ]
    assert "must be finite" in rows[2]["reason"]
    assert [row["survivors"] for row in rows[::2]] == ["one + two", "", "two"]
    assert float(rows[0]["one_total"]) == pytest.approx(2 * 2 / 3)
    assert float(rows[4]["two_total"]) == pytest.approx(2)
    assert 14 < float(rows[4]["one_died_out"]) < 22
    assert rows[4]["one_died_out"] != rows[5]["one_died_out"]
    assert lvfem.open(Path("results/rivals-sweep", rows[4]["folder"])).died_out["two"] is None
    pixels = np.array(Image.open("results/rivals-sweep/sweep.png").convert("RGB"))
    assert (pixels[len(pixels) // 2 :] == (0, 0, 255)).all(axis=-1).mean() > 0.15


@pytest.mark.slow
def test_a_stopped_sweep_resumes_and_skips_what_is_done():
    arguments = [
        "sweep",
        "rivals.toml",
        "--vary",
        "parameters.a=0.2:2.4:0.2",
        "--set",
        "output.pictures=false",
    ]
    with started(OBSERVED_CLI, "HoldSecondRun", *arguments, ranks=3) as child:
        wait_until(lambda: len(list(Path().glob("held-*"))) == 3, child)
        child.send_signal(signal.SIGTERM)
        _, message = child.communicate(timeout=PATIENCE)
    assert "--resume" in message
    assert child.returncode == 143
    statuses = Counter(row["status"] for row in table())
    assert statuses == {"finished": 3, "interrupted": 3, "not run": 6}
    changed = cli(*arguments, "--resume", "--set", "species.two.growth=2")
    assert changed.returncode == 2
    assert "species.two.growth was 1, and is now 2" in changed.stderr
    assert cli(*arguments, "--resume").stdout.count("done already") == 3
    assert {row["status"] for row in table()} == {"finished"}
    Path("results/rivals-sweep/runs/notes.txt").touch()
    assert (
        cli(
            "sweep", "rivals.toml", "--vary", "time.end=1,2", "--overwrite", *arguments[-2:]
        ).returncode
        == 0
    )
    assert len(list(Path("results/rivals-sweep/runs").iterdir())) == 3


@pytest.mark.slow
def test_a_mistake_in_every_run_is_bad_input():
    done = cli("sweep", "rivals.toml", "--vary", "parameters.aa=1,2", ranks=3)
    assert done.returncode == 2
    assert done.stderr.count('Did you mean "a"?') == 1
    assert not Path("results").exists()
