"""The commands and code that the docs show. Blocks marked `text` cannot run here."""

import csv
import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
import typer
from support import PATIENCE, ROOT, python, record, totals

import lvfem
from lvfem.case.document import DEMOS
from lvfem.cli.main import app
from lvfem.runtime.launcher import environment_outside_mpi
from lvfem.store.fit_record import Estimate, FitRecord, HeldOut, Residuals, SetScore
from lvfem.store.record import RunRecord

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    """Each fenced block's language, its file (after a +, one to add it to), and its text."""
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def has_code(page):
    return any(kind in ("sh", "python") for kind, _, _ in blocks(page))


def follow(page):
    """Does all that a page shows, and gives what that printed."""
    Path("demos").symlink_to(ROOT / "demos")
    script = ""
    printed = ""
    for kind, file, text in blocks(page):
        if file.startswith("+"):
            Path(file[1:]).write_text(f"{Path(file[1:]).read_text()}\n{text}")
        elif file:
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
    assert f"{2 * np.sqrt(30 * 1.2):.0f}" in printed.split("speed")[1]
    assert Path("results/beetle-habitat.png").exists()
    assert list(totals("results/beetle")["time"]) == list(range(2005, 2031))
    assert "above method.accuracy" in Path("results/beetle/report.html").read_text()
    assert max(record("results/finer")["error"]["beetle"].values()) < 0.02
    # A hump of cos² holds (π/2 − 2/π) R² times its peak.
    start = 0.5 * (np.pi / 2 - 2 / np.pi) * 40**2
    assert totals("results/finer")["beetle_total"][0] == pytest.approx(start, rel=1e-3)
    culls = lvfem.open("results/cull").events
    assert [cull.after / cull.before for cull in culls] == pytest.approx([0.6] * 6)

    beetle = lvfem.open_fit("results/beetle-fit")
    for name, truth in {"D": 60, "r": 0.9, "catch": 0.4}.items():
        assert beetle.parameters[name].low < truth < beetle.parameters[name].high
    assert len(beetle.held_out.rivals) == 2
    assert beetle.held_out.log_likelihood > max(beetle.held_out.rivals.values())
    assert "The forecast" in Path("results/beetle-fit/report.html").read_text()
    *_, last = csv.DictReader(Path("results/cull-forecast/bands.csv").read_text().splitlines())
    assert float(last["median"]) < 0.5 * totals("results/beetle-fit")["beetle_total"][-1]


def check_sweeps(printed):
    rows = csv.DictReader(Path("results/river-sweep/sweep.csv").read_text().splitlines())
    assert [row["survivors"] for row in rows] == ["larvae", "larvae", ""]


def check_long_runs(printed):
    assert "Going on from the checkpoint at t = 10" in printed
    assert totals("results/river")["time"][-1] == 20


def check_results(printed):
    assert Path("results/river/pictures/film.mp4").exists()


def check_accuracy(printed):
    assert "good" in printed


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


CHECKS = {
    "tutorial": check_tutorial,
    "python": check_python,
    "sweeps": check_sweeps,
    "long-runs": check_long_runs,
    "results": check_results,
    "accuracy": check_accuracy,
}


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
        for page in [*PAGES, ROOT / "CONTRIBUTING.md", ROOT / "CHANGELOG.md"]
        for target in re.findall(r"\]\(([^)#: ]+)[#)]", page.read_text())
    ]
    assert links
    assert [link for link in links if not link.exists()] == []


def test_the_manual_names_every_public_name_command_and_option():
    manual = "".join(page.read_text() for page in PAGES)
    commands = typer.main.get_command(app).commands
    options = [
        option for command in commands.values() for one in command.params for option in one.opts
    ]
    wanted = [
        *(rf"(`|lvfem\.){name}\b" for name in lvfem.__all__),
        *(f"lvfem {name}" for name in commands),
        *(option for option in options if option.startswith("--")),
    ]
    assert [words for words in wanted if not re.search(words, manual)] == []


def test_the_manual_names_every_key_of_the_stored_records():
    manual = "".join(page.read_text() for page in PAGES)
    records = (RunRecord, FitRecord, Estimate, Residuals, HeldOut, SetScore)
    assert [key for one in records for key in one.model_fields if f"`{key}`" not in manual] == []


def test_the_gallery_has_every_demo():
    gallery = (ROOT / "docs/gallery.md").read_text()
    cases = {*DEMOS, *(path.stem for path in ROOT.glob("demos/*.toml"))}
    assert [name for name in cases if f"/{name}.toml)" not in gallery] == []
    assert [name for name in cases if f"gallery/{name}.jpg)" not in gallery] == []


def test_the_changelog_and_the_citation_are_of_this_version():
    assert f"## {lvfem.__version__}\n" in (ROOT / "CHANGELOG.md").read_text()
    assert f"version: {lvfem.__version__}\n" in (ROOT / "CITATION.cff").read_text()
