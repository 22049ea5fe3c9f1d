"""The wheel, installed outside the checkout, and ./run."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from support import PATIENCE, ROOT, SMALL_CASE, python, record

import lvfem
from lvfem.runtime.launcher import environment_outside_mpi


def call(*arguments, **environment):
    # A checkout on PYTHONPATH would hide the installed wheel.
    environment.setdefault("PYTHONPATH", "")
    return subprocess.run(
        list(map(str, arguments)),
        env=environment_outside_mpi() | environment,
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The bin folder of a new environment, which has the wheel, and FEniCSx from this one."""
    folder = tmp_path_factory.mktemp("package")
    built = python("-m", "build", "--wheel", "--no-isolation", "--outdir", folder, ROOT, cwd=folder)
    assert built.returncode == 0, built.stderr
    assert (
        python("-m", "venv", "--without-pip", "--system-site-packages", folder / "env").returncode
        == 0
    )
    done = call(
        folder / "env/bin/python",
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--ignore-installed",
        *folder.glob("*.whl"),
    )
    assert done.returncode == 0, done.stderr
    return folder / "env/bin"


@pytest.mark.slow
def test_the_wheel_runs_from_any_folder(installed, here):
    assert call(
        installed / "python", "-c", "import lvfem; print(lvfem.__file__)"
    ).stdout.startswith(str(installed.parent))
    done = call(
        "mpirun",
        "-n",
        2,
        installed / "python",
        "-m",
        "lvfem.demo",
        "droplet",
        "--set",
        "time.end=2",
    )
    assert done.returncode == 0, done.stderr
    assert Path("results/droplet/pictures/overview.png").exists()
    assert call(installed / "lvfem", "init").returncode == 0
    assert (
        call(
            installed / "lvfem",
            "run",
            "case.toml",
            "--set",
            "time.end=1",
            "--set",
            "output.pictures=false",
        ).returncode
        == 0
    )
    assert record("results/case")["status"] == "finished"
    versions = call(installed / "lvfem", "--version").stdout
    assert all(
        word in versions
        for word in (f"lvfem {lvfem.__version__}", "dolfinx 0.", "petsc4py 3.", "MPICH")
    )


@pytest.mark.slow
def test_without_dolfinx_help_works_and_a_run_says_how_to_install_it(here):
    Path("sitecustomize.py").write_text(
        "import sys; sys.modules.update(dolfinx=None, petsc4py=None, mpi4py=None)"
    )
    Path("case.toml").write_text(SMALL_CASE)
    path = os.pathsep.join([".", str(ROOT)])
    for arguments in (["--help"], ["--version"], ["init", "new.toml"]):
        assert call(sys.executable, "-m", "lvfem", *arguments, PYTHONPATH=path).returncode == 0
    for arguments in (["lvfem", "run", "case.toml"], ["lvfem.demo", "band"]):
        done = call(sys.executable, "-m", *arguments, PYTHONPATH=path)
        assert done.returncode == 2
        assert "conda-forge fenics-dolfinx" in done.stderr
        assert "Traceback" not in done.stderr


FAKE_INSTALLER = """#!/bin/sh
echo create >> calls
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin"
printf '#!/bin/sh\\necho install >> calls\\n' > "$2/bin/python"
chmod +x "$2/bin/python"
"""


@pytest.mark.parametrize("installer", ["micromamba", "mamba", "conda"])
def test_run_creates_the_environment_once_and_renews_it_when_it_changes(installer, here):
    for name in ("run", "environment.yml", "pyproject.toml"):
        shutil.copy(ROOT / name, name)
    Path("tools").mkdir()
    for tool in (
        "bash",
        "cat",
        "chmod",
        "dirname",
        "ln",
        "ls",
        "mkdir",
        "readlink",
        "rm",
        "touch",
        "echo",
    ):
        Path("tools", tool).symlink_to(shutil.which(tool, path=os.defpath))
    bare = {"PATH": str(here / "tools"), "LVFEM_ENV": "", "MAMBA_EXE": "", "CONDA_EXE": ""}
    refused = call("./run", "echo", **bare)
    assert refused.returncode == 2
    assert "Get micromamba" in refused.stderr
    Path("tools", installer).write_text(FAKE_INSTALLER)
    Path("tools", installer).chmod(0o755)
    for changed in ("", "", "pyproject.toml", "environment.yml"):
        if changed:
            Path(changed).write_text("changed")
        assert call("./run", "echo", "a  $b", **bare).stdout == "a  $b\n"
    assert Path("calls").read_text().split() == [
        "create",
        "install",
        "install",
        "create",
        "install",
    ]
