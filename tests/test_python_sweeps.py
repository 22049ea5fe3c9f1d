"""lvfem.sweep."""

from dataclasses import replace
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import tomli_w
from support import cli

import lvfem
from lvfem.case.case import document_of

# With no crowding, the total on this unit length is exp(r) times that at the start.
GROWING = lvfem.Case(
    lvfem.Box([(0, 1)], [16]),
    [lvfem.Species("u", diffusion=1, growth="r", competition={"u": 0}, initial=1)],
    end=1,
    parameters={"r": 1},
    tolerance=1e-7,
    pictures=False,
)


def final_totals(result):
    return [run.totals["u"] for run in result.runs]


@pytest.mark.collective
def test_every_rank_gets_every_combination_in_order(shared_path):
    vary = {"parameters.r": np.array([0.5, 1.0]), "species.u.initial": [1, lambda x: 4 * x**2 + 1]}
    result = lvfem.sweep(GROWING, vary, shared_path)
    assert final_totals(result) == pytest.approx(np.outer(np.exp([0.5, 1]), [1, 7 / 3]).ravel())
    assert [run.values["parameters.r"] for run in result.runs] == [0.5, 0.5, 1, 1]
    assert result.runs[1].values["species.u.initial"] is vary["species.u.initial"][1]
    assert lvfem.open(result.runs[3].folder).totals["u"][-1] == result.runs[3].totals["u"]
    assert not result.failed


@pytest.mark.collective
@pytest.mark.parametrize("comm", [MPI.COMM_SELF, MPI.COMM_WORLD], ids=["own", "shared"])
def test_a_given_mesh_is_run_by_the_ranks_that_hold_it(comm, shared_path):
    case = replace(GROWING, habitat=dolfinx.mesh.create_unit_interval(comm, 16))
    result = lvfem.sweep(case, {"parameters.r": {"slow": 0.5, "fast": 1}}, shared_path)
    assert final_totals(result) == pytest.approx(np.exp([0.5, 1]))
    assert [run.labels["parameters.r"] for run in result.runs] == ["slow", "fast"]


def test_a_failed_run_is_listed_with_one_warning(tmp_path):
    with pytest.warns(lvfem.LvfemWarning, match="1 of 2 runs failed.*must be finite") as warned:
        result = lvfem.sweep(GROWING, {"parameters.r": ["1/0", 1]}, tmp_path)
    assert [warning.filename for warning in warned] == [__file__]
    assert [run.status for run in result.runs] == ["failed", "finished"]
    assert result.runs[1].survivors == ("u",)


def test_the_command_resumes_pythons_sweep_of_a_file_and_python_the_commands(here, capsys):
    Path("growing.toml").write_text(tomli_w.dumps(document_of(GROWING).sections))
    lvfem.sweep("growing.toml", {"parameters.r": [0.5, 1]}, "out")
    more = ["--vary", "parameters.r=0.5,1,0.25", "--out", "out", "--resume"]
    assert cli("sweep", "growing.toml", *more).stdout.count("done already") == 2
    vary = {"parameters.r": [0.25, 0.75]}
    result = lvfem.sweep(Path("growing.toml"), vary, "out", resume=True, progress=True)
    assert capsys.readouterr().out.count("done already") == 1
    assert final_totals(result) == pytest.approx(np.exp([0.25, 0.75]))


def test_a_label_that_names_another_value_does_not_resume_its_run(tmp_path):
    lvfem.sweep(GROWING, {"parameters.r": {"best": 0.5}}, tmp_path)
    with pytest.warns(lvfem.LvfemWarning, match="was 0.5, and is now 1"):
        result = lvfem.sweep(GROWING, {"parameters.r": {"best": 1}}, tmp_path, resume=True)
    assert result.failed


@pytest.mark.collective
@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({}, "expected values by key"),
        ({"parameters.r": 1}, "expected a list of values"),
        ({"parameters.r": "12"}, "expected a list of values"),
        ({"parameters.r": []}, "has no values"),
        ({"parameters.r": [None]}, "None is no value"),
        ({"parameters.r": [lambda x: x, lambda x: 2 * x]}, "two values are called <lambda>"),
        ({"r": [1, 2]}, 'Did you mean "parameters.r"'),
        ({"habitat": [lvfem.Box([(0, 1)], [8])]}, "Vary its keys"),
        ({"parameters.r": range(10**12)}, "Keep to 100,000"),
        ({"parameters.r": range(400), "time.end": range(1, 400)}, "Keep to 100,000"),
    ],
)
def test_bad_values_are_refused_before_anything_is_written(vary, message, shared_path):
    with pytest.raises(lvfem.InputError, match=message):
        lvfem.sweep(GROWING, vary, shared_path / "out")
    assert not (shared_path / "out").exists()
