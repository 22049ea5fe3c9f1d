"""The commands and code that the docs show. Blocks marked `text` are the ones that cannot run here."""

import re
import subprocess
from pathlib import Path

import pytest
from support import ROOT, python

from lvfem.runtime.launcher import environment_outside_mpi

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+) ?(\S*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if {"sh", "python"} & {kind for kind, _, _ in blocks(page)}],
    ids=lambda p: p.stem,
)
def test_what_a_page_shows_runs(page, here):
    Path("demos").symlink_to(ROOT / "demos")
    script = ""
    for kind, file, text in blocks(page):
        if file:
            Path(file).write_text(text)
        elif kind == "sh":
            done = subprocess.run(
                ["bash", "-ec", text], env=environment_outside_mpi(), capture_output=True, text=True
            )
            assert done.returncode == 0, text + done.stderr
        elif kind == "python":
            script += text
    done = python("-c", script)
    assert done.returncode == 0, done.stderr


def test_links_lead_somewhere():
    links = [
        page.parent / target
        for page in [*PAGES, ROOT / "CONTRIBUTING.md"]
        for target in re.findall(r"\]\(([^)#: ]+)[#)]", page.read_text())
    ]
    assert links and [link for link in links if not link.exists()] == []
