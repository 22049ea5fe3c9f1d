"""The commands and code that the docs show. Blocks marked `text` cannot run here."""

import csv
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from support import PATIENCE, ROOT, python, record, totals

import lvfem
from lvfem.runtime.launcher import environment_outside_mpi

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    """Each fenced block's language, the file to save it as, and its text."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def has_code(page):
    return any(kind in ("sh", "python") for kind, _, _ in blocks(page))


def follow(page):
    """Does all that a page shows, and gives what that printed."""
    Path("demos").symlink_to(ROOT / "demos")
    script = ""
    printed = ""
    for kind, file, text in blocks(page):
        if file:
            Path(file).write_text(text)
        elif kind == "sh":
            done = subprocess.run(
                ["bash", "-ec", text],
                env=environment_outside_mpi(),
                capture_output=True,
                text=True,
                timeout=PATIENCE,
            )
            assert done.returncode == 0, text + done.stderr
            printed += done.stdout
        elif kind == "python":
            script += text
    done = python("-W", "error::UserWarning", "-c", script)
    assert done.returncode == 0, done.stderr
    return printed + done.stdout


def check_tutorial(printed):
    squirrels = totals("results/squirrels")
    assert list(squirrels["time"]) == list(range(31))
    assert squirrels["red_total"][0] == pytest.approx(0.75 * 200 * 100)
    # By then the greys fill the land at their capacity, all but its far end.
    assert squirrels["grey_max"][-1] == pytest.approx(10, rel=1e-3)
    assert squirrels["red_min"][-1] < 0.1 * 0.75
    # The greys invade at 2 √(D r (1 − pressure)).
    assert f"{2 * np.sqrt(17.9 * 0.82 * 0.8):.2f}" in printed

    # Great Britain has about 220,000 km².
    assert totals("results/map")["red_total"][0] == pytest.approx(0.75 * 220_000, rel=0.05)
    assert record("results/map")["status"] == "finished"

    rows = csv.DictReader(Path("results/squirrels-sweep/sweep.csv").read_text().splitlines())
    weak, middling, strong = (float(row["grey_total"]) for row in rows)
    assert weak == pytest.approx(squirrels["grey_total"][20], rel=1e-3)
    assert weak > middling > totals("results/strong-reds")["grey_total"][-1] > strong

    beetle = lvfem.open_fit("results/beetle")
    for name, truth in {"D": 60, "r": 0.9, "catch": 0.4}.items():
        assert beetle.parameters[name].low < truth < beetle.parameters[name].high
    assert beetle.held_out.log_likelihood > max(beetle.held_out.rivals.values())
    *_, last = csv.DictReader(Path("results/beetle-cull/difference.csv").read_text().splitlines())
    assert float(last["high"]) < 0


def check_python(printed):
    result = lvfem.open("invasion")
    # A quarter of exp(−x² − y²) lies in the habitat.
    assert result.totals["invader"][0] == pytest.approx(np.pi / 4, rel=0.01)
    # The front runs at 2 √(1 − 0.5), so by t = 40 it is between these two places.
    assert result.density("invader", [(10, 10), (80, 80)]) == pytest.approx([1, 0], abs=1e-3)
    assert f"{result.density('invader', (10, 10)):.6f}"[:6] in printed
    rows = csv.DictReader(Path("growth/sweep.csv").read_text().splitlines())
    # The front runs at nearly 2 √r, and leaves the capacity of 1 behind it.
    for row, growth in zip(rows, [0.5, 1, 2], strict=True):
        assert 0.6 < float(row["vole_total"]) / (2 * np.sqrt(growth) * 10) < 1
    assert "good" in printed


CHECKS = {"tutorial": check_tutorial, "python": check_python}


@pytest.mark.slow
@pytest.mark.parametrize("page", list(filter(has_code, PAGES)), ids=lambda page: page.stem)
def test_what_a_page_shows_runs_and_gives_the_right_numbers(page, here):
    printed = follow(page)
    if page.stem in CHECKS:
        CHECKS[page.stem](printed)


def test_every_check_has_its_page():
    assert set(CHECKS) <= {page.stem for page in filter(has_code, PAGES)}


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in [*PAGES, ROOT / "CONTRIBUTING.md"]
        for target in re.findall(r"\]\(([^)#: ]+)[#)]", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []
