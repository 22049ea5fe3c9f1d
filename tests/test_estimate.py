"""The estimate of a run's error, and the grid that "auto" chooses with it."""

import csv
import warnings
from dataclasses import replace

import numpy as np
import pytest
import shapely
from landscapes import write_outline, write_raster
from support import (
    DATA,
    ROOT,
    cli,
    collective,
    frames_listed,
    jumbled_mesh,
    lone,
    record,
    slow,
    started,
    totals,
    wait_until,
)

import lvfem
from lvfem import Box, Case, Species

pytestmark = pytest.mark.filterwarnings("error:The estimated error")


def sharp(name, *settings):
    return lvfem.load_case(DATA / "sharp" / f"{name}.toml", set=settings)


def run_and_listen(case, *arguments, **options):
    with warnings.catch_warnings(action="ignore"):
        result = lvfem.simulate(case, *arguments, **options)
    return result, result.warnings


def ripple(habitat, waves=3, **options):
    """A case, and the exact density at its end."""
    species = lone(f"1 + cos({waves} * pi * x)", diffusion=0.01, growth=1)
    decay = np.exp(-0.01 * (waves * np.pi) ** 2)
    return Case(
        habitat, species, 1, **options
    ), lambda x: np.e * (1 + decay * np.cos(waves * np.pi * x))


def true_field_error(result, exact):
    points = np.random.default_rng(0).random((4000, result.points.shape[1]))
    right = exact(points[:, 0])
    return np.linalg.norm(result.density("u", points) - right) / np.linalg.norm(right)


@pytest.mark.parametrize(
    ("habitat", "waves", "method"),
    [
        collective(lambda: Box([(0, 1)], [4]), 3, {}),
        collective(lambda: Box([(0, 1), (0, 1)], [5, 2]), 3, {}),
        (lambda: Box([(0, 1), (0, 1)], [12, 100]), 5, {}),
        slow(lambda: Box([(0, 1)] * 3, [8, 12, 12]), 3, {}),
        collective(lambda: jumbled_mesh("quadrilateral", 6), 3, {}),
        slow(lambda: jumbled_mesh("quadrilateral", 32), 5, {}),
        (lambda: Box([(0, 1)], [20]), 3, {"step": 0.1, "estimate": True}),
        (
            lambda: jumbled_mesh("triangle", 12),
            3,
            {"step": 0.1, "scheme": "positive", "accuracy": 0.1},
        ),
    ],
)
def test_the_estimate_is_near_the_true_error(habitat, waves, method):
    case, exact = ripple(habitat(), waves, **method)
    result, _ = run_and_listen(case)
    assert 1 / 3 < result.error["u"]["field"] / true_field_error(result, exact) < 3


@pytest.mark.parametrize("name", ["road", "pinned_front", collective("rabies")])
def test_a_grid_that_is_too_coarse_gives_one_warning_with_its_cure(name):
    _, (warning,) = run_and_listen(sharp(name))
    assert "The estimated error is" in warning
    assert "near x = " in warning
    assert "Use habitat.cells = [" in warning


def test_the_setting_that_the_warning_gives_is_a_cure():
    _, (warning,) = run_and_listen(sharp("pinned_front", "habitat.cells=[50]"))
    setting = warning.split("Use ")[1].split(",")[0]
    assert lvfem.simulate(sharp("pinned_front", setting)).error["u"]["total"] < 0.01


@pytest.mark.parametrize(
    ("name", "measure", "right"),
    [
        ("road", lambda result: result.totals["u"][-1], 64.2),
        collective(
            "pinned_front",
            lambda result: np.ptp(result.measurements["fronts"]["e_u_position"]),
            23.3,
        ),
        slow("rabies", lambda result: result.measurements["fronts"]["e_S_position"][-1], 322.8),
    ],
)
def test_auto_gets_the_sharp_cases_right(name, measure, right):
    assert measure(lvfem.simulate(sharp(name, "habitat.cells=auto"))) == pytest.approx(
        right, rel=0.02
    )


def test_a_thin_box_raises_no_alarm():
    assert lvfem.simulate(sharp("thin_box")).warnings == ()


def test_a_species_that_dies_out_raises_no_alarm():
    result = lvfem.simulate(
        Case(Box([(0, 20)], [20]), lone("exp(-x^2 / 9)", growth=-3), 40, every=10)
    )
    assert result.died_out["u"]
    assert max(result.error["u"].values()) < 1e-6


@pytest.mark.slow
def test_verify_judges_all_times_and_forgives_a_dead_species():
    assert lvfem.verify(sharp("extinct", "time.end=450")).verdict == "do not trust"
    estimate = lvfem.verify(sharp("extinct", "habitat.cells=[100]", "time.end=450"))
    assert estimate.verdict == "good"
    assert estimate.orders["u"] == pytest.approx(3.5, abs=0.7)


def test_two_grids_that_both_pin_a_front_do_not_pass_for_right():
    case = sharp("pinned_front", "habitat.cells=[5]", "habitat.bounds=[[0, 150]]")
    result, (warning,) = run_and_listen(replace(case, measure=None))
    assert "The estimated error is" in warning
    assert result.error["u"]["field"] > 0.05


@pytest.mark.collective
def test_two_grids_that_average_a_map_alike_do_not_pass_for_right():
    # Stripes of ±a with the period L make the growth a² L² / 48 D, and not its mean of 0.
    species = lone(1, diffusion=1e-3, growth="where(x % 0.01 < 0.005, 10, -10)")
    result, (warning,) = run_and_listen(Case(Box([(0, 1)], [2]), species, 0.5))
    gain = 100 * 0.01**2 / 48 / 1e-3
    # A patch's own ends add to the gain, so the estimate errs on the high side.
    assert 1 < result.error["u"]["total"] / (gain * 0.5) < 1.5
    assert "does not mix across the fine detail" in warning


def test_each_measurement_has_its_error():
    measure = {
        "points": {"den": [12]},
        "regions": {"east": "x > 10"},
        "fronts": {"line": {"start": [0], "end": [40]}},
        "area": True,
        "arrival": True,
    }
    case = Case(
        Box([(0, 40)], [12]),
        lone("exp(-x^2 / 9)", growth=1, crowding=1),
        10,
        every=2,
        measure=measure,
    )
    coarse, _ = run_and_listen(case)
    fine, _ = run_and_listen(replace(case, habitat=Box([(0, 40)], [400]), estimate=False))
    for table, column in [
        ("points", "den_u"),
        ("regions", "east_u_total"),
        ("fronts", "line_u_position"),
    ]:
        found, right = (result.measurements[table][column] for result in (coarse, fine))
        true = np.abs(found - right)[1:].max() / right.max()
        assert coarse.error["u"][f"{table}.{column}"] == pytest.approx(true, rel=0.3)
    assert 0 < coarse.error["u"]["arrival.u_arrival"] < 0.05
    assert "areas.u_area" in coarse.error["u"]


@pytest.mark.slow
def test_chaos_is_told_apart_from_a_wrong_answer():
    eaten = "u * v / (u + 0.4)"
    species = [
        Species("u", diffusion=1, reaction=f"u * (1 - u) - {eaten}", initial="0.17 + x / 1000"),
        Species("v", diffusion=1, reaction=f"2 * {eaten} - 0.6 * v", initial=0.47),
    ]
    result, (warning,) = run_and_listen(Case(Box([(0, 400)], [200]), species, 1500, every=50))
    assert "chaotic" in warning
    assert f"can be trusted until t = {result.field_trusted_until:g}" in warning
    assert 100 < result.field_trusted_until < 1400


@pytest.mark.parametrize("cells", [collective([30, 6]), [50, 40]])
def test_white_noise_in_a_start_is_no_error(cells):
    result = lvfem.simulate(
        Case(Box([(0, 5), (0, 4)], cells), lone("noise(1)", growth=1, crowding=1), 2)
    )
    assert result.error["u"]["field"] < 0.005


def test_without_an_estimate_the_error_is_null_and_the_rules_of_thumb_return(here):
    done = cli(
        "run",
        DATA / "sharp/extinct.toml",
        "--set",
        "habitat.cells=[8]",
        "--out",
        "out",
        "--set",
        "method.estimate=false",
    )
    assert record("out")["error"] is None
    assert "was not estimated" in done.stdout
    assert "cells wide" in done.stderr


def test_observers_see_neither_the_twin_nor_the_search():
    seen = []
    case = sharp("rabies", "habitat.cells=auto")
    result = lvfem.simulate(
        case, observers=[lambda state: seen.append((state.time, state.space.global_size))]
    )
    assert result.grid.earlier
    assert seen == [(time, len(result.points)) for time in range(4)]


@pytest.mark.parametrize("ranks", [1, slow(3)])
def test_the_estimate_and_the_grid_survive_a_resume(here, ranks):
    case = [DATA / "sharp/road.toml", "--unset", "habitat.cells", "--set", "output.every=5"]
    assert cli("run", *case, "--out", "out", "--set", "time.end=30").returncode == 0
    first = record("out")
    done = cli("run", *case, "--out", "out", "--resume", ranks=ranks)
    assert done.returncode == 0, done.stderr
    assert record("out")["grid"] == first["grid"]
    assert cli("run", "out/case.toml", "--out", "again").returncode == 0
    assert record("out")["error"]["u"] == pytest.approx(record("again")["error"]["u"], rel=1e-3)
    refused = cli("run", *case, "--out", "out", "--resume", "--set", "method.accuracy=0.1")
    assert "was chosen for 0.01" in refused.stderr


@pytest.mark.slow
def test_a_search_that_is_killed_ends_on_the_same_grid_on_three_ranks(here):
    case = [DATA / "sharp/rabies.toml", "--unset", "habitat.cells", "--set", "output.every=0.1"]
    assert cli("run", *case, "--out", "whole").returncode == 0
    often = ["--set", "output.checkpoint_every=0"]
    with started("-m", "lvfem", "run", *case, *often, "--out", "out") as child:
        wait_until(lambda: len(frames_listed("out")) > 2, child)
    assert not record("out")["grid"]["is_final"]
    assert cli("run", *case, "--out", "out", "--resume", ranks=3).returncode == 0
    assert record("out")["nodes"] == record("whole")["nodes"]
    assert totals("out")["I_total"] == pytest.approx(totals("whole")["I_total"], rel=1e-4)


def test_auto_says_early_what_is_within_reach_of_the_memory(monkeypatch):
    monkeypatch.setattr("lvfem.running.preparation.machine_memory", lambda: 345e6)
    case = Case(Box([(0, 200), (0, 200)]), lone("gaussian(0, 0, 3)", growth=1, crowding=1), 30)
    _, notes = run_and_listen(case)
    assert "would not fit in the memory" in notes[0]
    assert "is within reach" in notes[0]


@pytest.mark.slow
@pytest.mark.collective
def test_an_outline_needs_no_cell_size(shared_path):
    disc = write_outline(shared_path / "disc.geojson", shapely.Point(0, 0).buffer(10, quad_segs=99))
    species = lone({"sites": [{"x": 0, "y": 0}], "total": 3}, growth=0.5)
    result = lvfem.simulate(Case(lvfem.HabitatFile(disc, crs="none"), species, 4))
    assert result.totals["u"][-1] == pytest.approx(3 * np.exp(2), rel=0.01)
    assert result.grid.is_final


def test_a_raster_keeps_its_pixels_with_a_note_that_coarser_cells_would_do(tmp_path):
    land = write_raster(tmp_path / "land.tif", np.ones((150, 150)))
    with pytest.warns(lvfem.LvfemWarning, match="each pixel is a cell, but cells of about"):
        lvfem.Simulation(Case(lvfem.HabitatFile(land), lone(1, diffusion=50, growth=1), 1)).close()


def test_a_sweep_has_a_column_for_the_error(here):
    case = replace(sharp("pinned_front"), measure=None)
    with pytest.warns(lvfem.LvfemWarning, match="1 run had warnings"):
        swept = lvfem.sweep(case, {"habitat.cells": [[20], "auto"]}, "out")
    coarse, chosen = (
        float(row["error"]) for row in csv.DictReader(swept.table.read_text().splitlines())
    )
    assert chosen < 0.01 < coarse == swept.runs[0].error


@pytest.mark.slow
@pytest.mark.parametrize("number", [1, 3, 5, 9, 15, 21, 25])
def test_a_sample_of_the_benchmark_of_honesty(number, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import honesty

    for claim, (good, count) in honesty.scores(list(honesty.trials(number))).items():
        assert good == count, claim
